//! Each thing that goes around the log is followed, counted and explained, and reads little.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use driftless::{KeyScope, Mode, Replica, Settings, SummaryKind, SyncOptions, VerifyOptions};
use driftless_rocksdb::FollowOptions;
use driftless_rocksdb::rocksdb::compaction_filter::Decision;
use driftless_rocksdb::rocksdb::{MultiThreaded, TransactionDB, TransactionDBOptions};

use super::owner::{Owner, key, unlogged};
use super::{assert_level, empty, roots, scanned};
use crate::{creating, files};

const ROWS: u32 = 5000;

/// An owner whose rows are in one table, and its follower, which is level.
fn pair(owner: Owner) -> (Owner, Replica) {
    owner.put(0..ROWS, "first");
    owner.compact("default");
    let follower = owner.follow();
    assert_level(&follower, &owner.path());
    (owner, follower)
}

/// Catches up, and gives how many rows that read, with the causes if it counted a reread.
#[track_caller]
fn catch_up(follower: &Replica, owner: &Owner) -> (u64, String) {
    let (before, mut read) = (follower.following().unwrap().rereads, 0);
    let count = |rows| {
        read = rows;
        ControlFlow::Continue(())
    };
    follower.catch_up_with(count).unwrap();
    assert_eq!(roots(follower), roots(&scanned(&owner.path())));
    let after = follower.following().unwrap();
    (read, if after.rereads > before { after.reread_causes.join("; ") } else { String::new() })
}

#[test]
fn the_log_alone_suffices_through_flushes_compactions_and_pauses_of_the_follower() {
    for options in [
        "",
        "WAL_ttl_seconds=3600",
        "recycle_log_file_num=1;wal_recovery_mode=kPointInTimeRecovery",
    ] {
        let (owner, mut follower) = pair(Owner::new(options));
        for round in 0..4 {
            owner.put(round * 10..round * 10 + 10, "second");
            owner.db().delete(key(1000 + round)).unwrap();
            // With an archive, the follower need not even see a log before its flush.
            let unseen = if options.contains("ttl") { 11 } else { 0 };
            if unseen == 0 {
                assert_eq!(catch_up(&follower, &owner), (11, String::new()), "{options}");
            }
            follower.close().unwrap();
            owner.compact("default");
            follower = FollowOptions::default().open(owner.follower_path()).unwrap();
            assert_eq!(catch_up(&follower, &owner).0, unseen, "{options}");
            assert_eq!(follower.following().unwrap().rereads, 0);
        }
        let index = follower.log_index().unwrap().unwrap();
        assert_eq!(index.number(), owner.db().latest_sequence_number());
    }
}

#[test]
fn what_the_log_does_not_tell_is_read_again_without_the_rest() {
    type Deed = fn(&mut Owner);
    let deeds: [(&str, Deed); 8] = [
        ("merges", |owner| owner.db().merge(key(7), "merged").unwrap()),
        ("range deletions", |owner| {
            owner.db().delete_range_cf(&owner.family("default"), key(10), key(60)).unwrap();
        }),
        ("a gap", |owner| {
            owner.db().delete_opt(key(100), &unlogged()).unwrap();
            owner.db().put_opt(key(ROWS - 1), "unlogged", &unlogged()).unwrap();
            owner.db().flush().unwrap();
        }),
        ("a gap", |owner| {
            // No follower sees the second of these logs.
            for number in [200, 4000] {
                owner.put([number], "in a log that is gone");
                owner.db().flush().unwrap();
            }
        }),
        ("ingested", |owner| owner.ingest("default", [(key(3), None), (key(4000), Some(vec![1]))])),
        ("a new column family", |owner| {
            owner.db().create_cf("users", &owner.options).unwrap();
            owner.db().put_cf(&owner.family("users"), "ada", "1815").unwrap();
        }),
        ("restart", |owner| {
            owner.put([300, 4001], "before the restart");
            owner.start();
        }),
        ("deleted whole", |owner| {
            owner.compact("users");
            owner.db().delete_file_in_range_cf(&owner.family("users"), "a", "z").unwrap();
        }),
    ];
    let (mut owner, follower) = pair(Owner::new(""));
    for (cause, deed) in deeds {
        deed(&mut owner);
        let (read, causes) = catch_up(&follower, &owner);
        assert!(causes.contains(cause) && read <= 60, "{cause}: {read} rows for {causes:?}");
    }
    owner.db().drop_cf("users").unwrap();
    assert_eq!(catch_up(&follower, &owner), (0, String::new()));
    let standby = scanned(&owner.path());
    standby.create_collection("users", &Settings::new(Mode::Content)).unwrap();
    assert!(standby.sync_with(&follower, &SyncOptions::default().dry_run(true)).unwrap().in_sync());
}

#[test]
fn sequence_numbers_that_are_used_again_do_not_hide_a_restore_or_a_loss_of_power() {
    for stays_open in [true, false] {
        let (mut owner, mut follower) = pair(Owner::new(""));
        owner.back_up();
        for loses_power in [true, false] {
            owner.put(ROWS..ROWS + 10, "lost");
            let reached = owner.db().latest_sequence_number();
            assert_level(&follower, &owner.path());
            let kept = Some(follower).filter(|_| stays_open);
            if loses_power {
                owner.lose_power(|_| 0)
            } else {
                owner.restore()
            }
            while owner.db().latest_sequence_number() < reached {
                owner.put([owner.db().latest_sequence_number() as u32 % 100], "instead");
            }
            owner.db().flush().unwrap();
            follower = kept.unwrap_or_else(|| owner.follow());
            assert!(catch_up(&follower, &owner).1.contains("restore"));
        }
    }
}

