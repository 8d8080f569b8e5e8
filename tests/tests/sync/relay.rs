//! Conversations over sockets: several on one stream, and one carried by a third party.

use std::io::{Read, Write};
use std::thread;

use driftless::{
    Error, Mode, NoticeKind, Report, Result, ServeOptions, Strategy, SyncOptions, relay,
};
use driftless_tests::{Notices, assert_equal, key, socket_pair};

use crate::{Node, both, found, push};

fn relayed(a: (&Node, ServeOptions), b: &Node, options: &SyncOptions) -> Result<Report> {
    let ((to_a, at_a), (to_b, at_b)) = (socket_pair(), socket_pair());
    thread::scope(|scope| {
        scope.spawn(|| a.0.replica.serve(at_a, &a.1));
        scope.spawn(|| b.replica.serve(at_b, &ServeOptions::default()));
        relay(to_a, to_b, options)
    })
}

fn drifted() -> (Node, Node) {
    let (a, b) = (Node::new(Mode::Content), Node::new(Mode::Content));
    a.fill(0..5000);
    b.fill(30..9000);
    (a, b)
}

#[test]
fn a_relay_syncs_two_servers_and_hears_of_each_key() {
    for &strategy in Strategy::ALL {
        let ((a, b), notices) = (drifted(), Notices::default());
        let options = both().strategy(strategy).on_notice(notices.listener());
        let report = relayed((&a, ServeOptions::default()), &b, &options).unwrap();
        assert_eq!(
            (found(&report), report.in_sync(), report.strategy()),
            ((30, 4000, 0), true, strategy)
        );
        assert_eq!(report.plans().len(), 1);
        assert_eq!(notices.keys(NoticeKind::OnlyLocal), (0..30).map(key).collect::<Vec<_>>());
        assert_equal(&a.users, &b.users);

        let again = relayed((&a, ServeOptions::default()), &b, &both()).unwrap();
        assert_eq!((again.in_sync(), again.round_trips()), (true, 1));
    }
}

#[test]
fn a_relay_cannot_write_to_a_read_only_server() {
    let (a, b) = drifted();
    let before = a.users.status().unwrap();
    let report = relayed((&a, ServeOptions::default().read_only(true)), &b, &both()).unwrap();
    assert_eq!((report.pushed(), report.pulled(), report.refused()), (30, 0, 4000));
    assert_eq!(a.users.status().unwrap(), before);
}

#[test]
fn a_relay_says_why_a_side_failed() {
    let (a, b) = (Node::new(Mode::Content), drifted().1);
    let error = relayed((&a, ServeOptions::default()), &b, &push().mirror(true)).unwrap_err();
    assert!(
        matches!(error, Error::Peer { .. }) && error.to_string().contains("would delete 8970"),
        "{error}"
    );
    assert_eq!(error.peer_kind(), Some(driftless::ErrorKind::MirrorGuard));
}

#[test]
fn a_stream_carries_more_after_a_sync() {
    let ((a, b), (mut near, mut far)) = (drifted(), socket_pair());
    thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 0..2 {
                b.replica.serve(&mut far, &ServeOptions::default()).unwrap();
            }
            far.write_all(b"the host's own").unwrap();
            drop(far);
        });
        assert_eq!(a.replica.sync(&mut near, &both()).unwrap().repaired(), 4030);
        assert_eq!(a.replica.sync(&mut near, &both()).unwrap().repaired(), 0);
        let mut rest = String::new();
        near.read_to_string(&mut rest).unwrap();
        assert_eq!(rest, "the host's own");
    });
}
