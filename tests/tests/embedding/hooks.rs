//! What a host adds to repair: a merge function, a validator and an observer.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use driftless::{Direction, Hooks, Mode, NoticeKind, Strategy, SyncOptions, Untracked, Version};
use driftless_tests::{Node, Notices, assert_clean, assert_equal, contents, key, value};

use crate::support::{Rows, gather, on_pairs};

/// A value is a set of bytes, which only grows.
fn union(_: &[u8], ours: &[u8], theirs: &[u8]) -> Vec<u8> {
    ours.iter().chain(theirs).copied().collect::<BTreeSet<_>>().into_iter().collect()
}

#[test]
fn merged_values_converge_on_three_replicas() {
    on_pairs(Mode::Content, |a, b| {
        let nodes = [a, b, &Node::new(Mode::Content)];
        nodes.iter().for_each(|node| node.users.set_hooks(Hooks::default().merge(union)));
        let (mut random, mut expected) = (fastrand::Rng::with_seed(9), Rows::new());
        for step in 0..600 {
            let (at, key, member) = (random.usize(..3), key(random.u64(..40)), [random.u8(..)]);
            let held = nodes[at].users.get(&key).unwrap().unwrap_or_default();
            nodes[at].users.put(&key, union(&key, &held, &member)).unwrap();
            let all = expected.entry(key).or_default();
            *all = union(&[], all, &member);
            if step % 40 == 0 {
                let direction =
                    [Direction::Both, Direction::Push, Direction::Pull][random.usize(..3)];
                let report = nodes[at]
                    .sync(nodes[(at + 1) % 3], SyncOptions::default().direction(direction));
                assert_eq!(report.conflicts(), 0);
            }
        }
        for (from, to) in [(0, 1), (1, 2), (2, 0)] {
            assert!(nodes[from].sync(nodes[to], SyncOptions::default()).in_sync());
            assert_equal(&nodes[from].users, &nodes[to].users);
        }
        assert_eq!(nodes.map(|node| contents(&node.users) == expected), [true; 3]);
    });
}

#[test]
fn a_merge_function_on_one_side_alone_leaves_a_conflict() {
    on_pairs(Mode::Content, |a, b| {
        a.users.set_hooks(Hooks::default().merge(union));
        a.users.put("key", "a").unwrap();
        b.users.put("key", "b").unwrap();
        for (from, to) in [(a, b), (b, a)] {
            assert_eq!(from.sync(to, SyncOptions::default()).conflicts(), 1);
        }
        assert_eq!([a, b].map(|node| node.users.get("key").unwrap().unwrap()), [b"a", b"b"]);
    });
}

#[test]
fn a_refused_record_is_reported_each_time_and_its_value_travels_once() {
    for is_pulled in [false, true] {
        on_pairs(Mode::Versioned, |sender, picky| {
            let calls = Arc::new(AtomicU64::new(0));
            let counted = Arc::clone(&calls);
            picky.users.set_hooks(Hooks::default().validator(move |_, value| {
                counted.fetch_add(1, SeqCst);
                value.is_none_or(|value| value.len() < 100)
            }));
            sender.fill(0..50);
            sender.users.put("big", [7; 50_000]).unwrap();
            let (from, to) = if is_pulled { (picky, sender) } else { (sender, picky) };
            for is_first in [true, false] {
                let notices = Notices::default();
                let report = from.sync(to, SyncOptions::default().on_notice(notices.listener()));
                assert_eq!((report.refused(), report.in_sync()), (1, false));
                assert_eq!(notices.keys(NoticeKind::Refused), [b"big"]);
                assert_eq!(report.bytes_sent() + report.bytes_received() > 50_000, is_first);
                assert_eq!((calls.load(SeqCst), contents(&picky.users).len()), (51, 50));
            }
            picky.users.set_hooks(Hooks::default());
            assert!(from.sync(to, SyncOptions::default()).in_sync());
            assert_equal(&sender.users, &picky.users);
        });
    }
}

#[test]
fn a_validator_can_refuse_a_delete_and_a_mirrors_removal() {
    for mode in [Mode::Versioned, Mode::Content] {
        on_pairs(mode, |a, b| {
            a.fill(0..10);
            a.sync(b, SyncOptions::default());
            b.users.set_hooks(Hooks::default().validator(|_, value| value.is_some()));
            a.users.delete(key(3)).unwrap();
            let push = SyncOptions::default().direction(Direction::Push);
            assert_eq!(a.sync(b, push.mirror(mode == Mode::Content)).refused(), 1);
            assert_eq!(b.users.get(key(3)).unwrap(), Some(value(3)));
        });
    }
}

