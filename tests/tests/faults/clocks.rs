//! Clocks that run ahead or jump back.

use std::time::Duration;

use driftless::{Error, Mode, Remedy, Side, StalePolicy, Version};
use driftless_tests::{Disk, Writes, key};

use crate::both;
use crate::node::{DAY, MINUTE, Node};

#[test]
fn a_later_local_write_wins_when_the_clock_jumps_back_even_across_restarts() {
    let [mut node, peer] = Node::cluster(0..1);
    for round in 1..=6 {
        node.clock.set(-round * DAY);
        node = match round % 3 {
            0 => node,
            1 => node.after_power_loss(),
            _ => node.start_from(node.backup()),
        };
        node.users.put(key(0), round.to_string()).unwrap();
        assert!(node.sync(&peer, both()).in_sync());
        assert_eq!(peer.get(key(0)), Some(round.to_string().into()));
    }
}

#[test]
fn a_local_write_beats_a_record_from_a_peer_that_is_a_little_ahead() {
    let [node, peer] = Node::cluster(0..1);
    peer.clock.set(9 * MINUTE);
    peer.users.put(key(0), "early").unwrap();
    node.sync(&peer, both());
    let node = node.after_power_loss();
    node.users.put(key(0), "late").unwrap();
    node.sync(&peer, both());
    assert_eq!(peer.get(key(0)), Some("late".into()));
}

#[test]
fn a_peer_too_far_ahead_gets_an_error_with_the_skew_and_can_be_rewound() {
    let [right, wrong] = Node::cluster(0..10);
    wrong.clock.set(DAY);
    wrong.users.put(key(0), "from the future").unwrap();
    wrong.users.delete(key(1)).unwrap();
    for (client, server, side) in [(&right, &wrong, Side::Peer), (&wrong, &right, Side::Local)] {
        let error = client.try_sync(server, both()).unwrap_err();
        let Error::ClockSkew { ahead, skew, .. } = &error else { panic!("{error}") };
        assert_eq!((*ahead, skew.as_secs_f64().round()), (side, 86_400.0));
    }
    assert_eq!(right.records(), 10);

    wrong.clock.set(1);
    assert_eq!(wrong.users.rewind_clock().unwrap(), 2);
    let wrong = wrong.after_power_loss();
    assert!(right.sync(&wrong, both()).in_sync());
    assert_eq!((right.get(key(0)), right.get(key(1))), (Some("from the future".into()), None));
    assert_eq!(wrong.users.rewind_clock().unwrap(), 0);
}

#[test]
fn a_rewind_never_puts_a_write_behind_one_that_a_peer_has_taken() {
    for later in [6 * MINUTE, DAY] {
        let [node, peer] = Node::cluster(0..1);
        node.clock.set(5 * MINUTE);
        node.users.put(key(0), "first").unwrap();
        node.sync(&peer, both());
        node.clock.set(later);
        node.users.put(key(0), "second").unwrap();
        node.clock.set(0);
        node.users.rewind_clock().unwrap();
        node.sync(&peer, both());
        assert_eq!(peer.get(key(0)), Some("second".into()));
    }
}

#[test]
fn a_rewind_that_is_cut_short_can_be_run_again() {
    let disk = Disk::new(Writes::Atomic);
    let ahead = Node::create(disk, Mode::Versioned, |options| options.checkpoint_interval(200));
    ahead.clock.set(DAY);
    ahead.fill(0..600);
    ahead.clock.set(0);
    for allowance in 0.. {
        let cut = ahead.start_from(ahead.backup());
        cut.disk.fill_up_after(allowance * 40);
        let has_finished = cut.users.rewind_clock().is_ok();
        let again = cut.start_from(cut.disk.image(0));
        again.users.rewind_clock().unwrap();
        assert_eq!(again.sync(&Node::new(), both()).pushed(), 600);
        if has_finished {
            return assert!(allowance > 2);
        }
    }
}

#[test]
fn a_purge_from_the_future_is_rewound_too_and_still_guards() {
    let [right, wrong] = Node::cluster(0..10);
    wrong.clock.set(DAY);
    wrong.users.delete(key(1)).unwrap();
    wrong.clock.set(2 * DAY);
    assert_eq!(wrong.users.purge(wrong.clock.now()).unwrap(), 1);
    wrong.clock.set(1);
    wrong.users.rewind_clock().unwrap();
    assert_eq!(right.sync(&wrong, both()).stale(), 1);
    assert_eq!(wrong.get(key(1)), None);
}

#[test]
fn the_tolerance_for_skew_is_a_setting() {
    let strict = Node::create(Disk::new(Writes::Atomic), Mode::Versioned, |options| {
        options.max_clock_skew(Duration::from_secs(1))
    });
    let peer = Node::new();
    peer.clock.set(2000);
    peer.fill(0..1);
    assert!(matches!(strict.try_sync(&peer, both()), Err(Error::ClockSkew { .. })));
    strict.clock.set(1000);
    assert_eq!(strict.sync(&peer, both()).pulled(), 1);
}

#[test]
fn the_highest_version_that_a_caller_may_give_breaks_no_sync() {
    let [a, b] = [(); 2].map(|()| Node::with_mode(Mode::CallerVersioned));
    let last = Version::new(u64::MAX - 1);
    a.users.put_at("old", "", Version::new(1)).unwrap();
    b.users.delete_at("gone", Version::new(last.get() - 1)).unwrap();
    assert_eq!(b.users.purge(last).unwrap(), 1);
    assert_eq!(b.sync(&a, both()).stale(), 1);
    assert!(a.sync(&b, both().stale(StalePolicy::Keep)).in_sync());
    assert_eq!(b.users.version("old").unwrap(), Some(last));

    b.users.put_at("last", "", last).unwrap();
    b.disk.tamper("users", b"last", Some(b"changed"));
    b.verify(Remedy::Repair);
    assert_eq!(a.sync(&b, both()).pulled(), 1);

    // After this purge, no version is left with which to keep a stale record.
    b.users.delete_at("gone", last).unwrap();
    assert_eq!(b.users.purge(Version::new(u64::MAX)).unwrap(), 1);
    a.users.put_at("older", "", last).unwrap();
    assert_eq!(a.sync(&b, both().stale(StalePolicy::Keep)).stale(), 1);
}
