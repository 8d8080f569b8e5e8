//! Transactions of both kinds.

use std::sync::Arc;
use std::thread;

use driftless::backend::MemoryBackend;
use driftless::{Collection, LogIndex, Replica, Status, SyncOptions};
use driftless_rocksdb::rocksdb::{
    ErrorKind, MultiThreaded, OptimisticTransactionDB, Transaction, TransactionDB,
    TransactionDBOptions, TransactionOptions, WriteOptions,
};
use driftless_rocksdb::{Database, Tracker, WriteError};
use fastrand::Rng;

use super::{Log, adopt_all, assert_clean, families, options};

type Locking = TransactionDB<MultiThreaded>;
type Optimistic = OptimisticTransactionDB<MultiThreaded>;

fn locking(path: &std::path::Path) -> Tracker<Locking> {
    let mut locks = TransactionDBOptions::default();
    locks.set_default_lock_timeout(20);
    let db = Locking::open_cf_descriptors(&options(Log::On), &locks, path, families(path));
    Tracker::open(Arc::new(db.unwrap())).unwrap()
}

fn optimistic(path: &std::path::Path) -> Tracker<Optimistic> {
    let db = Optimistic::open_cf_descriptors(&options(Log::On), path, families(path));
    Tracker::open(Arc::new(db.unwrap())).unwrap()
}

fn statuses(collections: &[Collection; 3]) -> [Status; 3] {
    collections.each_ref().map(|one| one.status().unwrap())
}

/// Threads move money between a few accounts, with merges and savepoints beside it.
fn transfers<D: Database>(tracker: &Tracker<D>, begin: impl Fn(&D) -> Transaction<'_, D> + Sync) {
    let collections = adopt_all(tracker.replica());
    let accounts = ["a/1", "a/2", "b/1", "node/1"];
    let transfer = |rng: &mut Rng| -> Result<(), WriteError> {
        let transaction = begin(tracker.db());
        let first = rng.usize(..3);
        for (account, change) in [(accounts[first], 1), (accounts[rng.usize(first + 1..4)], -1)] {
            let old = transaction.get_for_update(account, true).map_err(WriteError::Engine)?;
            let old = old.map_or(0, |bytes| i64::from_le_bytes(bytes.try_into().unwrap()));
            transaction.put(account, (old + change).to_le_bytes()).map_err(WriteError::Engine)?;
        }
        transaction.merge(format!("b/ledger {first}"), "+").map_err(WriteError::Engine)?;
        transaction.set_savepoint();
        transaction.put(format!("a/never {}", rng.u64(..)), "").unwrap();
        transaction.rollback_to_savepoint().unwrap();
        if rng.u8(..10) == 0 {
            transaction.rollback().map_err(WriteError::Engine)
        } else {
            tracker.commit(transaction)
        }
    };
    thread::scope(|scope| {
        for seed in 0..3 {
            scope.spawn(move || {
                let mut rng = Rng::with_seed(seed);
                let errors = (0..300).filter_map(|_| transfer(&mut rng).err());
                errors.for_each(|error| assert!(matches!(error, WriteError::Engine(_)), "{error}"));
            });
        }
    });
    collections.iter().for_each(assert_clean);
    assert_eq!(statuses(&collections).map(|status| status.records()), [2, 4, 0]);
    let balance = |account| begin(tracker.db()).get(account).unwrap().unwrap().try_into().unwrap();
    assert_eq!(accounts.map(balance).map(i64::from_le_bytes).iter().sum::<i64>(), 0);
}

#[test]
fn concurrent_transactions_of_either_kind_equal_a_recount() {
    let dirs = [(); 2].map(|()| tempfile::tempdir().unwrap());
    transfers(&locking(dirs[0].path()), Locking::transaction);
    transfers(&optimistic(dirs[1].path()), Optimistic::transaction);
}

#[test]
fn a_transaction_in_conflict_leaves_no_trace() {
    let dir = tempfile::tempdir().unwrap();
    let tracker = optimistic(dir.path());
    let collections = adopt_all(tracker.replica());
    let [first, second] = ["first", "second"].map(|value| {
        let transaction = tracker.db().transaction();
        transaction.put("b/1", value).unwrap();
        transaction.put(format!("a/{value}"), "").unwrap();
        transaction
    });
    tracker.at(LogIndex::new(1)).commit(first).unwrap();
    let before = (statuses(&collections), tracker.db().latest_sequence_number());
    let error = tracker.at(LogIndex::new(2)).commit(second).unwrap_err();
    assert!(matches!(&error, WriteError::Engine(own) if own.kind() == ErrorKind::Busy), "{error}");
    assert_eq!((statuses(&collections), tracker.db().latest_sequence_number()), before);
    assert_eq!(tracker.replica().log_index().unwrap(), Some(LogIndex::new(1)));
    collections[1].put("b/2", "the replica goes on").unwrap();
    collections.iter().for_each(assert_clean);
}

#[test]
fn a_row_that_a_transaction_has_locked_is_left_for_the_next_sync() {
    let dir = tempfile::tempdir().unwrap();
    let (tracker, peer) = (locking(dir.path()), Replica::open(MemoryBackend::new()).unwrap());
    let (ours, theirs) = (adopt_all(tracker.replica()), adopt_all(&peer));
    theirs[1].put("b/1", "the peer's").unwrap();
    let transaction = tracker.db().transaction();
    transaction.get_for_update("b/1", true).unwrap();
    let sync = || tracker.replica().sync_with(&peer, &SyncOptions::default()).unwrap();
    assert_eq!(sync().refused(), 1);
    tracker.commit(transaction).unwrap();
    assert_eq!(sync().pulled(), 1);
    assert_clean(&ours[1]);
}

#[test]
fn a_prepared_transaction_is_refused() {
    let dir = tempfile::tempdir().unwrap();
    let tracker = locking(dir.path());
    let collections = adopt_all(tracker.replica());
    let transaction =
        tracker.db().transaction_opt(&WriteOptions::default(), &TransactionOptions::default());
    transaction.set_name(b"first").unwrap();
    transaction.put("a/1", "").unwrap();
    transaction.prepare().unwrap();
    assert!(matches!(tracker.commit(transaction), Err(WriteError::NotUnderstood(_))));
    assert_eq!(collections[0].get("a/1").unwrap(), None);
}
