//! Followers of a database that the test writes through RocksDB alone.

mod causes;
mod histories;
mod owner;
mod refusals;

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;

use driftless::backend::{Backend, KeyRange, MemoryBackend};
use driftless::{Mode, Replica, Root, Settings};
use driftless_rocksdb::RocksBackend;

/// A replica of all that a full scan of a database finds, which no code of the follower's has read.
fn scanned(database: &Path) -> Replica {
    let (backend, copy) = (RocksBackend::open_secondary(database).unwrap(), empty());
    for name in backend.spaces().unwrap() {
        let collection = copy.create_collection(&name, &Settings::new(Mode::Content)).unwrap();
        let mut put = |key: &[u8], value: &[u8]| {
            collection.put(key, value).unwrap();
            ControlFlow::Continue(())
        };
        backend.scan(&backend.open_space(&name).unwrap(), KeyRange::ALL, &mut put).unwrap();
    }
    copy
}

fn empty() -> Replica {
    Replica::open(MemoryBackend::new()).unwrap()
}

/// These come from the digests alone, while a comparison would also read the rows that differ.
fn roots(replica: &Replica) -> BTreeMap<String, (u64, Root)> {
    let root = |collection: driftless::Collection| {
        let status = collection.status().unwrap();
        (collection.name().to_owned(), (status.records(), status.root()))
    };
    replica.collections().unwrap().into_iter().map(root).collect()
}

#[track_caller]
fn assert_level(follower: &Replica, database: &Path) {
    follower.catch_up().unwrap();
    assert_eq!(roots(follower), roots(&scanned(database)));
}
