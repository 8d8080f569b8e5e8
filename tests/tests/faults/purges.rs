//! Purged deletes: no key returns, nothing is dropped unasked, and the purge itself spreads.

use driftless::{Hooks, NoticeKind, Partition, StalePolicy, Strategy};
use driftless_tests::{key, value};

use crate::node::{DAY, Node};
use crate::{both, pull, push};

impl Node {
    /// Deletes keys now, and purges their tombstones when the clock shows `later`.
    fn delete_and_purge(&self, numbers: impl IntoIterator<Item = u64>, later: i64) {
        numbers.into_iter().for_each(|number| self.users.delete(key(number)).unwrap());
        self.purge_at(later);
    }

    fn purge_at(&self, millis: i64) {
        self.clock.set(millis);
        assert!(self.users.purge(self.clock.now()).unwrap() > 0);
    }

    fn stale_keys(&self, peer: &Self) -> Vec<Vec<u8>> {
        let (report, stale) = self.sync_naming(peer, both(), NoticeKind::Stale);
        assert_eq!((report.stale(), report.in_sync()), (stale.len() as u64, stale.is_empty()));
        stale
    }
}

/// A node that purged key 3, and one that was away meanwhile and wrote key 100.
fn home_and_away() -> [Node; 2] {
    let [home, away] = Node::cluster(0..20);
    home.delete_and_purge([3], DAY);
    away.clock.set(DAY);
    away.fill([100]);
    [home, away]
}

#[test]
fn a_node_that_was_away_has_its_deleted_keys_held_back_and_its_fresh_writes_taken() {
    for &strategy in Strategy::ALL {
        let [home, away] = home_and_away();
        for (client, server) in [(&home, &away), (&away, &home), (&home, &away)] {
            let options = both().strategy(strategy);
            let (report, stale) = client.sync_naming(server, options, NoticeKind::Stale);
            assert_eq!((stale, report.in_sync()), (vec![key(3)], false));
            assert_eq!((home.get(key(3)), home.get(key(100))), (None, Some(value(100))));
            assert_eq!(away.get(key(3)), Some(value(3)));
        }
    }
}

#[test]
fn deleted_keys_stay_away_when_the_absent_node_purged_too() {
    let [home, away] = home_and_away();
    away.delete_and_purge([4], 2 * DAY);
    home.clock.set(2 * DAY);
    assert_eq!(home.stale_keys(&away), [key(3), key(4)]);
    assert_eq!((home.get(key(3)), away.get(key(4))), (None, None));
}

#[test]
fn deleted_keys_stay_away_when_the_absent_node_kept_syncing_with_others() {
    let [home, away] = home_and_away();
    let newcomer = Node::new();
    newcomer.clock.set(DAY);
    assert!(newcomer.sync(&away, both()).in_sync());
    // One-way syncs find nothing stale, and must not make either look up to date.
    home.sync(&newcomer, push());
    away.sync(&home, pull().strategy(Strategy::Ids));
    assert_eq!([home.stale_keys(&newcomer), home.stale_keys(&away)], [[key(3)], [key(3)]]);
    assert_eq!(home.get(key(3)), None);
}

#[test]
fn a_stale_record_is_settled_by_dropping_or_keeping_it() {
    for (policy, outcome) in [(StalePolicy::Drop, None), (StalePolicy::Keep, Some(value(3)))] {
        for away_leads in [true, false] {
            let [home, away] = home_and_away();
            let (client, server) = if away_leads { (&away, &home) } else { (&home, &away) };
            assert!(client.sync(server, both().stale(policy)).in_sync());
            assert_eq!(home.get(key(3)), outcome);
            home.assert_level_with(&away);
        }
    }
}

#[test]
fn an_observer_sees_a_stale_record_go() {
    let [home, away] = home_and_away();
    let gone = away.replica.untracked("gone").unwrap();
    let space = gone.clone();
    away.users.set_hooks(Hooks::default().observer(move |change, writes| {
        assert_eq!(change.new_value(), None);
        writes.put(&space, change.key(), change.old_value().unwrap());
    }));
    home.sync(&away, both().stale(StalePolicy::Drop));
    assert_eq!(gone.get(key(3)).unwrap(), Some(value(3)));
}

