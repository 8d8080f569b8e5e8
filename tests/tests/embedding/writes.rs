//! What a replicated database needs of its own writes.

use std::thread;

use driftless::backend::MemoryBackend;
use driftless::{
    Batch, Error, Mode, Partition, Partitions, Replica, SyncOptions, Version, Written,
};
use driftless_tests::{
    Database, Engine, Node, assert_clean, assert_equal, contents, copy_directory, key, value,
};

use crate::support::{numbered, on_pairs};

#[test]
fn a_batch_spans_collections_and_untracked_spaces_of_which_only_collections_sync() {
    on_pairs(Mode::Versioned, |a, b| {
        let (orders, log) =
            (a.replica.collection("orders").unwrap(), a.replica.untracked("log").unwrap());
        let mut batch = Batch::new();
        batch.put(&a.users, "ada", "first");
        batch.put(&orders, "1", "tea");
        batch.put(&a.users, "ada", "second");
        batch.put_untracked(&log, "kept", "entry");
        batch.put_untracked(&log, "gone", "entry");
        batch.delete_untracked(&log, "gone");
        a.replica.write(&batch).unwrap();
        assert_eq!(["kept", "gone"].map(|key| log.get(key).unwrap().is_some()), [true, false]);

        assert_eq!(a.sync(b, SyncOptions::default()).pushed(), 2);
        assert_eq!(b.users.get("ada").unwrap().unwrap(), b"second");
        assert_equal(&orders, &b.replica.collection("orders").unwrap());
        assert!(!b.replica.untracked_spaces().unwrap().contains(&"log".into()));
    });
}

#[test]
fn a_batch_that_would_bypass_the_digests_or_reach_another_replica_writes_nothing() {
    on_pairs(Mode::Versioned, |a, b| {
        assert!(a.replica.untracked("users").is_err());
        assert!(a.replica.untracked("driftless.index").is_err());
        let later_tracked = a.replica.untracked("later").unwrap();
        a.replica.collection("later").unwrap();
        for space in [later_tracked, b.replica.untracked("log").unwrap()] {
            let mut batch = Batch::new();
            batch.put(&a.users, "key", "value");
            batch.put_untracked(&space, "key", "value");
            assert!(matches!(a.replica.write(&batch), Err(Error::Invalid { .. })));
            assert_eq!((a.users.get("key").unwrap(), space.get("key").unwrap()), (None, None));
        }
        assert_clean(&a.users);
    });
}

/// A copy of a live database's files is what a kill would leave.
#[test]
fn a_crash_keeps_all_of_a_batch_or_none() {
    for &engine in Engine::ON_DISK {
        let (database, image) = (Database::new(engine), Database::new(engine));
        let spaces = |replica: &Replica| {
            let [a, b] = ["a", "b"].map(|name| replica.collection(name).unwrap());
            (a, b, replica.untracked("log").unwrap())
        };
        let replica = database.open();
        let (a, b, log) = spaces(&replica);
        for number in 0..400 {
            let mut batch = Batch::new();
            batch.put(&a, "count", value(number));
            batch.put_untracked(&log, "count", value(number));
            batch.put(&b, "count", value(number));
            replica.write(&batch).unwrap();
            if number == 100 {
                replica.flush().unwrap();
            }
        }
        copy_directory(database.path(), image.path()).unwrap();

        let (a, b, log) = spaces(&image.open());
        let count = a.get("count").unwrap();
        assert!(count >= Some(value(100)));
        assert_eq!([b.get("count").unwrap(), log.get("count").unwrap()], [count.clone(), count]);
        assert_clean(&a);
    }
}

#[test]
fn compare_and_swap_loses_no_update_and_its_writes_sync() {
    for mode in [Mode::Versioned, Mode::Content] {
        on_pairs(mode, |a, b| {
            let increment = || {
                let mut held: Option<Vec<u8>> = None;
                loop {
                    let count = held
                        .as_deref()
                        .map_or(0, |bytes| u32::from_le_bytes(bytes.try_into().unwrap()));
                    let new = (count + 1).to_le_bytes();
                    match a.users.compare_and_swap("count", held.as_deref(), Some(&new)).unwrap() {
                        Ok(()) => break,
                        Err(current) => held = current,
                    }
                }
            };
            thread::scope(|scope| {
                (0..4).for_each(|_| drop(scope.spawn(|| (0..200).for_each(|_| increment()))))
            });
            a.sync(b, SyncOptions::default());
            let total = 800_u32.to_le_bytes();
            assert_eq!(
                b.users.compare_and_swap("count", None, None).unwrap(),
                Err(Some(total.into()))
            );
            assert_eq!(b.users.compare_and_swap("count", Some(&total), None).unwrap(), Ok(()));
            assert_eq!(b.users.get("count").unwrap(), None);
            assert_clean(&b.users);
        });
    }
}

