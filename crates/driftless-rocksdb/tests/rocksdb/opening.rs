//! Wrong paths, locks, stale handles and reading beside a writer.

use std::sync::atomic::{AtomicU32, Ordering};
use std::{fs, thread};

use driftless::backend::{Backend, INDEX_SPACE, Op};
use driftless_rocksdb::{Error, RocksBackend};
use tempfile::tempdir;

use crate::{files, keys, latest_options, put};

#[test]
fn a_wrong_path_is_named_and_left_alone() {
    let dir = tempdir().unwrap();
    for path in [dir.path().join("absent"), dir.path().into()] {
        for opened in [RocksBackend::open_existing(&path), RocksBackend::open_secondary(&path)] {
            let message = opened.unwrap_err().to_string();
            assert!(message.contains(&format!("no RocksDB database at {path:?}")), "{message}");
        }
    }
    for sled_file in ["conf", "db"] {
        fs::write(dir.path().join(sled_file), "").unwrap();
    }
    assert!(matches!(RocksBackend::open(&dir), Err(Error::Occupied { .. })));
    assert!(matches!(RocksBackend::open(dir.path().join("db")), Err(Error::Occupied { .. })));
    assert_eq!(files(&dir).len(), 2);
}

#[test]
fn a_second_writer_is_told_of_the_lock() {
    let dir = tempdir().unwrap();
    let _first = RocksBackend::open(&dir).unwrap();
    assert!(matches!(RocksBackend::open_existing(&dir), Err(Error::Locked { .. })));
}

#[test]
fn the_tuning_reaches_rocksdb() {
    let dir = tempdir().unwrap();
    RocksBackend::open(&dir).unwrap().open_space(INDEX_SPACE).unwrap();
    let options = latest_options(&dir);
    assert!(options.contains("max_total_wal_size=268435456"));
    let (_, index) = options.split_once("[CFOptions \"driftless.index\"]").unwrap();
    for setting in
        ["=bloomfilter", " compression=kNoCompression", "format_version=5", "CappedPrefix.1"]
    {
        assert!(index.contains(setting), "{setting} is not in {index}");
    }
}

#[test]
fn a_write_through_a_dropped_or_foreign_handle_changes_nothing() {
    let dirs = [tempdir().unwrap(), tempdir().unwrap()];
    let [backend, other] = dirs.each_ref().map(|dir| RocksBackend::open(dir).unwrap());
    let [kept, dropped] = ["kept", "dropped"].map(|name| backend.open_space(name).unwrap());
    backend.drop_space("dropped").unwrap();
    for bad in [&dropped, &other.open_space("kept").unwrap()] {
        let puts = [&kept, bad].map(|space| Op::Put { space, key: b"lost", value: b"" });
        assert!(backend.write(&puts).unwrap_err().to_string().contains("is not open"));
    }
    assert!(backend.open_space("nul\0").is_err());
    put(&backend, "kept", b"later").unwrap();
    assert_eq!(keys(&backend, "kept", b"").unwrap(), [b"later"]);
}

#[test]
fn a_secondary_changes_no_file() {
    let dir = tempdir().unwrap();
    put(&RocksBackend::open(&dir).unwrap(), "users", b"in a table").unwrap();
    put(&RocksBackend::open(&dir).unwrap(), "users", b"in the log").unwrap();
    let before = files(&dir);
    let reader = RocksBackend::open_secondary(&dir).unwrap();
    assert_eq!(keys(&reader, "users", b"").unwrap(), [b"in a table", b"in the log"]);
    for refused in
        [put(&reader, "users", b"k"), put(&reader, "new", b"k"), reader.drop_space("users")]
    {
        assert!(refused.unwrap_err().to_string().contains("only for reading"));
    }
    drop(reader);
    assert!(files(&dir) == before);
}

#[test]
fn a_secondary_misses_nothing_beside_a_writer_that_flushes_and_compacts() {
    let dir = tempdir().unwrap();
    let writer = RocksBackend::open(&dir).unwrap();
    let written = AtomicU32::new(0);
    thread::scope(|scope| {
        let writing = scope.spawn(|| {
            for n in 0..600_u32 {
                put(&writer, "default", &n.to_be_bytes()).unwrap();
                written.store(n + 1, Ordering::SeqCst);
                if n % 10 == 0 {
                    writer.db().flush().unwrap();
                }
            }
        });
        while !writing.is_finished() {
            let expected = (0..written.load(Ordering::SeqCst)).map(|n| n.to_be_bytes().to_vec());
            let seen = keys(&RocksBackend::open_secondary(&dir).unwrap(), "default", b"").unwrap();
            assert!(seen.starts_with(&expected.collect::<Vec<_>>()));
        }
    });
}

#[test]
fn a_database_that_the_adapter_opens_conforms() {
    crate::wrapped::conformance::conforms(|path| Ok(RocksBackend::open(path)?));
}

#[test]
fn a_database_that_is_held_exclusively_conforms() {
    crate::wrapped::conformance::conforms(|path| {
        Ok(driftless_rocksdb::ExclusiveBackend::new(RocksBackend::open(path)?))
    });
}
