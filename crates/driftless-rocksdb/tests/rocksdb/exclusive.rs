//! Many column families are created by one opening, of which the backend's users see nothing.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use driftless::backend::{Backend, MemoryBackend, Op};
use driftless::{Direction, Replica, SyncOptions};
use driftless_rocksdb::{Db, ExclusiveBackend, RocksBackend};
use tempfile::tempdir;

use crate::{creating, files, keys, put};

fn open(path: &Path) -> ExclusiveBackend {
    ExclusiveBackend::new(RocksBackend::open(path).unwrap())
}

/// Each OPTIONS file that RocksDB writes adds two to this.
fn newest_options_number(path: &Path) -> usize {
    let names = files(path).into_keys();
    names.filter_map(|name| name.to_str()?.strip_prefix("OPTIONS-")?.parse().ok()).max().unwrap()
}

fn with_collections(count: usize) -> Replica {
    let replica = Replica::open(MemoryBackend::new()).unwrap();
    for number in 0..count {
        replica.collection(&format!("c{number}")).unwrap().put("key", "value").unwrap();
    }
    replica
}

#[test]
fn a_fill_from_either_side_does_not_write_the_options_for_each_collection() {
    const COLLECTIONS: usize = 60;
    let (source, options) = (with_collections(COLLECTIONS), SyncOptions::default());
    for (is_pushed, is_foreign) in [(false, false), (true, false), (true, true)] {
        let dir = tempdir().unwrap();
        if is_foreign {
            Db::open(&creating(), &dir).unwrap();
        }
        let filled = Replica::open(open(dir.path())).unwrap();
        let [local, peer] = if is_pushed { [&source, &filled] } else { [&filled, &source] };
        let report = local.sync_with(peer, &options).unwrap();
        assert_eq!((report.repaired(), report.in_sync()), (COLLECTIONS as u64, true));
        filled.close().unwrap();
        assert!(newest_options_number(dir.path()) < COLLECTIONS);

        let reopened = Replica::open(open(dir.path())).unwrap();
        assert_eq!(reopened.sync_with(&source, &options).unwrap().round_trips(), 1);
    }
}

#[test]
fn nothing_is_created_on_a_side_that_takes_no_records() {
    let (source, dir) = (with_collections(20), tempdir().unwrap());
    let empty = Replica::open(open(dir.path())).unwrap();
    let only = |direction| SyncOptions::default().direction(direction);
    let dry_run = SyncOptions::default().dry_run(true);
    for options in [only(Direction::Pull), dry_run.clone()] {
        source.sync_with(&empty, &options).unwrap();
    }
    for options in [only(Direction::Push), dry_run] {
        empty.sync_with(&source, &options).unwrap();
    }
    assert_eq!(Db::list_cf(&creating(), &dir).unwrap().len(), 4);
}

#[test]
fn handles_and_writes_outlast_an_opening_but_dropped_spaces_do_not() {
    let dir = tempdir().unwrap();
    let (backend, is_done) = (open(dir.path()), AtomicBool::new(false));
    let [kept, dropped] = ["kept", "dropped"].map(|name| backend.open_space(name).unwrap());
    backend.drop_space("dropped").unwrap();
    let written = thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let turns = (0..u32::MAX).take_while(|&n| n < 10 || !is_done.load(Ordering::SeqCst));
            let put =
                |key: [u8; 4]| backend.write(&[Op::Put { space: &kept, key: &key, value: b"" }]);
            turns.map(|number| put(number.to_be_bytes()).unwrap()).count()
        });
        let created = ["a", "b", "dropped"].map(|name| backend.create_spaces(&[name, "kept"]));
        is_done.store(true, Ordering::SeqCst);
        assert!(created.iter().all(Result::is_ok), "{created:?}");
        writer.join().unwrap()
    });
    assert_eq!(keys(&backend, "kept", b"").unwrap().len(), written);
    assert!(backend.get(&dropped, b"key").unwrap_err().to_string().contains("is not open"));
    assert!(backend.create_spaces(&["nul\0"]).is_err());
    put(&backend, "dropped", b"key").unwrap();
}

#[test]
fn a_database_that_is_shared_after_all_stays_open() {
    let dir = tempdir().unwrap();
    let shared = RocksBackend::open(&dir).unwrap();
    let backend = ExclusiveBackend::new(shared.clone());
    backend.create_spaces(&["a", "b"]).unwrap();
    put(&backend, "b", b"key").unwrap();
    assert_eq!(keys(&shared, "b", b"").unwrap(), [b"key"]);
    assert_eq!(backend.identity(), shared.identity());
}
