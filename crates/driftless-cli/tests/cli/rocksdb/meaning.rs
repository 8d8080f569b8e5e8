//! Rows whose meaning depends on more than their bytes, and options that bear on it.

use std::fs;

use driftless_rocksdb::rocksdb::{
    MultiThreaded, Options, TransactionDB, TransactionDBOptions, TransactionOptions,
};

use super::owners::{Rows, rows};
use crate::support::Sandbox;

fn appending(delimiter: &str) -> String {
    format!("'--merge_operator=id=StringAppendOperator;delimiter={delimiter}'")
}

/// Leaves operands in `a`, and gives the values that their owner makes of them.
fn merged(here: &Sandbox, benchmarks: &str, operator: &str) -> Rows {
    here.bench("a", benchmarks, &format!("--merge_keys=100 {operator}"));
    here.shell("cp -r a merged").exits(0);
    here.bench("merged", "compact", &format!("--use_existing_db {operator}"));
    here.scan("merged")
}

#[test]
fn merged_values_are_what_their_owner_reads() {
    let operators = ["{ }", "{;}", "#:"].map(appending);
    for operator in operators.iter().map(String::as_str).chain(["--merge_operator=bytesxor"]) {
        let here = Sandbox::new();
        let rows = merged(&here, "mergerandom,flush,mergerandom", operator);
        here.ok("diff a merged");
        here.ok("adopt a");
        assert_eq!((rows.len(), here.exported("a")), (100, rows), "{operator}");
    }
}

#[test]
fn the_greatest_value_is_right_where_it_lies_in_a_blob_file() {
    let here = Sandbox::new();
    let flags = "--merge_operator=max --enable_blob_files --min_blob_size=0 --num=100";
    let rows = merged(&here, "fillseq,flush,mergerandom", flags);
    here.ok("diff a merged");
    here.ok("adopt a");
    assert_eq!((rows.len(), here.exported("a")), (100, rows));
}

#[test]
fn operands_are_refused_if_the_options_lack_their_delimiter() {
    for benchmarks in ["mergerandom", "mergerandom,flush"] {
        let here = Sandbox::new();
        let rows = merged(&here, benchmarks, &appending(""));
        here.refuses_all("a", &["StringAppendOperator", "delimiter"]);
        here.ok("adopt merged");
        assert_eq!(here.exported("merged"), rows);
    }
}

#[test]
fn operands_are_refused_if_the_options_name_another_operator() {
    let here = Sandbox::new();
    here.bench("a", "mergerandom,flush", "--merge_operator=max");
    here.edit_options("a", "MaxOperator", "PutOperator");
    here.refuses_all("a", &["MaxOperator"]);
    here.bench("b", "mergerandom", "--merge_operator=max");
    here.edit_options("b", "MaxOperator", "nullptr");
    here.refuses_all("b", &["a merge operator that its options do not name"]);
}

#[test]
fn entities_are_neither_compared_nor_adopted() {
    for ending in ["db.close()", "crash(db)"] {
        let here = Sandbox::new();
        here.python(&format!(
            "db = Rdict('a', options())\n\
             db.create_column_family('plain', options()).put_entity(b'alan', [b''], [b'1912'])\n\
             db.put_entity(b'ada', [b'', b'city'], [b'1815', b'London'])\n{ending}"
        ));
        here.refuses_all("a", &["wide-column", "\"ada\""]);
        here.ok("adopt a --collection plain").says("1 record");
        here.fails("adopt a", &["wide-column"]);
        assert!(!here.ok("status a").says("plain").text().contains("default"));
    }
}

#[test]
fn an_entity_that_is_written_after_the_adoption_stops_syncs() {
    let here = Sandbox::new();
    here.python("make('a', ROWS)");
    here.ok("adopt a");
    here.ok("init b");
    here.python(
        "with by_latest_options('a') as db:\n db.put_entity(b'ada', [b'city'], [b'London'])",
    );
    assert!(here.run("sync a b").exits(2).stderr().contains("run verify"));
    here.fails("verify a --repair", &["wide-column"]);
}

#[test]
fn other_table_formats_are_refused() {
    let here = Sandbox::new();
    here.bench("plain", "fillseq,flush", "--use_plain_table --prefix_size=4 --mmap_read");
    here.bench("cuckoo", "fillseq,flush", "--use_cuckoo_table --mmap_read");
    here.refuses_all("plain", &["PlainTable"]);
    here.refuses_all("cuckoo", &["CuckooTable"]);

    // The tables themselves tell, whatever the options say.
    here.bench("usual", "flush", "");
    let usual = here.files_named("usual", "OPTIONS-").pop().unwrap();
    fs::copy(usual, here.path("cuckoo/OPTIONS-000099")).unwrap();
    here.refuses_all("cuckoo", &["cuckoo table format"]);
}

#[test]
fn an_option_that_is_unknown_or_changes_rows_is_refused_by_name() {
    let here = Sandbox::new();
    here.python("make('whole', ROWS)");
    for (old, new, phrase) in [
        ("best_efforts_recovery=false", "best_efforts_recovery=true", "best_efforts_recovery"),
        ("wal_filter=nullptr", "wal_filter=Replay", "log filter \"Replay\""),
        ("use_fsync=", "rows_elsewhere=true\n use_fsync=", "\"rows_elsewhere\""),
        ("num_levels=", "value_codec=rot13\n num_levels=", "\"value_codec\""),
        ("block_align=", "key_codec=rot13\n block_align=", "\"key_codec\""),
        ("[DBOptions]", "[CloudOptions]\n[DBOptions]", "\"CloudOptions\""),
    ] {
        here.shell("rm -rf a && cp -r whole a").exits(0);
        here.edit_options("a", old, new);
        here.refuses_all("a", &[phrase]);
    }
    here.edit_options("whole", "checksum=kXXH3", "checksum=kNew");
    here.refuses("adopt whole", &["checksum=kNew"]);
    here.edit_options("whole", "checksum=kNew", "checksum=kXXH3");
    // A value that bears on speed alone does not have to be understood.
    here.edit_options("whole", "compaction_pri=kMinOverlappingRatio", "compaction_pri=kNew");
    here.ok("adopt whole");
    assert_eq!(here.exported("whole"), rows(false));
}

#[test]
fn a_prepared_transaction_is_left_to_its_owner() {
    let here = Sandbox::new();
    let mut options = Options::default();
    options.create_if_missing(true);
    let db = TransactionDB::<MultiThreaded>::open(
        &options,
        &TransactionDBOptions::default(),
        here.path("a"),
    )
    .unwrap();
    let prepare = |name: &str| {
        let mut two_phases = TransactionOptions::default();
        two_phases.set_skip_prepare(false);
        let transaction = db.transaction_opt(&Default::default(), &two_phases);
        transaction.set_name(name.as_bytes()).unwrap();
        transaction.put(name, "row").unwrap();
        transaction.prepare().unwrap();
        transaction
    };
    prepare("done").commit().unwrap();
    here.shell("cp -r a committed").exits(0);
    let pending = prepare("pending");
    here.shell("cp -r a prepared").exits(0);
    pending.rollback().unwrap();

    here.ok("diff prepared committed");
    here.refuses("adopt prepared", &["prepared transaction \"pending\""]);
    here.ok("adopt committed");
    assert_eq!(here.records("committed"), ["done=row"]);
}
