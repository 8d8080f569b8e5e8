//! Write-ahead logs that lie outside their database's directory.

use super::owners::counts;
use crate::support::{Run, Sandbox};

fn with_wal_dirs(here: &Sandbox, wal_dirs: &str, line: &str) -> Run {
    Run::of(here.command(line).env("DRIFTLESS_WAL_DIRS", wal_dirs), b"")
}

#[test]
fn adopting_a_copy_spares_the_originals_log() {
    let here = Sandbox::new();
    here.bench("original", "fillseq", "--wal_dir=$PWD/wal");
    here.shell("cp -r original copy").exits(0);
    here.refuses_all("copy", &["wal_dir", "DRIFTLESS_WAL_DIRS=copy="]);

    // The word on the original is none on the copy.
    let before = here.every_file();
    with_wal_dirs(&here, "original=wal", "adopt copy").fails(&["wal_dir"]);
    with_wal_dirs(&here, "copy=empty", "adopt copy").fails(&["another database's"]);
    with_wal_dirs(&here, "copy=typo", "adopt copy").fails(&["typo", "none of the logs"]);
    with_wal_dirs(&here, "wal", "adopt copy").fails(&["DIR=WAL_DIR"]);
    assert!(here.every_file() == before);

    let original = (here.files("original"), here.files("wal"));
    here.shell("cp -r wal copied-wal").exits(0);
    with_wal_dirs(&here, "original=wal:copy=copied-wal", "adopt copy").exits(0).says("1,000");
    assert!((here.files("original"), here.files("wal")) == original);
}

#[test]
fn a_stale_log_does_not_hide_the_wal_dir() {
    let here = Sandbox::new();
    here.bench("a", "flush", "");
    here.bench("a", "overwrite", "--use_existing_db --wal_dir=$PWD/wal");
    let rows = here.scan("a");
    assert!(rows.len() > 500);
    here.refuses_all("a", &["wal_dir"]);

    let run = |line| with_wal_dirs(&here, "a=wal", line);
    assert_eq!(counts(&run("diff a empty --json").exits(1)), [rows.len(), 0, 0]);
    run("adopt a").exits(0);
    run("put a newer row").exits(0);
    here.refuses("get a newer", &["wal_dir"]);
    run("detach a").exits(0);
    let mut found = here.scan("a");
    assert_eq!((found.remove(&b"newer"[..]).unwrap(), found), (b"row".to_vec(), rows));
}

#[test]
fn a_log_that_went_with_its_copy_is_the_copys() {
    let here = Sandbox::new();
    here.bench("below", "fillseq", "--wal_dir=$PWD/below/wal");
    here.bench("apart", "fillseq", "--wal_dir=$PWD/wal");
    // The second is what a checkpoint holds.
    here.shell("cp -r below a && cp -r apart b && cp wal/*.log b").exits(0);
    let (rows, before) = (here.scan("below"), (here.files("below/wal"), here.files("wal")));
    for copy in ["a", "b"] {
        here.ok(&format!("adopt {copy}"));
        assert_eq!(here.exported(copy), rows);
    }
    assert!((here.files("below/wal"), here.files("wal")) == before);
}

#[test]
fn the_owners_info_log_is_never_written() {
    let here = Sandbox::new();
    here.python("make('a', ROWS, db_log_dir='info')");
    let before = here.files("info");
    here.ok("adopt a");
    assert!(!before.is_empty() && here.files("info") == before);
}
