//! A peer of another cluster, or of none, gets one error and nothing else, whatever it asks.

use std::net::TcpStream;
use std::thread;

use driftless::backend::META_SPACE;
use driftless::{
    Error, ErrorKind, Mode, Profile, RemoteCollection, Replica, Result, Scope, ServeOptions,
    Settings,
};
use driftless_tests::{Disk, Writes, in_memory, socket_pair};

use crate::installs::state;
use crate::{both, pull, push};

fn member(cluster: Option<&str>, key: &str) -> Replica {
    let replica = in_memory();
    cluster.inspect(|name| replica.join_cluster(name).unwrap());
    replica
        .create_collection("chunks", &Settings::new(Mode::Content))
        .unwrap()
        .put(key, "")
        .unwrap();
    replica
}

fn calling<T>(server: &Replica, client: impl FnOnce(TcpStream) -> T) -> T {
    let (near, far) = socket_pair();
    thread::scope(|scope| {
        scope.spawn(move || server.serve(far, &ServeOptions::default()));
        client(near)
    })
}

/// Every kind of request that `a` can make of `b`.
fn requests(a: &Replica, b: &Replica) -> Vec<Result<()>> {
    let (content, all) = (Settings::new(Mode::Content), Scope::all());
    let syncs = [
        both().dry_run(true),
        both(),
        push().mirror(true),
        push().snapshot(true),
        pull().snapshot(true),
    ];
    let mut outcomes = Vec::new();
    for options in syncs {
        outcomes.push(a.sync_with(b, &options).map(drop));
        outcomes.push(a.snapshot().unwrap().sync_with(b, &both().dry_run(true)).map(drop));
        outcomes.push(calling(a, |a| calling(b, |b| driftless::relay(a, b, &options).map(drop))));
    }
    outcomes.push(calling(b, |b| a.stage(b, &both()).map(drop)));
    outcomes.push(calling(b, |b| a.profile(&all)?.compare(&Profile::fetch(b, &all)?).map(drop)));
    outcomes.push(calling(b, |b| {
        let mut chunks = match a.cluster()? {
            Some(name) => RemoteCollection::open_in_cluster(b, &name, "chunks", &content)?,
            None => RemoteCollection::open(b, "chunks", &content)?,
        };
        chunks.send(["sent"], |_| Result::<_>::Ok("")).map(drop)
    }));
    outcomes
}

#[test]
fn every_request_between_two_clusters_is_refused_and_within_one_none() {
    let names = [None, Some("live"), Some("Live")];
    for (ours, theirs) in names.into_iter().flat_map(|ours| names.map(|theirs| (ours, theirs))) {
        let (a, b) = (member(ours, "a"), member(theirs, "b"));
        let before = [state(&a), state(&b)];
        for (number, outcome) in requests(&a, &b).into_iter().enumerate() {
            let kind =
                outcome.as_ref().err().map(|error| error.peer_kind().unwrap_or(error.kind()));
            let due = (ours != theirs).then_some(ErrorKind::WrongCluster);
            assert_eq!(kind, due, "request {number} of {ours:?} to {theirs:?}: {outcome:?}");
            let said = outcome.err().map(|error| error.to_string());
            let is_named = |name: Option<&str>| {
                said.iter().all(|said| said.contains(name.unwrap_or("no cluster")))
            };
            assert!(is_named(ours) && is_named(theirs), "{said:?}");
        }
        assert_eq!([state(&a), state(&b)] == before, ours != theirs);
    }
}

#[test]
fn a_name_lasts_changes_only_on_purpose_and_is_never_taken_for_none_when_damaged() {
    let disk = Disk::new(Writes::Atomic);
    let replica = Replica::open(disk.clone()).unwrap();
    for bad in ["", " live", "live\r", &"x".repeat(256)] {
        assert!(replica.join_cluster(bad).is_err(), "{bad:?}");
    }
    ["live", "live"].into_iter().for_each(|name| replica.join_cluster(name).unwrap());
    assert!(matches!(replica.join_cluster("test"), Err(Error::Invalid { .. })));
    assert!(replica.snapshot().unwrap().leave_cluster().is_err());

    let crashed = disk.image(disk.unflushed());
    assert_eq!(Replica::open(crashed.image(0)).unwrap().cluster().unwrap().unwrap(), "live");
    crashed.tamper(META_SPACE, b"g", Some(b"rot"));
    let damaged = Replica::open(crashed).unwrap();
    assert_eq!(damaged.sync_with(&in_memory(), &both()).unwrap_err().kind(), ErrorKind::Damaged);
    assert!(in_memory().sync_with(&damaged, &both()).is_err());
    damaged.join_cluster("live").unwrap();
    damaged.sync_with(&replica, &both()).unwrap();

    replica.leave_cluster().unwrap();
    replica.sync_with(&in_memory(), &both()).unwrap();
}