#[test]
fn a_stale_record_that_could_not_be_kept_stays_stale() {
    let [home, away] = Node::cluster(0..3);
    away.fill([3]);
    home.users.set_hooks(Hooks::default().validator(|_, _| false));
    assert_eq!(away.sync(&home, both()).refused(), 1);
    home.delete_and_purge([3], DAY);
    assert_eq!(away.sync(&home, both().stale(StalePolicy::Keep)).refused(), 1);
    home.users.set_hooks(Hooks::default());
    assert_eq!(away.stale_keys(&home), [key(3)]);
}

#[test]
fn nodes_that_purge_at_different_times_agree_after_one_sync() {
    let [a, b, c] = Node::cluster(0..50);
    for (day, numbers) in [(1, 0..10), (2, 10..20)] {
        [&a, &b, &c].iter().for_each(|node| node.clock.set(day * DAY));
        numbers.for_each(|number| a.users.delete(key(number)).unwrap());
        [&b, &c].iter().for_each(|node| drop(node.sync(&a, both())));
    }
    a.purge_at(2 * DAY);
    b.purge_at(3 * DAY);
    for (client, server) in [(&a, &b), (&c, &a), (&b, &c)] {
        let report = client.sync(server, both());
        assert_eq!((report.in_sync(), report.repaired()), (true, 0));
        assert_eq!(client.users.status().unwrap().tombstones(), 0);
        client.assert_level_with(server);
    }
}

#[test]
fn a_copied_directory_converges_with_its_original() {
    let original = Node::new();
    original.fill(0..20);
    // The two share a clock, so they give the same versions to different writes.
    let copy = original.start_from(original.backup());
    for (node, name) in [(&original, "original"), (&copy, "copy")] {
        node.users.put("both", name).unwrap();
        node.users.put(name, "").unwrap();
    }
    assert!(copy.sync(&original, both()).in_sync());
    assert_eq!(copy.records(), 23);
    copy.assert_level_with(&original);
}

#[test]
fn a_restored_backup_brings_no_deleted_key_back() {
    let [node, peer] = Node::cluster(0..20);
    let backup = node.backup();
    node.users.delete(key(3)).unwrap();
    node.sync(&peer, both());
    node.purge_at(DAY);
    node.sync(&peer, both());

    let restored = node.start_from(backup);
    assert_eq!(restored.stale_keys(&peer), [key(3)]);
    restored.sync(&peer, both().stale(StalePolicy::Drop));
    assert_eq!(restored.get(key(3)), None);
    restored.assert_level_with(&peer);
}

#[test]
fn a_new_node_is_guarded_from_its_first_record() {
    let [home, away] = home_and_away();
    let newcomer = Node::new();
    newcomer.clock.set(DAY);
    let half = (0..128).map(Partition::new).collect();
    assert!(newcomer.sync(&home, both().partitions(half)).pulled() > 0);
    newcomer.sync(&away, pull());
    assert_eq!(newcomer.get(key(3)), None);
}

#[test]
fn a_purge_during_a_sync_still_holds_the_deleted_key_back() {
    for steps in 0..8 {
        let [home, away] = Node::cluster(0..5);
        away.fill([100]);
        let mut sync = away.begin(&home, push());
        if sync.advance(steps).is_none() {
            home.delete_and_purge([100], DAY);
            sync.finish().unwrap();
            assert_eq!(home.get(key(100)), None, "after {steps} steps");
        }
    }
}

#[test]
fn a_sync_does_not_vouch_for_a_record_written_after_it_began() {
    let [writer, purger] = Node::cluster(0..5);
    let mut slow = writer.begin(&purger, both());
    assert!(slow.step().is_none());
    writer.fill([100]);
    writer.sync(&purger, both());
    purger.delete_and_purge([100], 1);
    slow.finish().unwrap();
    assert_eq!(writer.stale_keys(&purger), [key(100)]);
}

#[test]
fn a_pull_does_not_prove_that_the_peer_has_our_tombstones() {
    let [a, b] = Node::cluster(0..50);
    a.clock.set(1);
    a.users.delete("never here").unwrap();
    a.sync(&b, pull().strategy(Strategy::Ids).peer_name("b"));
    assert_eq!(a.users.peers_behind(a.clock.now()).unwrap(), ["b"]);
}