#[test]
fn a_range_delete_keeps_to_its_bounds_and_syncs() {
    on_pairs(Mode::Versioned, |a, b| {
        a.fill(0..1000);
        a.sync(b, SyncOptions::default());
        assert_eq!(a.users.delete_range(&key(100)[..]..&key(900)[..]).unwrap(), 800);
        assert_eq!(a.sync(b, SyncOptions::default()).pushed(), 800);
        assert_eq!(
            contents(&b.users),
            numbered(0..100).into_iter().chain(numbered(900..1000)).collect()
        );
        assert_equal(&a.users, &b.users);
    });
}

#[test]
fn a_range_delete_with_a_version_spares_later_writes() {
    on_pairs(Mode::CallerVersioned, |a, _| {
        for number in 1..10 {
            a.users.put_at(key(number), value(number), Version::new(10 * number)).unwrap();
        }
        assert!(a.users.delete_range(..).is_err());
        a.users.delete_range_at(.., Version::new(55)).unwrap();
        assert_eq!(contents(&a.users), numbered(6..10));
        assert_clean(&a.users);
    });
}

#[test]
fn a_dropped_collection_refuses_old_handles_and_is_created_again_empty() {
    for (&engine, name) in
        Engine::ON_DISK.iter().flat_map(|engine| [(engine, "users"), (engine, "default")])
    {
        let database = Database::new(engine);
        let replica = database.open();
        let old = replica.collection(name).unwrap();
        driftless_tests::fill(&replica, &old, 0..500);
        replica.drop_collection(name).unwrap();
        assert!(matches!(replica.drop_collection(name), Err(Error::UnknownCollection { .. })));

        let new = replica.collection(name).unwrap();
        assert!(matches!(old.put("key", "value"), Err(Error::UnknownCollection { .. })));
        assert!(matches!(old.version(key(1)), Err(Error::UnknownCollection { .. })));
        new.put(key(1), value(1)).unwrap();
        drop((old, new, replica));

        let new = database.open().collection(name).unwrap();
        assert_eq!((contents(&new), new.status().unwrap().records()), (numbered(1..2), 1));
        assert_clean(&new);
    }
}

#[test]
fn what_the_host_replicates_itself_in_any_order_is_no_difference() {
    on_pairs(Mode::CallerVersioned, |a, b| {
        let mut random = fastrand::Rng::with_seed(3);
        // Few versions, so that writes tie too.
        let mut write =
            |_| (key(random.u64(..50)), Version::new(random.u64(1..20)), random.u64(..4));
        let mut writes: Vec<_> = (0..600).map(&mut write).collect();
        for (key, version, number) in &writes {
            match number {
                0 => a.users.delete_at(key, *version).unwrap(),
                _ => a.users.put_at(key, value(*number), *version).unwrap(),
            };
        }
        random.shuffle(&mut writes);
        for run in writes.chunks(40) {
            let mut batch = Batch::new();
            run.iter().for_each(|(key, version, number)| match number {
                0 => batch.delete_at(&b.users, key, *version),
                _ => batch.put_at(&b.users, key, value(*number), *version),
            });
            b.replica.write(&batch).unwrap();
        }
        let report = a.sync(b, SyncOptions::default());
        assert_eq!((report.round_trips(), report.repaired()), (1, 0));
        assert_equal(&a.users, &b.users);
    });
}

#[test]
fn a_write_with_a_version_says_what_became_of_it() {
    on_pairs(Mode::CallerVersioned, |a, _| {
        let put = |version| a.users.put_at("key", "value", Version::new(version)).unwrap();
        assert_eq!(
            [5, 5, 4].map(put),
            [Written::Applied, Written::Superseded, Written::Superseded]
        );
        a.users.delete_at("key", Version::new(8)).unwrap();
        assert_eq!(a.users.purge(Version::new(10)).unwrap(), 1);
        assert_eq!([7, 10].map(put), [Written::Stale, Written::Applied]);
        assert!(a.users.put("key", "value").unwrap_err().to_string().contains("put_at"));
    });
}

#[test]
fn a_sync_of_chosen_collections_and_partitions_moves_only_those() {
    on_pairs(Mode::Versioned, |a, b| {
        a.fill(0..2000);
        a.replica.collection("other").unwrap().put("key", "value").unwrap();
        let chosen: Partitions = (0..=255).step_by(3).map(Partition::new).collect();
        let report = a.sync(b, SyncOptions::default().collections(["users"]).partitions(chosen));

        let mut expected = numbered(0..2000);
        expected.retain(|key, _| chosen.contains(b.users.partition_of(key)));
        assert_eq!((report.pushed(), report.in_sync()), (expected.len() as u64, true));
        assert_eq!(contents(&b.users), expected);
        assert!(b.replica.find_collection("other").unwrap().is_none());
    });
}

#[test]
fn a_space_of_the_hosts_reports_that_its_replica_has_closed() {
    let node = Node::on(Replica::open(MemoryBackend::new()).unwrap(), Mode::Content);
    let log = node.replica.untracked("log").unwrap();
    drop(node);
    assert!(log.get("key").unwrap_err().to_string().contains("closed"));
}
