//! An application's own batches and transactions on sled, and changes in bulk on any engine. Those
//! of RocksDB are tested with its adapter.

use std::thread;

use driftless::backend::{BackendError, Declined};
use driftless::{ErrorKind, KeyScope, LogIndex, Mode, Replica, Settings};
use driftless_sled::sled::transaction::{ConflictableTransactionError, abort};
use driftless_sled::{Batch, Tracker, sled};
use driftless_tests::{Disk, Writes, assert_clean, contents, fill, key};
use fastrand::Rng;

fn number(bytes: Option<sled::IVec>) -> i64 {
    bytes.map_or(0, |bytes| i64::from_le_bytes(bytes.as_ref().try_into().unwrap()))
}

#[test]
fn batches_and_transactions_on_sled_equal_a_recount_and_lose_no_update() {
    let db = sled::Config::new().temporary(true).open().unwrap();
    let (accounts, totals) = (db.open_tree("accounts").unwrap(), db.open_tree("totals").unwrap());
    let tracker = Tracker::open(db).unwrap();
    let settings = Settings::default().keys(KeyScope::all().exclude_prefix("9"));
    let tracked = tracker.replica().create_collection("accounts", &settings).unwrap();
    tracked.put("first", "").unwrap();
    let snapshot = tracker.replica().snapshot().unwrap();
    let add = |amount: i64, account: String| {
        tracker.transaction([&accounts, &totals], |[accounts, totals]| {
            accounts
                .insert(&*account, &(number(accounts.get(&account)?) + amount).to_le_bytes())?;
            totals.insert("all", &(number(totals.get("all")?) + amount).to_le_bytes())?;
            if amount == 0 { abort("nothing to add") } else { Ok(amount) }
        })
    };
    let added: i64 = thread::scope(|scope| {
        let threads = [0, 1, 2].map(|seed| {
            let (add, tracker, accounts, totals) = (&add, &tracker, &accounts, &totals);
            scope.spawn(move || {
                let mut rng = Rng::with_seed(seed);
                let mut step = |index| {
                    let mut batch = Batch::default();
                    batch.insert(&*format!("{} note", rng.u8(..10)), "x");
                    batch.remove(&*format!("{} note", rng.u8(..10)));
                    let tracker =
                        if rng.bool() { tracker.at(LogIndex::new(index)) } else { tracker.clone() };
                    tracker.apply_batch(accounts, batch).unwrap();
                    // A write that is not handed over, to a row that the transactions read.
                    totals
                        .update_and_fetch("all", |old| {
                            Some((number(old.map(Into::into)) + 1).to_le_bytes().to_vec())
                        })
                        .unwrap();
                    add(rng.i64(0..5), rng.u8(..10).to_string()).unwrap().unwrap_or(0)
                };
                (0..150).map(&mut step).sum::<i64>()
            })
        });
        threads.map(|thread| thread.join().unwrap()).iter().sum()
    });
    let balances = (0..10).map(|account| number(accounts.get(account.to_string()).unwrap()));
    assert_eq!((balances.sum::<i64>(), number(totals.get("all").unwrap())), (added, added + 450));
    assert_clean(&tracked);
    assert!(tracker.replica().log_index().unwrap().is_some());
    assert_eq!(contents(&snapshot.collection("accounts").unwrap()).len(), 1);

    let before = tracked.status().unwrap();
    let aborted = tracker.transaction([&accounts], |[accounts]| {
        accounts.remove("first")?;
        Err::<(), _>(ConflictableTransactionError::Abort(7))
    });
    assert_eq!((aborted.unwrap(), tracked.status().unwrap()), (Err(7), before));
}

#[test]
fn a_declined_write_leaves_no_trace_even_where_its_journal_row_went_first() {
    for writes in [Writes::Atomic, Writes::Ordered] {
        let disk = Disk::new(writes);
        let replica = Replica::open(disk.clone()).unwrap();
        let users = replica.collection("users").unwrap();
        users.put("ada", "1815").unwrap();
        let before = users.version("ada").unwrap();
        let mut changes = replica.hand_over().unwrap();
        let space = changes.space("users").unwrap();
        changes.put(space, b"ada", b"1815").unwrap();
        let error = changes.commit(|_| Err(Declined("in conflict".into()).into())).unwrap_err();
        assert_eq!((error.kind(), users.version("ada").unwrap()), (ErrorKind::Backend, before));
        users.put("alan", "1912").unwrap();
        let crashed = Replica::open(disk.image(0)).unwrap().collection("users").unwrap();
        assert_eq!(crashed.status().unwrap(), users.status().unwrap());
    }
}

/// A merge, whose result only the engine knows, and a change in bulk, cut at every step.
#[test]
fn a_crash_in_a_change_whose_rows_are_read_afterwards_leaves_digests_equal_to_a_recount() {
    for (writes, steps) in [Writes::Atomic, Writes::Ordered]
        .into_iter()
        .flat_map(|one| (0..14).map(move |steps| (one, steps)))
    {
        let disk = Disk::new(writes);
        let replica = Replica::open(disk.clone()).unwrap();
        let users = replica.create_collection("users", &Settings::new(Mode::Versioned)).unwrap();
        fill(&replica, &users, 0..1500);
        disk.fill_up_after(steps);
        let merge = || {
            let mut changes = replica.hand_over()?;
            let space = changes.space("users")?;
            changes.merge(space, &key(0))?;
            changes.commit(|own| disk.commit("users", &[(&key(0), Some(b"merged"))], own))
        };
        let ingest = || -> Result<(), BackendError> {
            let keys: Vec<_> = (100..1400).map(key).collect();
            let gone = keys.iter().map(|key| (&key[..], None));
            disk.commit(
                "users",
                &gone.chain([(&b"new"[..], Some(&b""[..]))]).collect::<Vec<_>>(),
                &[],
            )
        };
        let deleted = [(&key(100)[..], &key(1400)[..])];
        let outcome = merge().and_then(|()| {
            replica.change_in_bulk("users", &deleted, ingest, |touched| Ok(touched.key(b"new")?))
        });
        assert!(outcome.is_ok() || steps < 13, "it takes more steps than were tried");
        let reopened = Replica::open(disk.image(0)).unwrap().collection("users").unwrap();
        assert_clean(&reopened);
        let status = reopened.status().unwrap();
        assert!(!status.needs_verify() && [1500, 201].contains(&status.records()), "{status:?}");
        if outcome.is_ok() {
            assert_eq!((users.status().unwrap(), status.records()), (status, 201));
        }
    }
}
