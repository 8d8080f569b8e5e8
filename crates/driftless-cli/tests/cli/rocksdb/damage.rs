//! A database that cannot be read whole is refused, and a change from outside is noticed.

use std::fs;
use std::path::PathBuf;

use super::owners::rows;
use crate::support::Sandbox;

fn change(file: &PathBuf, edit: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(file).unwrap();
    edit(&mut bytes);
    fs::write(file, bytes).unwrap();
}

#[test]
fn a_missing_or_damaged_file_is_named() {
    let here = Sandbox::new();
    let blobs = "--enable_blob_files --min_blob_size=4";
    here.bench("whole", "fillseq,flush,overwrite,flush,overwrite", blobs);
    type Harm = fn(&PathBuf);
    let remove: Harm = |file| fs::remove_file(file).unwrap();
    let cut: Harm = |file| change(file, |bytes| bytes.truncate(bytes.len() / 2));
    let flip_early: Harm = |file| change(file, |bytes| bytes[100] ^= 1);
    let flip_last: Harm = |file| change(file, |bytes| *bytes.last_mut().unwrap() ^= 1);
    for (kind, harms) in [
        (".sst", &[remove, cut, flip_early, flip_last][..]),
        (".blob", &[remove, cut]),
        (".log", &[flip_early, flip_last]),
        ("MANIFEST", &[remove, flip_early, flip_last]),
    ] {
        for harm in harms {
            here.shell("rm -rf a && cp -r whole a").exits(0);
            harm(&here.files_named("a", kind).pop().unwrap());
            here.refuses_all("a", &[kind]);
        }
    }
}

#[test]
fn a_manifest_that_has_lost_its_end_is_not_taken_for_an_older_state() {
    let here = Sandbox::new();
    here.python("make('a', ROWS, {b'newer': b'row'})");
    change(&here.files_named("a", "MANIFEST")[0], |bytes| bytes.truncate(bytes.len() - 40));
    here.refuses_all("a", &["MANIFEST"]);
}

#[test]
fn a_log_that_a_crash_tore_gives_the_rows_before_the_tear() {
    let here = Sandbox::new();
    here.bench("a", "fillseq", "");
    change(&here.files_named("a", ".log")[0], |bytes| bytes.truncate(bytes.len() - 3));
    let rows = here.scan("a");
    here.ok("adopt a");
    assert_eq!((rows.len(), here.exported("a")), (999, rows));
}

#[test]
fn a_refused_adoption_changes_no_file() {
    let here = Sandbox::new();
    here.python("make('a', ROWS)\nmake('long', {bytes(100_000): b''})");
    here.refuses("adopt a --collection userz", &["userz"]);
    here.refuses("adopt long", &["a key of 100000 bytes"]);
    // The owner has it open meanwhile.
    here.python(
        "import subprocess\n\
         with by_latest_options('a'):\n \
             files = lambda: {name: os.stat('a/' + name).st_ino for name in os.listdir('a')}\n \
             before, adopt = files(), subprocess.run(['driftless', 'adopt', 'a'], capture_output=True)\n \
             assert adopt.returncode == 2 and b'locked' in adopt.stderr, adopt\n \
             assert files() == before",
    );
}

#[test]
fn a_sync_notices_an_ingested_table() {
    const INGEST: &str = "table = SstFileWriter(options())\n\
        table.open('new.sst')\ntable[b'newer'] = b'row'\ntable.finish()\n\
        with by_latest_options('a') as db:\n db.ingest_external_file(['new.sst'])\n";
    const COMPACT: &str = "with by_latest_options('a') as db:\n db.compact_range(None, None)\n";
    let here = Sandbox::new();
    here.python("make('level', ROWS)\nmake('b', ROWS)");
    here.ok("adopt level");
    here.ok("adopt b");
    here.shell("mv b level-b").exits(0);
    let after = |owners: &str| {
        here.shell("rm -rf a b && cp -r level a && cp -r level-b b").exits(0);
        here.python(owners);
        here.run("sync a b")
    };
    after(COMPACT).exits(0);
    let in_one_opening = format!("{INGEST} db.compact_range(None, None)");
    for owners in [INGEST, &in_one_opening, &format!("{INGEST}{COMPACT}{COMPACT}")] {
        assert!(after(owners).exits(2).stderr().contains("run verify"));
        here.run("verify a --repair");
        here.ok("sync a b");
        assert_eq!(here.exported("b"), rows(true));
    }
}

#[test]
fn a_sync_notices_a_table_that_was_ingested_under_the_replicas_own_options() {
    let here = Sandbox::new();
    for line in ["init a --engine rocksdb", "init b", "put a ada 1815", "sync a b"] {
        here.ok(line);
    }
    here.python(
        "table = SstFileWriter(options())\n\
         table.open('new.sst')\ntable[b'newer'] = b'row'\ntable.finish()\n\
         with Rdict('a', *Options.load_latest('a', ignore_unknown_options=True)) as db:\n \
             db.ingest_external_file(['new.sst'])",
    );
    assert!(here.run("sync a b").exits(2).stderr().contains("run verify"));
    here.run("verify a --repair");
    here.ok("sync a b");
    assert_eq!(here.records("b"), ["ada=1815", "newer=row"]);
}
