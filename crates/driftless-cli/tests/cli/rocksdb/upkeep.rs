//! Replicas on RocksDB under many small commands, and where nothing can be written.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;

use crate::support::{BINARY, Run, Sandbox};

const NOBODY: u32 = 65534;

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

fn with_equal_replicas() -> Sandbox {
    let here = Sandbox::new();
    for line in ["init a --engine rocksdb", "init b --engine rocksdb", "put a ada 1815", "sync a b"]
    {
        here.ok(line);
    }
    here
}

/// Checks that reading works, and that a change fails for this cause and leaves no trace.
fn only_reading_works(here: &Sandbox, cause: &str, run: impl Fn(&str) -> Run) {
    let before = here.every_file();
    run("get a ada").exits(0).says("1815");
    run("export a").exits(0).says("1815");
    run("status a").exits(0).says("default");
    run("verify a").exits(0);
    run("diff a b").exits(0);
    for change in ["put a alan 1912", "drop a --collection default", "detach a"] {
        run(change).fails(&[cause]);
    }
    assert!(here.every_file() == before);
}

#[test]
fn a_read_only_directory_is_read() {
    let here = with_equal_replicas();
    // Root may write anywhere, so another user runs a copy that it can reach.
    let is_root = fs::metadata(here.path("a")).unwrap().uid() == 0;
    let tools = Sandbox::new();
    Run::of(tools.program("cp").args([BINARY, "."]), b"").exits(0);
    for path in [here.path(""), tools.path("")] {
        fs::set_permissions(path, Permissions::from_mode(0o755)).unwrap();
    }
    here.shell("chmod -R a=rX a b").exits(0);
    only_reading_works(&here, "ermission denied", |line| {
        let mut command = here.program(tools.path("driftless"));
        if is_root {
            command.uid(NOBODY).gid(NOBODY);
        }
        Run::of(command.args(line.split(' ')), b"")
    });
    here.shell("chmod -R u+w a b").exits(0);
}

#[test]
fn a_full_disk_is_read() {
    let here = with_equal_replicas();
    only_reading_works(&here, "too large", |line| {
        here.shell(&format!("trap '' XFSZ; ulimit -f 0; exec driftless {line}"))
    });
    here.ok("put a alan 1912");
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
