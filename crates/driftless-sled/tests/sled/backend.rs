//! Opening, naming and writing.

use std::fs;
use std::path::Path;

use driftless::backend::conformance::{self, OnDisk};
use driftless::backend::{Backend, Op};
use driftless_sled::{Error, SledBackend, sled};
use tempfile::tempdir;

#[test]
fn conforms_when_killed() {
    let dir = tempdir().unwrap();
    conformance::check(&mut OnDisk::new(dir.path(), |path| SledBackend::open(path))).unwrap();
}

#[test]
fn conforms_when_its_log_is_torn() {
    let dir = tempdir().unwrap();
    let harness = OnDisk::new(dir.path(), |path| SledBackend::open(path));
    conformance::check(&mut harness.tearing(|file| file == Path::new("db"))).unwrap();
}

#[test]
fn a_wrong_path_is_named_and_left_alone() {
    let dir = tempdir().unwrap();
    for path in [dir.path().join("absent"), dir.path().into()] {
        let error = SledBackend::open_existing(&path).unwrap_err();
        assert!(matches!(error, Error::NotFound { .. }), "{error}");
        assert!(error.to_string().contains(path.to_str().unwrap()));
    }
    fs::write(dir.path().join("CURRENT"), "MANIFEST-000005\n").unwrap();
    for path in [dir.path().join("CURRENT"), dir.path().into()] {
        assert!(matches!(SledBackend::open(path), Err(Error::Occupied { .. })));
    }
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);
}

#[test]
fn an_open_database_is_detected_and_locked() {
    let dir = tempdir().unwrap();
    assert!(!SledBackend::detect(&dir));
    let _first = SledBackend::open(&dir).unwrap();
    assert!(SledBackend::detect(&dir));
    let error = SledBackend::open_existing(&dir).unwrap_err();
    assert!(error.to_string().contains("locked by another process"), "{error}");
}

#[test]
fn every_tree_of_a_foreign_database_is_a_space_of_its_own() {
    let dir = tempdir().unwrap();
    let db = sled::Config::new().path(&dir).segment_size(1 << 16).open().unwrap();
    db.insert("tree", "the default one").unwrap();
    for name in [&b"default"[..], b"\xff\x00", b"sled-hex-ff00", b"users"] {
        db.open_tree(name).unwrap().insert("tree", name).unwrap();
    }
    drop(db);

    let backend = SledBackend::open_existing(&dir).unwrap();
    let tree = |name: &str| backend.get(&backend.open_space(name).unwrap(), b"tree").unwrap();
    assert_eq!(tree("default").unwrap(), b"the default one");
    assert_eq!(tree("sled-hex-ff00").unwrap(), b"\xff\x00");
    let mut trees: Vec<_> = backend.spaces().unwrap().iter().flat_map(|name| tree(name)).collect();
    trees.sort();
    trees.dedup();
    assert_eq!(trees.len(), 5);
    for alias in ["__sled__default", "sled-hex-61", "sled-hex-é"] {
        assert!(backend.open_space(alias).unwrap_err().to_string().contains("reserved"));
    }
}

#[test]
fn a_write_that_names_a_dropped_space_changes_nothing() {
    let backend = SledBackend::from_db(sled::Config::new().temporary(true).open().unwrap());
    let spaces = ["kept", "dropped"].map(|name| backend.open_space(name).unwrap());
    backend.drop_space("dropped").unwrap();
    let puts = spaces.each_ref().map(|space| Op::Put { space, key: b"k", value: b"v" });
    assert!(backend.write(&puts).is_err());
    assert_eq!(backend.get(&spaces[0], b"k").unwrap(), None);
    backend.flush().unwrap();
}

/// A transaction holds back the log, and sled must read its evicted pages back meanwhile.
#[test]
fn a_write_far_larger_than_the_cache_finishes() {
    let dir = tempdir().unwrap();
    let db = sled::Config::new().path(&dir).cache_capacity(64 << 10).open().unwrap();
    let backend = SledBackend::from_db(db);
    let spaces = ["a", "b"].map(|name| backend.open_space(name).unwrap());
    let keys: Vec<_> = (0..2000_u32).map(u32::to_be_bytes).collect();
    let puts: Vec<_> = keys
        .iter()
        .flat_map(|key| spaces.each_ref().map(|space| Op::Put { space, key, value: &[7; 500] }))
        .collect();
    backend.write(&puts).unwrap();
    backend.flush().unwrap();
    assert_eq!(backend.db().open_tree("b").unwrap().len(), keys.len());
}

/// Nothing but the flush itself asks sled to write the end of a batch that it falls into.
#[test]
fn a_flush_amid_the_hosts_batch_finishes() {
    let dir = crate::support::scratch();
    let db = sled::Config::new().path(&dir).flush_every_ms(None).open().unwrap();
    let backend = SledBackend::from_db(db.clone());
    let mut batch = sled::Batch::default();
    (0..20_000_u32).for_each(|number| batch.insert(&number.to_be_bytes(), vec![7; 50]));
    let host = std::thread::spawn(move || db.apply_batch(batch));
    while !host.is_finished() {
        backend.flush().unwrap();
    }
    host.join().unwrap().unwrap();
    assert_eq!(backend.db().len(), 20_000);
}
