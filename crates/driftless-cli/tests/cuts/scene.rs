//! What a command finds in its working directory.

use std::fs;
use std::path::Path;
use std::time::{Duration, SystemTime};

use driftless::backend::{Backend, Op};
use driftless::{Batch, Replica, ReplicaOptions, SyncOptions};
use driftless_sled::SledBackend;
use serde_json::json;
use tempfile::TempDir;

/// sled keeps a value of this size in a file of its own.
const LARGE_BYTES: usize = 200_000;
const RECORDS: usize = 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scene {
    Empty,
    /// A database `a` that driftless does not track.
    Plain,
    /// A replica `a`, with records and tombstones in two collections.
    Replica,
    /// The same, written while the clock was a year ahead.
    FromTheFuture,
    /// The same, with rows that were changed behind driftless's back.
    Tampered,
    /// The same, and a replica `b` that shares only some keys with it.
    Pair,
    /// The same, after a sync of which `a` has kept what it replaced.
    Synced,
}

impl Scene {
    pub(crate) fn build(self, engine: &str) -> TempDir {
        match engine {
            #[cfg(feature = "rocksdb")]
            "rocksdb" => self.build_with(|dir| driftless_rocksdb::RocksBackend::open(dir).unwrap()),
            _ => self.build_with(|dir| SledBackend::open(dir).unwrap()),
        }
    }

    fn build_with<B: Backend>(self, open: impl Fn(&Path) -> B) -> TempDir {
        let here = scratch();
        let [a, b] = ["a", "b"].map(|name| here.path().join(name));
        fs::write(here.path().join("large"), vec![b'L'; LARGE_BYTES]).unwrap();
        fs::write(here.path().join("records.jsonl"), records_file()).unwrap();
        let ahead = Duration::from_secs(if self == Self::FromTheFuture { 365 * 86_400 } else { 0 });
        if !matches!(self, Self::Empty | Self::Plain) {
            fill(open(&a), 0, ahead);
        }
        match self {
            Self::Plain => write_directly(&open(&a), RECORDS),
            Self::Tampered => write_directly(&open(&a), 5),
            Self::Pair => fill(open(&b), RECORDS / 2, ahead),
            Self::Synced => {
                fill(open(&b), RECORDS / 2, ahead);
                let [a, b] = [a, b].map(|dir| Replica::open(open(&dir)).unwrap());
                a.keep_replaced(Duration::from_secs(86_400)).unwrap();
                a.sync_with(&b, &SyncOptions::default()).unwrap();
            }
            _ => {}
        }
        here
    }
}

fn key(number: usize) -> String {
    format!("key{number:04}")
}

fn fill(backend: impl Backend, first: usize, ahead: Duration) {
    let options = ReplicaOptions::default().clock(move || SystemTime::now() + ahead);
    let replica = Replica::open_with(backend, options).unwrap();
    for name in ["default", "users"] {
        let (collection, mut batch) = (replica.collection(name).unwrap(), Batch::new());
        for number in first..first + RECORDS {
            batch.put(&collection, key(number), format!("{name} from {first}"));
        }
        replica.write(&batch).unwrap();
        (1..4).for_each(|number| collection.delete(key(first + number)).unwrap());
    }
    replica.collection("default").unwrap().put(key(first + 45), vec![b'F'; LARGE_BYTES]).unwrap();
    replica.close().unwrap();
}

fn write_directly(backend: &impl Backend, rows: usize) {
    for name in ["default", "users"] {
        let space = &backend.open_space(name).unwrap();
        for key in (0..rows).map(key) {
            backend.write(&[Op::Put { space, key: key.as_bytes(), value: b"direct" }]).unwrap();
        }
    }
    backend.flush().unwrap();
}

/// Two batches. The first fills more than a segment of sled's log before its large value.
fn records_file() -> String {
    let record = |number| match number {
        10 => json!({ "key": key(number), "deleted": true }),
        900 => json!({ "key": key(number), "value": "I".repeat(LARGE_BYTES) }),
        _ => json!({ "key": key(number), "value": "i".repeat(if number < 900 { 200 } else { 1 }) }),
    };
    (0..1100).map(|number| format!("{}\n", record(number))).collect()
}

/// A directory in memory where the system has one, which spares the time of many syncs.
pub(crate) fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

/// A new directory with the same files.
pub(crate) fn copy_of(dir: &Path) -> TempDir {
    let copy = scratch();
    copy_files(dir, copy.path());
    copy
}

fn copy_files(from: &Path, to: &Path) {
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (kind, target) = (entry.file_type().unwrap(), to.join(entry.file_name()));
        if kind.is_dir() {
            fs::create_dir(&target).unwrap();
            copy_files(&entry.path(), &target);
        } else if kind.is_file() {
            fs::copy(entry.path(), target).unwrap();
        }
    }
}
