//! Which way records move, and which of two wins.

use driftless::{Error, Mode, NoticeKind, Partition, ServeOptions, Side, Version};
use driftless_tests::{Notices, assert_equal, contents, key, sync_over_socket, value};

use crate::{Node, both, found, pull, push};

/// `a` has keys 0 and 1, and `b` has 1 and 2, where its 1 is the later.
fn overlapping() -> (Node, Node) {
    let (a, b) = (Node::new(Mode::CallerVersioned), Node::new(Mode::CallerVersioned));
    for (node, number, version) in [(&a, 0, 1), (&a, 1, 1), (&b, 1, 2), (&b, 2, 2)] {
        node.users.put_at(key(number), value(version), Version::new(version)).unwrap();
    }
    (a, b)
}

fn values(node: &Node) -> [Option<Vec<u8>>; 3] {
    [0, 1, 2].map(|number| node.users.get(key(number)).unwrap())
}

#[test]
fn a_one_way_sync_leaves_its_source_alone() {
    let (old, new) = (Some(value(1)), Some(value(2)));
    for swap in [false, true] {
        let (a, b) = overlapping();
        let report = if swap { b.sync(&a, push().swapped()) } else { a.sync(&b, push()) };
        assert_eq!((found(&report), report.repaired(), report.in_sync()), ((1, 1, 1), 1, false));
        assert_eq!(values(&a), [old.clone(), old.clone(), None]);
        assert_eq!(values(&b), [old.clone(), new.clone(), new.clone()]);
    }
}

#[test]
fn a_mirror_deletes_and_rolls_back() {
    for swap in [false, true] {
        let (a, b) = overlapping();
        let report =
            if swap { b.sync(&a, pull().mirror(true)) } else { a.sync(&b, push().mirror(true)) };
        assert_eq!((report.repaired(), report.in_sync()), (3, true));
        assert_eq!(values(&b), [Some(value(1)), Some(value(1)), None]);
        assert_equal(&a.users, &b.users);
    }
}

#[test]
fn a_mirror_needs_a_direction() {
    let (a, b) = overlapping();
    let error = a.replica.sync_with(&b.replica, &both().mirror(true)).unwrap_err();
    assert!(
        matches!(error, Error::Invalid { .. }) && error.to_string().contains("direction"),
        "{error}"
    );
}

#[test]
fn a_dry_run_changes_nothing() {
    let (a, b) = overlapping();
    a.replica.collection("extra").unwrap().put("k", "v").unwrap();
    let before = [&a, &b].map(|node| node.users.status().unwrap());
    let report = a.sync(&b, both().dry_run(true));
    assert_eq!((found(&report), report.repaired(), report.in_sync()), ((2, 1, 1), 0, false));
    assert_eq!([&a, &b].map(|node| node.users.status().unwrap()), before);
    assert!(b.replica.find_collection("extra").unwrap().is_none());
}

#[test]
fn versions_and_tombstones_are_no_difference_to_a_reader_but_are_levelled() {
    let (a, b) = (Node::new(Mode::Versioned), Node::new(Mode::Versioned));
    let large = vec![7; 50_000];
    for node in [&a, &b, &b] {
        node.users.put("same", &large).unwrap();
    }
    a.users.delete("never here").unwrap();
    assert!(a.sync(&b, both().dry_run(true)).in_sync());
    let report = a.sync(&b, both());
    assert_eq!((found(&report), report.in_sync()), ((0, 0, 0), true));
    assert!(report.bytes_sent() + report.bytes_received() < 1000, "{report:?}");
    assert_equal(&a.users, &b.users);
}

#[test]
fn equal_versions_break_their_tie_the_same_way_on_both_sides() {
    let winners = [false, true].map(|swap| {
        let (a, b) = (Node::new(Mode::CallerVersioned), Node::new(Mode::CallerVersioned));
        a.users.put_at("k", "left", Version::new(5)).unwrap();
        b.users.put_at("k", "right", Version::new(5)).unwrap();
        assert!(if swap { b.sync(&a, both()) } else { a.sync(&b, both()) }.in_sync());
        assert_equal(&a.users, &b.users);
        contents(&a.users)
    });
    assert_eq!(winners[0], winners[1]);
}

#[test]
fn two_contents_conflict_until_a_side_is_preferred() {
    for (side, winner) in [(Side::Local, "ours"), (Side::Peer, "theirs")] {
        let (a, b, notices) =
            (Node::new(Mode::Content), Node::new(Mode::Content), Notices::default());
        a.users.put("k", "ours").unwrap();
        b.users.put("k", "theirs").unwrap();
        let report = a.sync(&b, both().on_notice(notices.listener()));
        assert_eq!((report.conflicts(), report.repaired(), report.in_sync()), (1, 0, false));
        assert_eq!(notices.keys(NoticeKind::Conflict), [b"k"]);

        assert!(a.sync(&b, both().prefer(side)).in_sync());
        assert_eq!(a.users.get("k").unwrap().unwrap(), winner.as_bytes());
        assert_equal(&a.users, &b.users);
    }
}

#[test]
fn a_read_only_server_sends_and_takes_nothing() {
    let (a, b) = overlapping();
    a.replica.collection("extra").unwrap().put("k", "v").unwrap();
    let before = b.users.status().unwrap();
    let (report, served) = sync_over_socket(
        (&a.replica, &both()),
        (&b.replica, &ServeOptions::default().read_only(true)),
    );
    let report = report.unwrap();
    assert_eq!(
        (report.pulled(), report.pushed(), report.refused(), report.in_sync()),
        (2, 0, 2, false)
    );
    assert_eq!((served.unwrap().repaired(), b.users.status().unwrap()), (0, before));
    assert_eq!(b.replica.collections().unwrap().len(), 1);

    let limits = ServeOptions::default().read_only(true);
    let diff =
        sync_over_socket((&a.replica, &both().dry_run(true)), (&b.replica, &limits)).0.unwrap();
    assert_eq!((found(&diff), diff.refused()), ((2, 0, 0), 0));
}

#[test]
fn a_sync_of_some_partitions_moves_exactly_their_keys() {
    let chosen = |partition: Partition| partition.get() % 5 == 1 || partition.get() > 250;
    for &strategy in driftless::Strategy::ALL {
        let (a, b) = (Node::new(Mode::Versioned), Node::new(Mode::Versioned));
        a.fill(0..1500);
        b.fill(1000..3000);
        let partitions =
            (0..=255).map(Partition::new).filter(|&partition| chosen(partition)).collect();
        assert!(a.sync(&b, both().partitions(partitions).strategy(strategy)).in_sync());
        for number in 0..3000 {
            let moved = chosen(a.users.partition_of(key(number)));
            assert_eq!(
                a.users.get(key(number)).unwrap().is_some(),
                number < 1500 || moved,
                "{strategy}"
            );
            assert_eq!(
                b.users.get(key(number)).unwrap().is_some(),
                number >= 1000 || moved,
                "{strategy}"
            );
        }
        assert_eq!(a.sync(&b, both().partitions(partitions)).round_trips(), 1);
    }
}

#[test]
fn a_named_peer_is_behind_until_it_is_proved_equal() {
    let (a, b) = (Node::new(Mode::Versioned), Node::new(Mode::Versioned));
    b.fill(0..3);
    let since =
        b.users.version(key(0)).unwrap().map(|version| Version::at(version.time())).unwrap();
    a.sync(&b, push().peer_name("b"));
    assert_eq!(a.users.peers_behind(since).unwrap(), ["b"]);
    a.sync(&b, both().peer_name("b"));
    assert!(a.users.peers_behind(since).unwrap().is_empty());
}
