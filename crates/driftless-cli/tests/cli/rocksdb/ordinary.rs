//! Ordinary databases work, and their owners can open them afterwards.

use std::fs;

use super::owners::{counts, rows};
use crate::support::Sandbox;

#[test]
fn every_compression_is_read_and_written() {
    let here = Sandbox::new();
    here.bench("plain", "fillseq", "--value_size=100");
    let mut rows = here.scan("plain");
    rows.insert("newer".into(), "row".into());
    for name in ["snappy", "zlib", "bzip2", "lz4", "lz4hc", "zstd"] {
        let flags = format!("--value_size=100 --compression_type={name}");
        here.bench(name, "fillseq,flush", &flags);
        here.ok(&format!("diff {name} plain"));
        for line in ["adopt DIR", "put DIR newer row", "detach DIR"] {
            here.ok(&line.replace("DIR", name));
        }
        assert_eq!(here.scan(name), rows, "{name}");
    }
}

#[test]
fn zlib_is_written_only_for_an_owner_that_is_seen_to_use_it() {
    let here = Sandbox::new();
    // rocksdict takes the option, but can neither write nor read zlib.
    here.python("make('a', ROWS, compression_type=DBCompressionType.zlib())");
    here.bench("b", "fillseq,flush", "--value_size=100 --compression_type=zlib");
    let (long, mut rows) = ("row ".repeat(20_000), rows(false));
    let table_bytes = |dir| -> u64 {
        here.files_named(dir, ".sst").iter().map(|table| table.metadata().unwrap().len()).sum()
    };
    for (dir, is_compressed) in [("a", false), ("b", true)] {
        let before = table_bytes(dir);
        for line in ["adopt DIR", &format!("put DIR long '{long}'"), "detach DIR"] {
            here.ok(&line.replace("DIR", dir));
        }
        assert_eq!(table_bytes(dir) < before + 40_000, is_compressed);
    }
    rows.insert("long".into(), long.into());
    assert!(here.python("show(by_latest_options('a'))") == rows);
}

#[test]
fn statistics_are_not_rewritten_in_a_format_that_their_owner_lacks() {
    let here = Sandbox::new();
    here.bench("a", "fillseq", "--persist_stats_to_disk");
    here.bench("b", "fillseq", "");
    here.ok("diff a b");
    here.refuses("adopt a", &["persist_stats_to_disk"]);
}

#[test]
fn a_diff_ends_on_recycled_logs() {
    let here = Sandbox::new();
    here.python(
        "make('a', *[ROWS] * 4, recycle_log_file_num=2)\nmake('b', ROWS, {b'newer': b'row'})",
    );
    assert_eq!(counts(&here.run("diff a b --json").exits(1)), [0, 1, 0]);
}

#[test]
fn more_tables_than_descriptors_are_read() {
    let here = Sandbox::new();
    here.python(
        "rows = {b'%05d' % n: bytes(5000) for n in range(300)}\n\
         make('a', rows, rows, target_file_size_base=1, compression_type=DBCompressionType.none())\n\
         with by_latest_options('a') as db:\n db.compact_range(None, None)",
    );
    assert!(here.files_named("a", ".sst").len() > 128);
    here.shell("cp -r a b && ulimit -n 128 && driftless diff a b && driftless adopt a").exits(0);
}

#[test]
fn an_owner_with_four_levels_opens_by_its_options_while_driftless_is_attached() {
    let here = Sandbox::new();
    here.python("make('a', ROWS, num_levels=4)");
    here.ok("adopt a");
    // Each leaves small tables, which are compacted into the last level.
    (0..20).for_each(|_| drop(here.ok("put a newer row")));
    assert_eq!(here.python("show(by_latest_options('a'))"), rows(true));
}

#[test]
fn an_owner_with_four_levels_opens_a_column_family_that_a_sync_made() {
    let here = Sandbox::new();
    here.python("make('a', ROWS, num_levels=4)");
    here.ok("adopt a");
    here.ok("init b --collection users");
    for turn in 0..12 {
        here.ok(&format!("put b {turn} row --collection users"));
        here.ok("sync a b");
    }
    here.ok("detach a");
    assert_eq!(here.python("show(by_latest_options('a'))"), rows(false));
    let users = "users = by_latest_options('a').get_column_family('users')\n\
                 assert any(table['level'] == 3 for table in users.live_files())\nshow(users)";
    assert_eq!(here.python(users).len(), 12);
}

#[test]
fn the_owners_options_outlive_kills_just_after_openings() {
    let here = Sandbox::new();
    here.bench("a", "fillseq", "--write_buffer_size=12345678");
    let rows = here.scan("a");
    here.ok("adopt a");
    for _ in 0..3 {
        // This is the file that each opening ends by putting back.
        fs::remove_file(here.files_named("a", "OPTIONS-").pop().unwrap()).unwrap();
        here.ok("status a");
    }
    here.ok("detach a");
    let options = fs::read_to_string(here.files_named("a", "OPTIONS-").pop().unwrap()).unwrap();
    assert!(options.contains("write_buffer_size=12345678") && !options.contains("driftless"));
    assert_eq!(here.scan("a"), rows);
}
