//! Every call that can wait or run long ends at its deadline, or when it is cancelled. A call that
//! did not would hang its test, so none of them is timed.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

use driftless::backend::MemoryBackend;
use driftless::{
    Deadline, Error, ErrorKind, KeyScope, Profile, RemoteCollection, Result, Scope, ServeOptions,
    Settings, Syncs, UndoOptions, VerifyOptions, Version,
};
use driftless_tests::{assert_clean, assert_equal, fill, in_memory, key, socket_pair};

use crate::both;

const SOON: Duration = Duration::from_millis(30);

/// A socket without timeouts, and its other end.
fn silent() -> (TcpStream, TcpStream) {
    let (near, far) = socket_pair();
    near.set_read_timeout(None).and(near.set_write_timeout(None)).unwrap();
    (near, far)
}

trait Stream: Read + Write {}

impl<S: Read + Write> Stream for S {}

#[test]
fn a_silent_peer_holds_no_call_past_its_deadline_or_its_cancelling() {
    let calls: [fn(&mut dyn Stream) -> Result<()>; 6] = [
        |peer| in_memory().sync(peer, &both()).map(drop),
        |peer| in_memory().serve(peer, &ServeOptions::default()).map(drop),
        |peer| in_memory().stage(peer, &both()).map(drop),
        |peer| driftless::relay(peer, io::empty(), &both()).map(drop),
        |peer| Profile::fetch(peer, &Scope::all()).map(drop),
        |peer| RemoteCollection::open(peer, "users", &Settings::default()).map(drop),
    ];
    for (call, is_piped) in calls.into_iter().flat_map(|call| [(call, false), (call, true)]) {
        for (deadline, due) in [
            (Deadline::after(SOON), ErrorKind::DeadlinePassed),
            (Deadline::default(), ErrorKind::Cancelled),
        ] {
            let ((near, _far), canceller) = (silent(), deadline.clone());
            let mut stream: Box<dyn Stream> = match is_piped {
                true => Box::new(deadline.guard_pipes(near.try_clone().unwrap(), near).unwrap()),
                false => Box::new(deadline.guard(near).unwrap()),
            };
            if due == ErrorKind::Cancelled {
                thread::spawn(move || (thread::sleep(SOON), canceller.cancel()));
            }
            assert_eq!(call(&mut *stream).unwrap_err().kind(), due);
        }
    }
}

#[test]
fn a_write_that_nobody_reads_ends_and_a_sockets_own_timeout_still_holds() {
    let (near, _far) = silent();
    let mut guarded = Deadline::after(SOON * 4).guard(&near).unwrap();
    let error = io::copy(&mut io::repeat(0), &mut guarded).unwrap_err();
    assert!(matches!(error.downcast(), Ok(Error::DeadlinePassed)));
    drop(guarded);
    assert_eq!(near.write_timeout().unwrap(), None);

    let (near, _far) = silent();
    near.set_read_timeout(Some(SOON * 2)).unwrap();
    let outcome = in_memory().sync(Deadline::default().guard(near).unwrap(), &both());
    assert!(matches!(outcome, Err(Error::TimedOut)), "{outcome:?}");
}

#[test]
fn a_sync_that_is_cancelled_half_way_keeps_its_repairs_and_a_guarded_one_finishes() {
    let (a, b) = (in_memory(), in_memory());
    let [ours, theirs] = [&a, &b].map(|replica| replica.collection("users").unwrap());
    fill(&b, &theirs, 0..5000);
    let deadline = Deadline::default();
    let canceller = deadline.clone();
    ours.set_hooks(driftless::Hooks::default().observer(move |_, _| canceller.cancel()));
    let outcome = a.sync_with(&b, &both().deadline(&deadline));
    assert!(matches!(outcome, Err(Error::Cancelled)), "{outcome:?}");
    assert!((1..5000).contains(&ours.status().unwrap().records()));
    assert_clean(&ours);

    let ((near, far), far_off) = (socket_pair(), Deadline::after(Duration::MAX));
    let served = far_off.guard(far).unwrap();
    thread::spawn(move || b.serve(served, &ServeOptions::default()));
    a.sync(far_off.guard_pipes(near.try_clone().unwrap(), near).unwrap(), &both()).unwrap();
    assert_equal(&ours, &theirs);
}

#[test]
fn long_local_calls_stop_at_a_deadline_and_can_be_run_again() {
    let (backend, test) = (MemoryBackend::new(), in_memory());
    let live = driftless::Replica::open(backend.clone()).unwrap();
    live.keep_replaced(Duration::MAX).unwrap();
    fill(&test, &test.collection("users").unwrap(), 0..600);
    live.sync_with(&test, &both()).unwrap();
    let (users, passed) = (live.collection("users").unwrap(), Deadline::after(Duration::ZERO));
    users.delete(key(0)).unwrap();
    let (all, every_key) = (Scope::all(), KeyScope::all());
    let below = Version::new(users.version(key(0)).unwrap().unwrap().get() + 1);
    let outcomes = [
        users.verify(&VerifyOptions::default().deadline(&passed)).map(drop),
        users.purge_until(below, &passed).map(drop),
        driftless::diff_plain_until(&backend, &backend, &all, &every_key, &passed, |_| {})
            .map(drop),
        live.undo(Syncs::All, &UndoOptions::default().deadline(&passed)).map(drop),
    ];
    for outcome in outcomes {
        assert!(matches!(outcome, Err(Error::DeadlinePassed)), "{outcome:?}");
    }
    assert!(passed.flow().is_break());

    let deadline = Deadline::default();
    let canceller = deadline.clone();
    let options =
        UndoOptions::default().deadline(&deadline).on_change(move |_, _| canceller.cancel());
    assert!(matches!(live.undo(Syncs::All, &options), Err(Error::Cancelled)));
    let rest = live.undo(Syncs::All, &UndoOptions::default()).unwrap();
    assert!((1..599).contains(&rest.deleted()) && users.status().unwrap().records() == 0);
}
