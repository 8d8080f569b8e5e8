//! With ordered writes, the journal rows of single puts reuse a ring of keys.

use driftless::backend::{JOURNAL_SPACE, META_SPACE};
use driftless::{MismatchKind, Mode, Remedy, Replica};
use driftless_tests::{Disk, Writes, assert_clean, assert_equal, key, value};

use crate::node::{Clock, Node};

fn node(interval: u64) -> Node {
    let disk = Disk::new(Writes::Ordered);
    Node::create(disk, Mode::Versioned, |options| options.checkpoint_interval(interval))
}

#[test]
fn a_crash_at_any_point_of_several_laps_keeps_the_last_write_to_each_key() {
    let node = node(5);
    for number in 0..47 {
        match number % 7 {
            3 => node.users.delete(key(number % 2)).unwrap(),
            6 => node.fill(0..2),
            _ => node.users.put(key(number % 2), value(number)).unwrap(),
        }
        let recovered = node.start_from(node.disk.image(0));
        assert_equal(&recovered.users, &node.users);
        assert_clean(&recovered.users);
    }
}

#[test]
fn the_journal_stops_growing_and_a_clean_close_empties_it() {
    let node = node(5);
    let keys = |disk: &Disk| disk.rows(JOURNAL_SPACE).into_iter().map(|row| row.0).collect();
    let lap = || -> Vec<_> {
        (0..10).for_each(|number| node.users.put(key(number), "value").unwrap());
        keys(&node.disk)
    };
    let first = lap();
    assert_eq!((first.len(), lap(), lap()), (10, first.clone(), first));

    let disk = node.disk.clone();
    drop(node);
    assert_eq!(disk.rows(JOURNAL_SPACE), []);
}

#[test]
fn unsaved_rows_survive_an_opening_with_a_ring_of_another_size() {
    for (before, after) in [(4, 9), (9, 4), (50, 3), (3, 50)] {
        for written in 1..40 {
            let first = node(before);
            (0..written).for_each(|number| first.users.put(key(number), "first").unwrap());
            let disk = first.disk.image(0);
            let options = Clock::default().options().checkpoint_interval(after);
            let users = Replica::open_with(disk.clone(), options).unwrap().collection("users");
            let users = users.unwrap();
            for number in written..written + 12 {
                users.put(key(number), "second").unwrap();
                assert_equal(&first.start_from(disk.image(0)).users, &users);
            }
        }
    }
}

fn with_an_outdated_row() -> Node {
    let node = node(5);
    node.users.put(key(0), "overwritten by a batch, whose row is trimmed").unwrap();
    node.fill(0..2);
    node
}

#[test]
fn a_saved_row_is_not_replayed_when_the_mark_is_lost() {
    let node = with_an_outdated_row();
    for (mark, value) in [(b"m", None), (b"m", Some(&b"rot"[..])), (b"n", None)] {
        let disk = node.backup();
        assert_eq!(disk.rows(JOURNAL_SPACE).len(), 1);
        disk.tamper(META_SPACE, mark, value);
        let mended = node.start_from(disk);
        assert_equal(&mended.users, &node.users);
        assert_clean(&mended.users);
    }
}

#[test]
fn damage_to_both_marks_stops_syncs_until_verify_has_mended_the_index() {
    let node = with_an_outdated_row();
    for spare in [None, Some(&b"rot"[..])] {
        let disk = node.backup();
        disk.tamper(META_SPACE, b"m", Some(b"rot"));
        disk.tamper(META_SPACE, b"n", spare);
        let (mended, peer) = (node.start_from(disk), Node::new());
        assert!(mended.users.status().unwrap().needs_verify());
        assert_eq!(mended.verify(Remedy::Repair), [(key(0), MismatchKind::Changed)]);
        let mended = mended.start_from(mended.backup());
        assert_eq!(mended.sync(&peer, crate::both()).pushed(), 2);
        assert_eq!(peer.get(key(0)), Some(value(0)));
        mended.assert_level_with(&peer);
    }
}
