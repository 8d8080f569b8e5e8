//! RocksDB handles that their hosts opened, with their own options, and go on using.

use std::path::Path;
use std::sync::Arc;

use driftless::backend::Backend;
use driftless::{Mode, Remedy, Replica, Settings, SyncOptions, VerifyOptions};
use driftless_rocksdb::rocksdb::{
    ColumnFamilyDescriptor, CompactionDecision, DBWithThreadMode, MergeOperands, MultiThreaded,
    OptimisticTransactionDB, Options, SingleThreaded, SstFileWriter, TransactionDB,
};
use driftless_rocksdb::{Db, Error, RocksBackend, column_families, create_own_column_families};
use driftless_tests::{Node, assert_clean, assert_equal, contents, key, value};
use tempfile::tempdir;

use crate::support::{adopt, files, numbered, read_bare, use_wrapped};

fn creating() -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options
}

fn families(path: &Path, users: Options) -> Vec<ColumnFamilyDescriptor> {
    column_families(path, [ColumnFamilyDescriptor::new("users", users)]).unwrap()
}

/// Opens a database in the mode that can create column families while it is shared, or in the
/// other, where its host does that beforehand.
macro_rules! open {
    (MultiThreaded, $open:expr) => {
        $open.unwrap()
    };
    (SingleThreaded, $open:expr) => {{
        let mut db = $open.unwrap();
        create_own_column_families(&mut db).unwrap();
        for name in ["log", "new"] {
            if db.cf_handle(name).is_none() {
                db.create_cf(name, &Options::default()).unwrap();
            }
        }
        db
    }};
}

/// The types share their methods' names, and no trait.
macro_rules! wraps {
    ($($test:ident: $kind:ident<$mode:ident> $(, $locking:expr)?;)*) => {$(
        #[test]
        fn $test() {
            let dir = tempdir().unwrap();
            let open = || {
                let families = families(dir.path(), Options::default());
                let db = $kind::<$mode>::open_cf_descriptors(&creating(), $($locking,)? &dir, families);
                Arc::new(open!($mode, db))
            };
            {
                let db = open();
                let family = |name| db.cf_handle(name).unwrap();
                (0..100).for_each(|n| db.put_cf(&family("users"), key(n), value(n)).unwrap());
                use_wrapped(|| RocksBackend::from_db(Arc::clone(&db)));
                assert_eq!(db.get_cf(&family("users"), key(150)).unwrap(), Some(value(150)));
                assert_eq!(db.get_cf(&family("log"), "last").unwrap().unwrap(), b"delete");
            }
            use_again(RocksBackend::from_db(open()));
        }
    )*};
}

wraps! {
    a_plain_database_is_wrapped: DBWithThreadMode<MultiThreaded>;
    a_transaction_database_is_wrapped: TransactionDB<MultiThreaded>, &Default::default();
    an_optimistic_database_is_wrapped: OptimisticTransactionDB<MultiThreaded>;
    a_single_threaded_plain_database_is_wrapped: DBWithThreadMode<SingleThreaded>;
    a_single_threaded_transaction_database_is_wrapped: TransactionDB<SingleThreaded>, &Default::default();
    a_single_threaded_optimistic_database_is_wrapped: OptimisticTransactionDB<SingleThreaded>;
}

/// Finds what [`use_wrapped`] left, drops a collection, and detaches.
fn use_again(backend: impl Backend + Clone) {
    let replica = Replica::open(backend.clone()).unwrap();
    assert_clean(&replica.collection("users").unwrap());
    assert_eq!(contents(&replica.collection("new").unwrap()).len(), 1);
    replica.drop_collection("new").unwrap();
    drop(replica);

    driftless::detach(&backend).unwrap();
    let mut spaces = read_bare(&backend);
    spaces.retain(|_, rows| !rows.is_empty());
    assert!(spaces.keys().eq(["log", "users"]));
    assert_eq!(spaces["users"], numbered(1..200));
}

#[test]
fn a_single_threaded_handle_says_which_column_family_it_lacks() {
    let dir = tempdir().unwrap();
    let mut db = Arc::new(DBWithThreadMode::<SingleThreaded>::open(&creating(), &dir).unwrap());
    let unprepared = Replica::open(RocksBackend::from_db(Arc::clone(&db))).unwrap_err();
    assert!(unprepared.to_string().contains("create_own_column_families"), "{unprepared}");

    create_own_column_families(Arc::get_mut(&mut db).unwrap()).unwrap();
    let replica = Replica::open(RocksBackend::from_db(db)).unwrap();
    let unknown = replica.sync_with(&Node::holding(0..1).replica, &SyncOptions::default());
    assert!(unknown.unwrap_err().to_string().contains("\"users\" is missing"));
    replica.collection("default").unwrap().put("key", "value").unwrap();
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
    let users = adopt(&replica, "users", Mode::Content);
    let peer = Node::new(Mode::Content);
    replica.sync_with(&peer.replica, &SyncOptions::default()).unwrap();
    assert_eq!(peer.users.get("key").unwrap().unwrap(), b"ab");
    assert_clean(&users);
}

#[test]
fn a_column_family_in_another_order_is_tracked_beside_the_rest() {
    let dir = tempdir().unwrap();
    let mut options = Options::default();
    options.set_comparator("reversed", Box::new(|a, b| b.cmp(a)));
    let replica = Replica::open(RocksBackend::from_db(open_with(dir.path(), options))).unwrap();
    let users = replica.begin_adoption("users", &Settings::default()).unwrap();
    ["ada", "bob"].into_iter().for_each(|key| users.put(key, "").unwrap());
    assert!(users.iter(..).map(|row| row.unwrap().0).eq([b"bob", b"ada"]));
    assert_clean(&users);
    replica.collection("other").unwrap().put("key", "value").unwrap();
    assert_eq!(replica.untracked_spaces().unwrap(), ["default"]);
}

#[test]
fn a_detach_through_the_hosts_handle_removes_what_an_adoption_by_path_left() {
    let dir = tempdir().unwrap();
    let is_ours = |path: &Path| path.file_name().unwrap().to_string_lossy().contains("driftless");
    let our_files = || files(dir.path()).keys().filter(|path| is_ours(path)).count();
    drop(open_with(dir.path(), Options::default()));
    adopt(&Replica::open(RocksBackend::open(&dir).unwrap()).unwrap(), "users", Mode::Content);
    assert_eq!(our_files(), 2);

    let backend = RocksBackend::from_db(open_with(dir.path(), Options::default()));
    driftless::detach(&backend).unwrap();
    assert_eq!(
        (our_files(), backend.spaces().unwrap()),
        (0, vec!["default".into(), "users".into()])
    );
}
