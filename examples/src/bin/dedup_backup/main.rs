//! Backs up a directory to a repository on loopback, which stores each chunk once.
//!
//! ```text
//! dedup_backup serve sled:DIR|rocksdb:DIR         prints its address
//! dedup_backup backup ADDRESS DIR                 prints the snapshot's id
//! dedup_backup restore ADDRESS SNAPSHOT NEW_DIR
//! ```
//!
//! The client keeps no store. It asks which of its chunks the repository lacks, and sends those
//! straight from the files. Names and contents are kept; permissions and times are not.

mod snapshot;

use std::io::{self, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::ExitCode;

use driftless::{Hooks, Mode, RemoteCollection, ServeOptions, Settings};
use driftless_examples::{Result, with_timeouts};
use snapshot::Snapshot;

const CHUNKS: &str = "chunks";

fn main() -> ExitCode {
    driftless_examples::run(|arguments| match *arguments {
        ["serve", database] => serve(database),
        ["backup", address, directory] => backup(address, Path::new(directory)),
        ["restore", address, id, directory] => restore(address, id, Path::new(directory)),
        _ => Err("usage: dedup_backup serve sled:DIR|rocksdb:DIR, or backup ADDRESS DIR, \
                  or restore ADDRESS SNAPSHOT NEW_DIR"
            .into()),
    })
}

fn serve(database: &str) -> Result<()> {
    let repository = driftless_examples::open(database)?;
    let chunks = repository.create_collection(CHUNKS, &Settings::new(Mode::Content))?;
    // No client can then put wrong bytes under a hash that another relies on.
    let is_named_by_its_hash =
        |key: &[u8], value: Option<&[u8]>| value.is_some_and(|chunk| blake3::hash(chunk) == *key);
    chunks.set_hooks(Hooks::default().validator(is_named_by_its_hash));

    let listener = TcpListener::bind("127.0.0.1:0")?;
    writeln!(io::stdout(), "{}", listener.local_addr()?)?;
    let options = ServeOptions::default().collections([CHUNKS]);
    driftless_examples::accept(&listener, |stream| {
        Ok(repository.serve(stream, &options).map(drop)?)
    })
}

fn connect(address: &str) -> Result<RemoteCollection<TcpStream>> {
    let stream = TcpStream::connect(driftless_examples::address(address)?)
        .map_err(|error| format!("cannot connect to {address}: {error}"))?;
    Ok(RemoteCollection::open(with_timeouts(stream)?, CHUNKS, &Settings::new(Mode::Content))?)
}

fn backup(address: &str, directory: &Path) -> Result<()> {
    let snapshot = Snapshot::of(directory)?;
    let ids = snapshot.chunks();

    let mut repository = connect(address)?;
    let missing = repository.missing(&ids)?;
    let asking = repository.bytes_sent() + repository.bytes_received();
    let sent = repository.send(missing, |id| snapshot.read(id))?;
    if let Some((_, reason)) = sent.left().first() {
        let count = sent.left().len();
        return Err(format!("the repository did not take {count} chunks: {reason:?}").into());
    }

    let traffic = repository.bytes_sent() + repository.bytes_received();
    let Snapshot { id, files, bytes, .. } = snapshot;
    let (id, chunks, sent) = (blake3::Hash::from(id), ids.len(), sent.moved());
    Ok(writeln!(
        io::stdout(),
        "snapshot={id} files={files} bytes={bytes} chunks={chunks} sent={sent} \
         traffic={traffic} of_which_asking={asking}"
    )?)
}

fn restore(address: &str, id: &str, directory: &Path) -> Result<()> {
    let id = blake3::Hash::from_hex(id).map_err(|_| format!("{id:?} is not a snapshot's id"))?;
    let mut repository = connect(address)?;
    snapshot::restore(id.into(), directory, |ids, to| {
        let fetched = repository.fetch(ids, |id, chunk| -> Result<()> {
            let id = blake3::Hash::from(*id);
            let chunk = chunk.filter(|chunk| blake3::hash(chunk) == id);
            Ok(to.write_all(
                &chunk.ok_or_else(|| format!("the repository has no sound chunk {id}"))?,
            )?)
        });
        fetched.map(drop)
    })
}
