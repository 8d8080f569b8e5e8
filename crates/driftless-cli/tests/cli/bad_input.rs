//! Wrong paths and locked databases.

use std::fs;

use driftless_sled::SledBackend;

use crate::support::Sandbox;

/// Every command that takes a replica, with `DIR` for it. `a` is a good replica.
pub(crate) const ON_A_REPLICA: [&str; 15] = [
    "put DIR k v",
    "get DIR k",
    "delete DIR k",
    "import DIR -",
    "export DIR",
    "status DIR",
    "sync a DIR",
    "sync DIR a --every 1h",
    "estimate a DIR",
    "sketch DIR -o out",
    "verify DIR",
    "gc DIR --older-than 1d",
    "rewind DIR",
    "drop DIR --collection default",
    "serve DIR --stdio",
];

#[test]
fn a_wrong_path_is_an_error_and_is_never_created() {
    let here = Sandbox::new();
    here.ok("init a");
    fs::create_dir(here.path("empty")).unwrap();
    here.write("file", "text");
    for line in
        ON_A_REPLICA.into_iter().chain(["diff a DIR", "diff DIR a", "adopt DIR", "detach DIR"])
    {
        here.fails(&line.replace("DIR", "typo"), &["typo does not exist"]);
        here.fails(&line.replace("DIR", "empty"), &["empty holds no sled or RocksDB database"]);
        here.fails(&line.replace("DIR", "file"), &["file is", "a directory"]);
    }
    assert!(!here.path("typo").exists() && !here.path("out").exists());
    assert!(here.files("empty").is_empty());
    here.fails("status db2:7411", &["write tcp://db2:7411"]);
    here.fails("status 'new\nline\x1b[2J'", &[r"new\nline\u{1b}[2J"]);
}

#[test]
fn init_keeps_out_of_what_is_not_its_own() {
    let here = Sandbox::new();
    here.write("notes.txt", "text");
    here.fails("init .", &["holds other files"]);
    here.fails("init ''", &["<DIR>"]);
    here.fails("init notes.txt", &["notes.txt"]);
    for name in ["''", "driftless.meta", &"n".repeat(300)] {
        here.fails(&format!("init new --collection {name}"), &["name"]);
    }
    assert_eq!(here.files("").len(), 1);
    here.ok("init deep/er");
    here.fails("init deep/er --engine rocksdb", &["sled database already"]);
}

#[test]
fn a_directory_is_not_synced_with_itself() {
    let here = Sandbox::new();
    here.ok("init a");
    here.fails("sync a ./a/", &["same directory"]);
}

#[test]
fn a_locked_sled_database_is_an_error() {
    let here = Sandbox::new();
    here.ok("init a");
    let holder = SledBackend::open(here.path("a")).unwrap();
    here.fails("put a k v", &["locked"]);
    drop(holder);
    here.ok("put a k v");
}

#[test]
#[cfg(feature = "rocksdb")]
fn a_locked_rocksdb_database_is_an_error() {
    let here = Sandbox::new();
    here.ok("init a --engine rocksdb");
    let holder = driftless_rocksdb::RocksBackend::open(here.path("a")).unwrap();
    here.fails("put a k v", &["locked"]);
    drop(holder);
    here.ok("put a k v");
}

#[test]
#[cfg(not(feature = "rocksdb"))]
fn a_build_without_rocksdb_says_how_to_get_it() {
    let here = Sandbox::new();
    here.fails("init a --engine rocksdb", &["--features rocksdb"]);
    fs::create_dir(here.path("a")).unwrap();
    here.write("a/CURRENT", "MANIFEST-000005\n");
    for line in ["status a", "adopt a", "detach a", "init a"] {
        here.fails(line, &["--features rocksdb"]);
    }
    assert_eq!(here.files("a").len(), 1);
}