/// Keeps an index from value and key to nothing.
fn indexing(index: Untracked) -> Hooks {
    Hooks::default().observer(move |repaired, writes| {
        if let Some(old) = repaired.old_value() {
            writes.delete(&index, [old, repaired.key()].concat());
        }
        if let Some(new) = repaired.new_value() {
            writes.put(&index, [new, repaired.key()].concat(), "");
        }
    })
}

#[track_caller]
fn assert_indexed(node: &Node, index: &Untracked) {
    let entry = |(key, value)| ([value, key].concat(), Vec::new());
    let mut found = Rows::new();
    index.scan(.., gather(&mut found)).unwrap();
    assert_eq!(found, contents(&node.users).into_iter().map(entry).collect());
}

#[test]
fn an_observer_keeps_a_secondary_index_through_every_strategy() {
    on_pairs(Mode::Versioned, |a, b| {
        let index = b.replica.untracked("by value").unwrap();
        b.users.set_hooks(indexing(index.clone()));
        let mut random = fastrand::Rng::with_seed(4);
        for &strategy in Strategy::ALL {
            for _ in 0..150 {
                match (key(random.u64(..300)), random.u64(..5)) {
                    (key, 0) => a.users.delete(key).unwrap(),
                    (key, number) => a.users.put(key, value(number)).unwrap(),
                }
            }
            let (from, to) = if random.bool() { (a, b) } else { (b, a) };
            assert!(from.sync(to, SyncOptions::default().strategy(strategy)).in_sync());
            assert_indexed(b, &index);
        }
    });
}

#[test]
fn an_observer_sees_merged_values_and_a_mirrors_removals() {
    on_pairs(Mode::Content, |a, b| {
        let index = b.replica.untracked("by value").unwrap();
        b.users.set_hooks(indexing(index.clone()).merge(union));
        let push = || SyncOptions::default().direction(Direction::Push);
        a.fill(0..10);
        for member in ["a", "b"] {
            a.users.put("set", member).unwrap();
            a.sync(b, push());
        }
        assert_eq!(b.users.get("set").unwrap().unwrap(), b"ab");
        assert_indexed(b, &index);
        a.users.delete(key(0)).unwrap();
        assert!(a.sync(b, push().mirror(true)).in_sync());
        assert_equal(&a.users, &b.users);
        assert_indexed(b, &index);
    });
}

#[test]
fn an_observer_sees_the_removal_of_a_stale_record() {
    on_pairs(Mode::CallerVersioned, |a, b| {
        let index = b.replica.untracked("by value").unwrap();
        b.users.set_hooks(indexing(index.clone()));
        a.users.put_at("key", "value", Version::new(1)).unwrap();
        a.sync(b, SyncOptions::default());
        a.users.delete_at("key", Version::new(2)).unwrap();
        a.users.purge(Version::new(3)).unwrap();
        assert!(a.sync(b, SyncOptions::default().stale(driftless::StalePolicy::Drop)).in_sync());
        assert_eq!(b.users.get("key").unwrap(), None);
        assert_indexed(b, &index);
    });
}

#[test]
fn a_hook_may_read_the_key_that_it_is_called_for() {
    on_pairs(Mode::CallerVersioned, |a, b| {
        b.users.put_at("key", "old", Version::new(1)).unwrap();
        a.users.put_at("key", "new", Version::new(2)).unwrap();
        let users = b.users.clone();
        b.users.set_hooks(Hooks::default().validator(move |key, _| {
            users.get(key).unwrap().unwrap() == b"old"
                && users.version(key).unwrap() == Some(Version::new(1))
        }));
        assert_eq!(a.sync(b, SyncOptions::default()).pushed(), 1);
        b.users.set_hooks(Hooks::default());
    });
}

#[test]
fn a_record_is_not_applied_without_its_observers_writes() {
    on_pairs(Mode::Versioned, |a, b| {
        a.fill(0..10);
        b.users.set_hooks(indexing(a.replica.untracked("of another replica").unwrap()));
        assert!(a.replica.sync_with(&b.replica, &SyncOptions::default()).is_err());
        b.users.set_hooks(Hooks::default().observer(|_, _| panic!("a fault of the host's")));
        assert!(catch_unwind(AssertUnwindSafe(|| a.sync(b, SyncOptions::default()))).is_err());
        assert!(contents(&b.users).is_empty());
        assert_clean(&b.users);

        b.users.set_hooks(Hooks::default());
        assert_eq!(a.sync(b, SyncOptions::default()).pushed(), 10);
    });
}
