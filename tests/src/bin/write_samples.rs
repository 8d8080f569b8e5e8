//! Writes the samples of a new format version or revision, for `tests/tests/format` to read from then on.
//!
//! ```text
//! scripts/with-rocksdb cargo run -p driftless-tests --all-features --bin write_samples -- 2 tests/samples/v2
//! ```
//!
//! The number says which format's history to write.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use driftless::backend::{Backend, META_SPACE, Op};
use driftless::{Replica, SyncOptions};
use driftless_sled::SledBackend;
use driftless_tests::sample::{self, regular, safeguards, second};
use driftless_tests::{Database, Disk, Engine, Transcript, Writes, copy_directory};

fn main() -> io::Result<()> {
    let folder =
        PathBuf::from(env::args_os().nth(2).ok_or_else(|| io::Error::other("name a new folder"))?);
    // It fails if the folder exists, since the samples of a release must never change.
    fs::create_dir(&folder)?;
    match env::args().nth(1).as_deref() {
        Some("1") => write_first(&folder),
        Some("2") => write_second(&folder),
        Some("safeguards") => write_safeguards(&folder),
        Some("regular") => write_regular(&folder),
        _ => Err(io::Error::other("name a format: 1, 2, safeguards or regular")),
    }
}

fn write_regular(folder: &Path) -> io::Result<()> {
    let [a, b] = regular::drifted();
    let Transcript { client, server } = Transcript::record(&b, |to| regular::converse(&a, to));
    fs::write(folder.join("sync.client"), client)?;
    fs::write(folder.join("sync.server"), server)
}

fn write_safeguards(folder: &Path) -> io::Result<()> {
    let database = Database::new(Engine::Sled);
    safeguards::write_history(&database.open_with(sample::options()));
    copy_directory(database.path(), &folder.join("sled"))?;
    let mut id = String::new();
    let Transcript { client, server } = Transcript::record(&safeguards::member(), |stream| {
        id = safeguards::send_one(stream).unwrap().sync_id().to_string();
    });
    fs::write(folder.join("sync.id"), id)?;
    fs::write(folder.join("sync.client"), client)?;
    fs::write(folder.join("sync.server"), server)
}

fn write_second(folder: &Path) -> io::Result<()> {
    for &engine in Engine::ON_DISK {
        let database = Database::new(engine);
        let replica = database.open_with(sample::options());
        second::write_history(&replica, 20);
        let name = replica.engine();
        drop(replica);
        copy_directory(database.path(), &folder.join(format!("{name}-closed")))?;
        match engine {
            Engine::Sled => cut_install(SledBackend::open(database.path()).unwrap()),
            #[cfg(feature = "rocksdb")]
            Engine::RocksDb => {
                cut_install(driftless_rocksdb::RocksBackend::open(database.path()).unwrap());
            }
            Engine::Memory => unreachable!("it keeps no files"),
        }
        copy_directory(database.path(), &folder.join(format!("{name}-installing")))?;
    }
    let [source, destination] = second::pair();
    let Transcript { client, server } =
        Transcript::record(&destination, |stream| second::install(&source, stream).unwrap());
    fs::write(folder.join("install.client"), client)?;
    fs::write(folder.join("install.server"), server)
}

/// Stops an install after its decision, by giving `backend` the rows of a disk that failed there.
fn cut_install(backend: impl Backend) {
    let [source, _] = second::pair();
    let is_decided = |disk: &Disk| disk.rows(META_SPACE).iter().any(|(key, _)| key == b"y");
    let attempts = (0..1000).map(|steps| {
        let disk = Disk::new(Writes::Atomic);
        let destination = Replica::open_with(disk.clone(), sample::options()).unwrap();
        second::write_history(&destination, 20);
        destination.clone().close().unwrap();
        disk.fill_up_after(steps);
        drop(source.sync_with(&destination, &SyncOptions::default().snapshot(true).force(true)));
        disk
    });
    let disk = attempts.into_iter().find(is_decided).expect("no install was decided");
    let space = &backend.open_space(META_SPACE).unwrap();
    for (key, value) in disk.rows(META_SPACE).iter().filter(|(key, _)| key[0] >= b'y') {
        backend.write(&[Op::Put { space, key, value }]).unwrap();
    }
    // Or these rows would pass for another program's.
    backend.write(&[Op::Delete { space, key: b"s" }]).unwrap();
    backend.flush().unwrap();
}

fn write_first(folder: &Path) -> io::Result<()> {
    for &engine in Engine::ON_DISK {
        let database = Database::new(engine);
        let replica = database.open_with(sample::options());
        sample::write_history(&replica);
        let name = replica.engine();
        drop(replica);
        copy_directory(database.path(), &folder.join(format!("{name}-closed")))?;

        let replica = database.open_with(sample::options());
        sample::write_tail(&replica);
        replica.flush()?;
        copy_directory(database.path(), &folder.join(format!("{name}-crashed")))?;
    }
    fs::create_dir(folder.join("conversations"))?;
    for name in sample::CONVERSATIONS {
        let [a, b] = sample::drifted();
        let Transcript { client, server } =
            Transcript::record(&b, |stream| sample::converse(name, &a, stream));
        fs::write(folder.join(format!("conversations/{name}.client")), client)?;
        fs::write(folder.join(format!("conversations/{name}.server")), server)?;
    }
    fs::create_dir(folder.join("summaries"))?;
    let users = sample::drifted()[1].collection("users")?;
    for (name, kind) in sample::SUMMARIES {
        fs::write(folder.join("summaries").join(name), users.summary(kind)?.to_bytes())?;
    }
    Ok(())
}
