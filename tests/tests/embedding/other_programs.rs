//! Databases of programs with other releases of RocksDB: Debian's `ldb` and PyPI's `rocksdict`.
//! `scripts/test` installs both.

use std::io::{Seek, Write};
use std::path::Path;
use std::process::Command;

use driftless::backend::Backend;
use driftless::{Mode, Replica, SyncOptions, detach};
use driftless_rocksdb::{Error, RocksBackend};
use driftless_tests::{Node, fill, key};
use tempfile::tempdir;

use crate::support::{Rows, adopt, files, numbered};

/// Runs a program that must succeed, with rows on its input. Gives the rows that it prints.
fn run(command: &mut Command, rows: &Rows) -> Rows {
    let mut input = tempfile::tempfile().unwrap();
    for (key, value) in rows {
        input.write_all(&[key, &b" ==> "[..], value, b"\n"].concat()).unwrap();
    }
    input.rewind().unwrap();
    let hint = "scripts/test installs what it needs";
    let output = command
        .stdin(input)
        .output()
        .unwrap_or_else(|error| panic!("{command:?}: {error}; {hint}"));
    assert!(output.status.success(), "{command:?}: {output:?}; {hint}");
    let printed = String::from_utf8(output.stdout).unwrap();
    let rows = printed.lines().filter_map(|line| line.split_once(" : "));
    rows.map(|(key, value)| (key.into(), value.into())).collect()
}

fn ldb(path: &Path, arguments: &[&str], rows: &Rows) -> Rows {
    run(Command::new("ldb").arg(format!("--db={}", path.display())).args(arguments), rows)
}

fn rocksdict(command: &str, path: &Path, family: &str, rows: &Rows) -> Rows {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut python = Command::new("python3");
    python.env("PYTHONPATH", tests.join("../target/python"));
    python.arg(tests.join("tests/embedding/rocksdict_owner.py")).arg(command).arg(path);
    run(python.arg(family), rows)
}

/// The owner has put the first 100 records in `default` and `users`. This adopts, syncs and
/// detaches, and checks that the owner can then read and write.
fn visit(path: &Path, put: impl Fn(&str, &Rows), scan: impl Fn(&str) -> Rows) {
    let peer = Node::new(Mode::Versioned);
    peer.fill(100..200);
    fill(&peer.replica, &peer.replica.collection("new").unwrap(), 0..10);
    let replica = Replica::open(RocksBackend::open_existing(path).unwrap()).unwrap();
    adopt(&replica, "users", Mode::Versioned);
    adopt(&replica, "default", Mode::Versioned).delete(key(0)).unwrap();
    let report = replica.sync_with(&peer.replica, &SyncOptions::default()).unwrap();
    assert_eq!((report.pushed(), report.pulled()), (200, 110));
    replica.close().unwrap();

    // Opening again moves the log into tables, which the owner's release must be able to read.
    let backend = RocksBackend::open_existing(path).unwrap();
    detach(&backend).unwrap();
    assert_eq!(backend.spaces().unwrap(), ["default", "users", "new"]);
    drop(backend);
    let names = files(path).into_keys();
    assert!(
        names.map(|path| format!("{:?}", path.file_name())).all(|name| !name.contains("driftless"))
    );

    assert_eq!(["default", "users", "new"].map(&scan), [1..100, 0..200, 0..10].map(numbered));
    put("users", &numbered(200..210));
    assert_eq!(scan("users"), numbered(0..210));
}

#[test]
fn ldb_opens_its_database_after_a_detach() {
    let dir = tempdir().unwrap();
    let (path, none) = (dir.path(), &Rows::new());
    let on = |family: &str, command: &str, rows: &Rows| {
        ldb(path, &[&format!("--column_family={family}"), "--try_load_options", command], rows)
    };
    ldb(path, &["--create_if_missing", "load"], &numbered(0..100));
    ldb(path, &["create_column_family", "users"], none);
    on("users", "load", &numbered(0..100));
    visit(path, |family, rows| drop(on(family, "load", rows)), |family| on(family, "scan", none));
    ldb(path, &["checkconsistency"], none);
}

#[test]
fn rocksdict_opens_its_database_after_a_detach() {
    let dir = tempdir().unwrap();
    let put = |family: &str, rows: &Rows| drop(rocksdict("put", dir.path(), family, rows));
    put("default", &numbered(0..100));
    put("users", &numbered(0..100));
    visit(dir.path(), put, |family| rocksdict("scan", dir.path(), family, &Rows::new()));
}

#[test]
fn a_database_with_rocksdicts_own_comparator_is_refused_untouched() {
    let dir = tempdir().unwrap();
    rocksdict("pickle", dir.path(), "default", &Rows::new());
    let before = files(dir.path());
    let error = RocksBackend::open_existing(&dir).unwrap_err();
    assert!(matches!(&error, Error::NeedsOwner { feature, .. } if feature.contains("comparator")));
    assert!(files(dir.path()) == before);
}
