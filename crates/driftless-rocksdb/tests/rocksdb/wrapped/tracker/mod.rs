//! An application that makes its own writes. These tests use only what every version of the
//! `rocksdb` crate has.

mod batches;
mod histories;
mod ingestion;
mod transactions;

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use driftless::backend::MemoryBackend;
use driftless::{
    Collection, KeyScope, Mode, Replica, ReplicaOptions, Settings, SyncOptions, VerifyOptions,
};
use driftless_rocksdb::rocksdb::{
    ColumnFamilyDescriptor, IteratorMode, MergeOperands, Options, WriteOptions,
};
use driftless_rocksdb::{Db, Tracker, column_families};

/// `default` holds two collections and the node's own keys, `reversed` holds one in an order of
/// its own, and `log` holds none.
const FAMILIES: [&str; 3] = ["default", "reversed", "log"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Log {
    On,
    Off,
}

fn options(log: Log) -> Options {
    let mut options = super::creating();
    options.set_atomic_flush(log == Log::Off);
    options
}

fn families(path: &Path) -> Vec<ColumnFamilyDescriptor> {
    let family = |name| {
        let mut options = Options::default();
        options.set_merge_operator_associative("append", |_, old, more: &MergeOperands| {
            Some(old.into_iter().chain(more).flatten().copied().collect())
        });
        if name == "reversed" {
            options.set_comparator("reversed", Box::new(|a, b| b.cmp(a)));
        }
        ColumnFamilyDescriptor::new(name, options)
    };
    column_families(path, FAMILIES.map(family)).unwrap()
}

fn settings() -> [(&'static str, Settings); 3] {
    let part = |mode, prefix| {
        Settings::new(mode).space("default").keys(KeyScope::all().include_prefix(prefix))
    };
    [
        ("a", part(Mode::Content, "a/")),
        ("b", part(Mode::Versioned, "b/")),
        ("reversed", Settings::new(Mode::Versioned)),
    ]
}

fn adopt_all(replica: &Replica) -> [Collection; 3] {
    settings().map(|(name, how)| replica.adopt(name, &how, |_| ControlFlow::Continue(())).unwrap())
}

struct App {
    collections: [Collection; 3],
    tracker: Tracker,
    write: WriteOptions,
}

impl App {
    fn open(path: &Path) -> Self {
        Self::open_with(path, Log::On, ReplicaOptions::default())
    }

    fn open_with(path: &Path, log: Log, own: ReplicaOptions) -> Self {
        let db = Db::open_cf_descriptors(&options(log), path, families(path)).unwrap();
        let tracker = Tracker::open_with(Arc::new(db), own).unwrap();
        let mut write = WriteOptions::default();
        write.disable_wal(log == Log::Off);
        Self { collections: adopt_all(tracker.replica()), tracker, write }
    }

    /// The digests equal a recount, and a peer that follows them gets the rows that RocksDB has.
    #[track_caller]
    fn assert_exact(&self) {
        let peer = Replica::open(MemoryBackend::new()).unwrap();
        let copies = adopt_all(&peer);
        self.tracker.replica().sync_with(&peer, &SyncOptions::default()).unwrap();
        for (ours, copy) in self.collections.iter().zip(copies) {
            assert_clean(ours);
            let db = self.tracker.db();
            let rows = db.iterator_cf(&db.cf_handle(ours.space()).unwrap(), IteratorMode::Start);
            let rows = rows.map(Result::unwrap).map(|(key, value)| (key.to_vec(), value.to_vec()));
            let mut rows: Vec<_> =
                rows.filter(|row| ours.settings().scope().contains(&row.0)).collect();
            rows.sort();
            assert!(copy.iter(..).map(Result::unwrap).eq(rows), "{}", ours.name());
        }
    }
}

#[track_caller]
fn assert_clean(collection: &Collection) {
    let found = collection.verify(&VerifyOptions::default()).unwrap();
    assert!(found.is_clean(), "{}: {found:?}", collection.name());
    assert!(!collection.status().unwrap().needs_verify());
}
