//! Backs up a directory to a repository on loopback, which stores each chunk once.
//!
//! ```text
//! dedup_backup serve sled:DIR|rocksdb:DIR         prints its address
//! dedup_backup backup ADDRESS DIR                 prints the snapshot's id
//! dedup_backup restore ADDRESS SNAPSHOT NEW_DIR
//! ```
//!
//! As in any backup tool, the chunks lie in pack files and travel by the tool's own protocol.
//! driftless holds only the index, which maps a chunk's id to its place in a pack, and answers the
//! one question of which chunks the repository lacks. The client keeps no store.

mod client;
mod entry;
mod repository;
mod restore;
mod server;
mod snapshot;
mod wire;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use client::Client;
use driftless_examples::Result;
use snapshot::Snapshot;

fn main() -> ExitCode {
    driftless_examples::run(|arguments| match *arguments {
        ["serve", database] => server::serve(database),
        ["backup", address, directory] => backup(address, Path::new(directory)),
        ["restore", address, id, directory] => restore(address, id, Path::new(directory)),
        _ => Err("usage: dedup_backup serve sled:DIR|rocksdb:DIR, or backup ADDRESS DIR, \
                  or restore ADDRESS SNAPSHOT NEW_DIR"
            .into()),
    })
}

fn backup(address: &str, directory: &Path) -> Result<()> {
    let snapshot = Snapshot::of(directory)?;
    for path in &snapshot.skipped {
        writeln!(io::stderr(), "skipped {path:?}, which is a device, a socket or a pipe")?;
    }
    let (ids, client) = (snapshot.chunks(), Client::new(address)?);
    let (missing, asking) = client.missing(ids)?;
    let traffic = asking + client.store(missing.iter().map(|id| snapshot.read(id)))?;

    let Snapshot { id, files, bytes, distinct_bytes, ref skipped, .. } = snapshot;
    let (id, chunks, sent) = (blake3::Hash::from(id), ids.len(), missing.len());
    Ok(writeln!(
        io::stdout(),
        "snapshot={id} files={files} skipped={} bytes={bytes} chunks={chunks} \
         distinct_bytes={distinct_bytes} sent={sent} traffic={traffic} of_which_asking={asking}",
        skipped.len()
    )?)
}

fn restore(address: &str, id: &str, directory: &Path) -> Result<()> {
    let id = blake3::Hash::from_hex(id).map_err(|_| format!("{id:?} is not a snapshot's id"))?;
    let mut reader = Client::new(address)?.reader()?;
    restore::restore(id.into(), directory, |ids, to| reader.copy(ids, to))
}