fn listed(a: &Replica, b: &Replica) -> BTreeSet<Vec<u8>> {
    let keys = Arc::new(Mutex::new(BTreeSet::new()));
    let heard = Arc::clone(&keys);
    let hear = move |notice: &driftless::Notice<'_>| {
        _ = heard.lock().unwrap().insert(notice.key().to_vec())
    };
    a.sync_with(b, &SyncOptions::default().dry_run(true).on_notice(hear)).unwrap();
    keys.lock().unwrap().clone()
}

#[test]
fn a_row_that_a_compaction_filter_changed_is_neither_reported_nor_sent_as_it_was() {
    let mut options = creating();
    options.set_compaction_filter("expiry", |_, _, value| match value {
        b"expired" => Decision::Remove,
        b"aged" => Decision::Change(b"changed"),
        _ => Decision::Keep,
    });
    let (owner, follower) = pair(Owner::with(options));
    assert_eq!(follower.following().unwrap().filters["default"], "expiry");
    let filter = |first| {
        owner.put([first], "expired");
        owner.put([first + 1], "aged");
        follower.catch_up().unwrap();
        owner.compact("default");
        follower.catch_up().unwrap();
        let truth = scanned(&owner.path());
        assert_ne!(roots(&follower), roots(&truth));
        truth
    };

    let truth = filter(10);
    owner.put([20], "only in the log");
    assert_eq!(listed(&follower, &truth), [key(20)].into());
    // It has learnt from that.
    assert_level(&follower, &owner.path());
    assert_eq!(listed(&filter(30), &follower), [].into());

    let (truth, standby) = (filter(40), empty());
    follower.sync_with(&standby, &SyncOptions::default().snapshot(true)).unwrap();
    assert_eq!(roots(&standby), roots(&truth));

    let summary =
        filter(50).collection("default").unwrap().summary(SummaryKind::Ibf { capacity: 20 });
    let followed = follower.collection("default").unwrap();
    assert!(followed.compare_summary(&summary.unwrap(), |_| panic!()).unwrap().in_sync());

    let truth = filter(60);
    assert!(followed.verify(&VerifyOptions::default()).unwrap().is_clean());
    assert_eq!(roots(&follower), roots(&truth));
    assert_eq!(follower.following().unwrap().rereads, 0);
}

#[test]
fn a_prepared_transaction_counts_from_its_commit() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("db");
    let db =
        TransactionDB::<MultiThreaded>::open(&creating(), &TransactionDBOptions::default(), &path)
            .unwrap();
    let follow = || FollowOptions::default().follow(&path, dir.path().join("follower")).unwrap();
    let prepare = |name: &str| {
        let transaction = db.transaction();
        transaction
            .set_name(name.as_bytes())
            .and_then(|()| transaction.put(name, "value"))
            .unwrap();
        transaction.prepare().map(|()| transaction).unwrap()
    };
    let (kept, undone) = (prepare("kept"), prepare("undone"));
    let follower = follow();
    follower.catch_up().unwrap();
    assert_eq!(roots(&follower)["default"].0, 0);
    follower.close().unwrap();
    kept.commit().and_then(|()| undone.rollback()).unwrap();
    db.put("later", "value").unwrap();
    let follower = follow();
    assert_level(&follower, &path);
    assert_eq!(roots(&follower)["default"].0, 2);
}

#[test]
fn a_snapshot_of_a_live_owner_is_one_moment_of_it() {
    let (owner, follower) =
        pair(Owner::new("write_buffer_size=65536;disable_auto_compactions=false"));
    let (_thread, standby, done) = (follower.keep_up().unwrap(), empty(), Mutex::new(false));
    std::thread::scope(|scope| {
        // Each write goes to the key of its own sequence number, so the log index tells the state.
        scope.spawn(|| {
            for number in (ROWS + 1..ROWS * 20).take_while(|_| !*done.lock().unwrap()) {
                owner.db().put(key(number % ROWS), number.to_string()).unwrap();
            }
        });
        for _ in 0..5 {
            let report =
                follower.sync_with(&standby, &SyncOptions::default().snapshot(true)).unwrap();
            let index = report.log_index().unwrap().number() as u32;
            for number in (index + 1 - ROWS..=index).filter(|&number| number > ROWS) {
                let value = standby.collection("default").unwrap().get(key(number % ROWS)).unwrap();
                assert_eq!(value, Some(number.to_string().into()), "at {index}");
            }
            assert!(
                follower
                    .collection("default")
                    .unwrap()
                    .verify(&VerifyOptions::default())
                    .unwrap()
                    .is_clean()
            );
        }
        *done.lock().unwrap() = true;
    });
    assert_level(&follower, &owner.path());
}

#[test]
fn a_scope_of_keys_is_remembered_and_no_file_of_the_owner_changes() {
    let owner = Owner::new("");
    owner.put(0..30, "value");
    owner.db().merge(key(11), "merged").unwrap();
    let before = files(owner.path());
    let settings = Settings::new(Mode::Content).keys(KeyScope::all().include_prefix("key00001"));
    drop(
        FollowOptions::default()
            .settings(settings.clone())
            .follow(owner.path(), owner.follower_path())
            .unwrap(),
    );

    let (follower, standby) = (owner.follow(), empty());
    let copy = standby.create_collection("default", &settings).unwrap();
    follower.sync_with(&standby, &SyncOptions::default().snapshot(true)).unwrap();
    assert_eq!(
        (copy.status().unwrap().records(), copy.get(key(11)).unwrap()),
        (10, Some("merged".into()))
    );
    assert!(files(owner.path()) == before);
    follower.close().unwrap();
    let other =
        FollowOptions::default().settings(Settings::new(Mode::Content)).open(owner.follower_path());
    assert!(other.unwrap_err().to_string().contains("another scope"));
}
