//! The files of a sled replica: left by a failure, cut short, or growing.

use std::fs;

use crate::support::{Sandbox, numbered};

fn bytes_in(here: &Sandbox, dir: &str) -> u64 {
    let entries = fs::read_dir(here.path(dir)).unwrap();
    entries.map(|entry| entry.unwrap().metadata().unwrap().len()).sum()
}

#[test]
fn a_replica_opens_after_an_open_that_failed() {
    let here = Sandbox::new();
    here.ok("init a");
    here.ok("put a ada 1815");
    here.write("a/snap.00000000FFFFFFFF.generating", "");
    assert_eq!(here.records("a"), ["ada=1815"]);
    here.ok("put a alan 1912");
}

#[test]
fn a_truncated_file_is_an_error_and_not_a_panic() {
    let here = Sandbox::new();
    here.ok("init a");
    here.load("a", numbered("key", 5000));
    let whole = fs::read(here.path("a/db")).unwrap();
    for eighths in 0..8 {
        here.write("a/db", &whole[..whole.len() * eighths / 8]);
        here.fails("export a", &["damaged", "cut short"]);
        here.fails("put a k v", &["damaged", "cut short"]);
    }
    here.write("a/db", whole);
    assert_eq!(here.records("a").len(), 5000);
}

#[test]
fn a_replica_stays_small_beside_one_large_value() {
    let here = Sandbox::new();
    here.ok("init a");
    let large = vec![7; 8_000_000];
    here.feed("put a large --value-file -", &large).exits(0);
    // sled copies the value with every tenth of these.
    for number in 0..35 {
        here.ok(&format!("put a k{number:03} v"));
    }
    let bytes = bytes_in(&here, "a") + bytes_in(&here, "a/blobs");
    assert!(bytes < 12_000_000, "{bytes} bytes");
    assert!(here.ok("get a large --raw").output.stdout == large);
}
