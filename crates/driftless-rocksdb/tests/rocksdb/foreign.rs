//! Databases that another program made keep their options, or are refused untouched.

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use driftless::backend::{Backend, META_SPACE};
use driftless_rocksdb::rocksdb::{
    BlockBasedOptions, CompactionDecision, DBCompactionStyle, Options, SliceTransform,
};
use driftless_rocksdb::{Db, Error, RocksBackend, column_families};
use tempfile::tempdir;

use crate::{creating, files, keys, latest_options, put};

fn reversed(options: &mut Options) {
    options.set_comparator("reversed", Box::new(|a, b| b.cmp(a)));
}

#[test]
fn a_database_that_needs_its_owner_is_refused_untouched() {
    type Customise = fn(&mut Options);
    let cases: [(&str, Customise); 4] = [
        ("comparator \"reversed\"", reversed),
        ("merge operator \"sum\"", |options| {
            options.set_merge_operator_associative("sum", |_, _, _| None)
        }),
        ("compaction filter \"expiry\"", |options| {
            options.set_compaction_filter("expiry", |_, _, _| CompactionDecision::Keep);
        }),
        ("FIFO", |options| options.set_compaction_style(DBCompactionStyle::Fifo)),
    ];
    for (feature, customise) in cases {
        let dir = tempdir().unwrap();
        let mut options = Options::default();
        customise(&mut options);
        drop(Db::open_cf_with_opts(&creating(), &dir, [("odd: #1", options)]).unwrap());
        let before = files(&dir);
        let message = RocksBackend::open(&dir).unwrap_err().to_string();
        for part in [feature, "odd: #1", "RocksBackend::from_db"] {
            assert!(message.contains(part), "{message}");
        }
        assert!(column_families(&dir, []).is_err());
        assert!(files(&dir) == before);
    }
}

#[test]
fn a_database_with_a_ttl_or_without_options_is_refused() {
    let dir = tempdir().unwrap();
    Db::open_with_ttl(&creating(), &dir, Duration::from_secs(60)).unwrap().put("k", "v").unwrap();
    for opened in [RocksBackend::open(&dir), RocksBackend::open_secondary(&dir)] {
        assert!(opened.unwrap_err().to_string().contains("a TTL"));
    }
    for name in files(&dir).keys().filter(|name| name.to_str().unwrap().starts_with("OPTIONS")) {
        fs::remove_file(dir.path().join(name)).unwrap();
    }
    assert!(matches!(RocksBackend::open(&dir), Err(Error::NoOptions { .. })));
}

#[test]
fn options_and_column_families_outlast_a_visit() {
    let dir = tempdir().unwrap();
    let mut table = BlockBasedOptions::default();
    table.set_format_version(4);
    let mut options = creating();
    options.set_block_based_table_factory(&table);
    options.set_write_buffer_size(12_345_678);
    let families = ["default", "odd: #1"].map(|name| (name, options.clone()));
    drop(Db::open_cf_with_opts(&options, &dir, families).unwrap());
    let settings = || -> Vec<_> {
        let text = latest_options(&dir);
        let lines = text.lines().map(|line| line.trim().to_owned());
        lines.filter(|line| !line.is_empty() && !line.starts_with('#')).collect()
    };
    let before = settings();

    let backend = RocksBackend::open_existing(&dir).unwrap();
    put(&backend, META_SPACE, b"k").unwrap();
    put(&backend, "odd: #1", b"k").unwrap();
    // RocksDB's own file shows what is in force.
    let is_in_force =
        |text: &String| text.contains("db_host_id=driftless") && text.contains(META_SPACE);
    let mut texts =
        files(&dir).into_iter().filter(|(name, _)| name.to_str().unwrap().starts_with("OPTIONS"));
    let in_force =
        texts.find_map(|(_, bytes)| String::from_utf8(bytes).ok().filter(is_in_force)).unwrap();
    assert_eq!(in_force.matches("write_buffer_size=12345678").count(), 2);
    assert_eq!(in_force.matches(" format_version=4").count(), 3);
    drop(backend);

    driftless::detach(&RocksBackend::open_existing(&dir).unwrap()).unwrap();
    assert_eq!(settings(), before);
    assert!(files(&dir).keys().all(|name| !name.to_str().unwrap().contains("driftless")));
    assert_eq!(keys(&RocksBackend::open(&dir).unwrap(), "odd: #1", b"").unwrap(), [b"k"]);
}

#[test]
fn a_copy_does_not_take_the_log_of_its_original() {
    let (original, copy) = (tempdir().unwrap(), tempdir().unwrap());
    Db::open(&creating(), &original).unwrap().put("k", "v").unwrap();
    // Old versions of RocksDB always wrote the directory here.
    let with_log_directory = format!("[DBOptions]\n  wal_dir={}", original.path().display());
    let before = files(&original);
    for (name, mut bytes) in before.clone() {
        if name.to_str().unwrap().starts_with("OPTIONS") {
            bytes = String::from_utf8(bytes)
                .unwrap()
                .replace("[DBOptions]", &with_log_directory)
                .into();
        }
        fs::write(copy.path().join(name), bytes).unwrap();
    }
    assert_eq!(keys(&RocksBackend::open(&copy).unwrap(), "default", b"").unwrap(), [b"k"]);
    assert!(files(&original) == before);
}

#[test]
fn scans_cross_the_prefixes_of_a_prefix_extractor() {
    let dir = tempdir().unwrap();
    let mut table = BlockBasedOptions::default();
    table.set_bloom_filter(10.0, false);
    let mut options = creating();
    options.set_block_based_table_factory(&table);
    options.set_prefix_extractor(SliceTransform::create_fixed_prefix(2));
    options.set_memtable_prefix_bloom_ratio(0.1);
    let backend = RocksBackend::from_db(Arc::new(Db::open(&options, &dir).unwrap()));
    put(&backend, "default", b"bb1").unwrap();
    backend.db().flush().unwrap();
    put(&backend, "default", b"cc1").unwrap();
    assert_eq!(keys(&backend, "default", b"aa0").unwrap(), [b"bb1", b"cc1"]);
    assert_eq!(backend.sequence_number(), None);
}

#[test]
fn a_wrapped_column_family_in_another_order_takes_writes_and_refuses_scans() {
    let dir = tempdir().unwrap();
    let backend = RocksBackend::from_db(Arc::new(Db::open(&creating(), &dir).unwrap()));
    let mut options = Options::default();
    reversed(&mut options);
    backend.db().create_cf("reversed", &options).unwrap();
    put(&backend, "reversed", b"a").unwrap();
    put(&backend, "reversed", b"b").unwrap();
    let values = backend.get_many(&backend.open_space("reversed").unwrap(), &[b"a", b"b"]).unwrap();
    assert!(values.iter().all(Option::is_some));
    assert!(keys(&backend, "reversed", b"").unwrap_err().to_string().contains("byte order"));
}
