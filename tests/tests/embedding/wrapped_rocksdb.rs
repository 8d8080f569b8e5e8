//! RocksDB handles that their hosts opened, with their own options, and go on using.

use std::path::Path;
use std::sync::Arc;

use driftless::{Mode, Remedy, Replica, Settings, SyncOptions, VerifyOptions};
use driftless_rocksdb::rocksdb::{
    ColumnFamilyDescriptor, CompactionDecision, MergeOperands, MultiThreaded,
    OptimisticTransactionDB, Options, SstFileWriter, TransactionDB,
};
use driftless_rocksdb::{Db, Error, RocksBackend, column_families};
use driftless_tests::{Node, assert_clean, assert_equal, contents, key, value};
use tempfile::tempdir;

use crate::support::{files, numbered, use_wrapped};

fn creating() -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options
}

fn families(path: &Path, users: Options) -> Vec<ColumnFamilyDescriptor> {
    column_families(path, [ColumnFamilyDescriptor::new("users", users)]).unwrap()
}

/// The types share their methods' names, and no trait.
macro_rules! wraps {
    ($($test:ident: $open:expr;)*) => {$(
        #[test]
        fn $test() {
            let dir = tempdir().unwrap();
            let open = || Arc::new($open(dir.path(), families(dir.path(), Options::default())).unwrap());
            {
                let db = open();
                let users = db.cf_handle("users").unwrap();
                (0..100).for_each(|n| db.put_cf(&users, key(n), value(n)).unwrap());
                use_wrapped(RocksBackend::from_db(Arc::clone(&db)));
                assert_eq!(db.get_cf(&users, key(150)).unwrap(), Some(value(150)));
                assert_eq!(db.get_cf(&db.cf_handle("log").unwrap(), "last").unwrap().unwrap(), b"delete");
            }
            let replica = Replica::open(RocksBackend::from_db(open())).unwrap();
            let users = replica.collection("users").unwrap();
            assert_eq!(contents(&users), numbered(1..200));
            assert_clean(&users);
            assert_eq!(contents(&replica.collection("new").unwrap()).len(), 1);
        }
    )*};
}

wraps! {
    a_plain_database_is_wrapped: |path, families| Db::open_cf_descriptors(&creating(), path, families);
    a_transaction_database_is_wrapped: |path, families| {
        let locking = Default::default();
        TransactionDB::<MultiThreaded>::open_cf_descriptors(&creating(), &locking, path, families)
    };
    an_optimistic_transaction_database_is_wrapped: |path, families| {
        OptimisticTransactionDB::<MultiThreaded>::open_cf_descriptors(&creating(), path, families)
    };
}

fn append(_: &[u8], old: Option<&[u8]>, operands: &MergeOperands) -> Option<Vec<u8>> {
    Some(old.into_iter().chain(operands).flatten().copied().collect())
}

fn open_with(path: &Path, users: Options) -> Arc<Db> {
    Arc::new(Db::open_cf_descriptors(&creating(), path, families(path, users)).unwrap())
}

#[test]
fn rows_that_were_merged_ingested_or_expired_sync_once_they_are_reindexed() {
    let dir = tempdir().unwrap();
    let mut options = Options::default();
    options.set_merge_operator_associative("append", append);
    options.set_compaction_filter("expiry", |_, _, value| match value {
        b"expired" => CompactionDecision::Remove,
        _ => CompactionDecision::Keep,
    });
    let db = open_with(&dir.path().join("db"), options.clone());
    let family = db.cf_handle("users").unwrap();
    let host = Node::on(Replica::open(RocksBackend::from_db(db.clone())).unwrap(), Mode::Versioned);
    let peer = Node::new(Mode::Versioned);
    host.fill(0..10);
    host.users.put(key(1), "expired").unwrap();
    host.sync(&peer, SyncOptions::default());

    db.merge_cf(&family, key(0), "!").unwrap();
    db.compact_range_cf(&family, None::<&[u8]>, None::<&[u8]>);
    assert_eq!(
        [0, 1, 2].map(|number| host.users.reindex(key(number)).unwrap()),
        [true, true, false]
    );
    assert_eq!(host.sync(&peer, SyncOptions::default()).pushed(), 2);

    // Where the host does not know the keys, a verification finds them.
    let (table, mut writer) = (dir.path().join("table.sst"), SstFileWriter::create(&options));
    writer.open(&table).unwrap();
    (100..150).for_each(|number| writer.put(key(number), value(number)).unwrap());
    writer.finish().unwrap();
    db.ingest_external_file_cf(&family, vec![table]).unwrap();
    let found = host.users.verify(&VerifyOptions::default().remedy(Remedy::Repair)).unwrap();
    assert_eq!((found.mismatches(), host.sync(&peer, SyncOptions::default()).pushed()), (50, 50));
    assert_equal(&host.users, &peer.users);
}

#[test]
fn a_database_with_a_merge_operator_is_refused_by_path_and_adopted_through_its_handle() {
    let dir = tempdir().unwrap();
    let mut options = Options::default();
    options.set_merge_operator_associative("append", append);
    let db = open_with(dir.path(), options.clone());
    ["a", "b"]
        .iter()
        .for_each(|part| db.merge_cf(&db.cf_handle("users").unwrap(), "key", part).unwrap());
    drop(db);

    let before = files(dir.path());
    for opened in [RocksBackend::open(&dir), RocksBackend::open_secondary(&dir)] {
        assert!(matches!(opened, Err(Error::NeedsOwner { .. })));
    }
    assert!(files(dir.path()) == before);

    let replica = Replica::open(RocksBackend::from_db(open_with(dir.path(), options))).unwrap();
    let users = crate::support::adopt(&replica, "users", Mode::Content);
    let peer = Node::new(Mode::Content);
    replica.sync_with(&peer.replica, &SyncOptions::default()).unwrap();
    assert_eq!(peer.users.get("key").unwrap().unwrap(), b"ab");
    assert_clean(&users);
}

#[test]
fn a_column_family_in_another_order_is_never_tracked_and_does_not_stop_the_rest() {
    let dir = tempdir().unwrap();
    let mut options = Options::default();
    options.set_comparator("reversed", Box::new(|a, b| b.cmp(a)));
    let replica = Replica::open(RocksBackend::from_db(open_with(dir.path(), options))).unwrap();
    let error = replica.begin_adoption("users", &Settings::default()).unwrap_err();
    assert!(error.to_string().contains("custom comparator"), "{error}");
    replica.collection("other").unwrap().put("key", "value").unwrap();
    assert_eq!(replica.untracked_spaces().unwrap(), ["default", "users"]);
}
