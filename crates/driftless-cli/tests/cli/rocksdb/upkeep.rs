//! Replicas on RocksDB under many small commands, and with many collections.

use crate::support::Sandbox;

#[test]
fn files_stay_few_over_many_puts() {
    let here = Sandbox::new();
    here.ok("init a --engine rocksdb");
    for number in 0..100 {
        here.ok(&format!("put a k{number:03} v"));
        let files = here.files("a").len();
        assert!(files < 70, "{files} files after {number} puts");
    }
    assert_eq!(here.records("a").len(), 100);
    here.ok("verify a");
}

#[test]
fn a_fill_creates_its_column_families_together() {
    let here = Sandbox::new();
    here.python(
        "with Rdict('a', options()) as db:\n \
             for n in range(60):\n  db.create_column_family(f'c{n}', options())[b'k'] = b'v'",
    );
    here.ok("adopt a");
    here.ok("init b --engine rocksdb");
    here.ok("sync a b");
    // Each OPTIONS file takes two numbers, and each that is not written saves time for every name.
    let newest = here.files_named("b", "OPTIONS-").pop().unwrap();
    assert!(newest < here.path("b/OPTIONS-000060"), "{newest:?}");
    here.ok("get b k --collection c59").says("v");
    here.ok("diff a b");
}

#[test]
fn a_fill_brings_more_collections_than_there_are_descriptors() {
    let here = Sandbox::new();
    let source = driftless_sled::SledBackend::open(here.path("a")).unwrap();
    for number in 0..150 {
        source.db().open_tree(format!("c{number}")).unwrap().insert("k", "v").unwrap();
    }
    drop(source);
    here.ok("adopt a");
    here.ok("init b --engine rocksdb");
    let commands = "driftless sync a b && driftless put b k v && driftless verify b";
    here.shell(&format!("ulimit -n 128 && {commands}")).exits(0);
    here.ok("get b k --collection c149").says("v");
}
