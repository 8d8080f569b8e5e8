//! What a server does for `tcp://` peers.

use std::io::{Read, Write};
use std::net::TcpStream;

use driftless::backend::MemoryBackend;
use driftless::{Replica, Session, Step, SyncOptions};
use serde_json::json;

use super::daemon::{Daemon, read_all};
use crate::support::{Sandbox, numbered};

#[test]
fn many_peers_sync_at_once_through_few_places() {
    let here = Sandbox::new();
    here.ok("init hub");
    let server = Daemon::serve(&here, "hub --max-syncs 2");
    std::thread::scope(|scope| {
        for peer in 0..8 {
            let (here, hub) = (&here, server.peer());
            scope.spawn(move || {
                here.ok(&format!("init p{peer}"));
                here.load(&format!("p{peer}"), numbered(&format!("p{peer} "), 200));
                here.ok(&format!("sync p{peer} {hub} --json"))
                    .has(json!({"in_sync": true, "only_a": 200}));
            });
        }
    });
    assert_eq!(here.records("hub").len(), 1600);
    server.stop_by(&here, "INT");
    here.ok("verify hub");
}

#[test]
fn a_client_that_stalls_in_a_sync_loses_its_place_and_is_told() {
    let here = Sandbox::with_pair("versioned");
    here.load("b", numbered("key", 500));
    let server = Daemon::serve(&here, "b --max-syncs 1 --stall-timeout 500ms --idle-timeout 1h");
    let replica = Replica::open(MemoryBackend::new()).unwrap();
    let mut session = Session::sync(&replica, &SyncOptions::default());
    let Step::Send(hello) = session.step().unwrap() else { panic!("a sync begins by sending") };
    let mut stalled = TcpStream::connect(server.address()).unwrap();
    stalled.write_all(&hello).unwrap();
    stalled.read_exact(&mut [0]).unwrap();

    here.ok(&format!("sync a {} --json", server.peer())).has(json!({"only_b": 500}));
    assert!(read_all(&mut stalled).contains("refused by driftless: the connection stalled"));
    server.logs("the connection stalled");
}

#[test]
fn a_stranger_or_a_silent_client_is_closed_and_named() {
    let here = Sandbox::with_pair("versioned");
    let server = Daemon::serve(&here, "b --idle-timeout 300ms");
    let mut silent = TcpStream::connect(server.address()).unwrap();
    assert!(read_all(&mut silent).contains("nothing moved for 300.0ms"));
    server.stop_by(&here, "TERM");

    let server = Daemon::serve(&here, "b");
    let mut browser = TcpStream::connect(server.address()).unwrap();
    browser.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    assert_eq!(read_all(&mut browser), "");
    server.logs("does not speak driftless: it began with \"GET /");
    here.fails(&format!("serve a --listen {}", server.address()), &["cannot listen", "in use"]);
    here.fails("serve b --listen 0", &["being served already"]);
}

#[test]
fn a_read_only_server_answers_but_accepts_no_record() {
    let here = Sandbox::with_pair("versioned");
    here.load("a", ["mine=1", "kept"]);
    here.load("b", ["yours=2"]);
    here.ok("init a --collection users");
    let server = Daemon::serve(&here, "b --read-only");
    let before = here.ok("status b --json").text();
    let b = server.peer();
    for peer in [&b, "'exec:driftless serve b --stdio --read-only'"] {
        here.run(&format!("sync a {peer}")).exits(1).says("--read-only");
        here.run(&format!("sync a {peer} --mirror --direction push --force")).exits(1);
        here.run(&format!("sync {peer} 'exec:driftless serve a --stdio'")).exits(1);
    }
    assert_eq!(here.records("a"), ["mine=1", "yours=2"]);
    assert_eq!(here.ok("status b --json").text(), before);
    here.ok("put b its-owner may");
}

#[test]
fn a_server_shows_only_the_collections_that_it_is_told_to() {
    let here = Sandbox::with_pair("versioned");
    here.ok("init b --collection private");
    here.ok("put b k v --collection private");
    here.ok("put b public 1");
    here.fails("serve b --listen 0 --collection typo", &["no collection \"typo\""]);
    let server = Daemon::serve(&here, "b --collection default");
    here.ok(&format!("estimate a {} --json", server.peer())).has(json!({"difference": 1}));
    here.ok(&format!("sync a {} --json", server.peer())).has(json!({"only_b": 1}));
    here.fails(&format!("sync a {} --collection private", server.peer()), &["private"]);
    assert_eq!(here.ok("status a --json").lines().len(), 1);
}

#[test]
fn a_machine_without_data_compares_and_repairs_two_servers() {
    let here = Sandbox::with_pair("versioned");
    here.ok("keygen certs a b operator");
    here.load("a", numbered("a", 3000));
    here.load("b", numbered("b", 40));
    let servers = ["a", "b"].map(|dir| Daemon::serve(&here, &format!("{dir} --tls certs/{dir}")));
    let third = Sandbox::new();
    let identity = here.path("certs/operator");
    let both =
        format!("{} {} --tls {} --json", servers[0].peer(), servers[1].peer(), identity.display());

    let counts = json!({"only_a": 3000, "only_b": 40});
    let diff = third.run(&format!("diff {both} --list")).exits(1).has(counts.clone());
    assert_eq!(diff.named().len(), 3040);
    let estimate = third.ok(&format!("estimate {both}")).last();
    assert!((2000..4500).contains(&estimate["difference"].as_u64().unwrap()), "{estimate}");
    third.ok(&format!("sync {both}")).has(counts).has(json!({"in_sync": true}));
    third.ok(&format!("diff {both}")).has(json!({"strategy": "none"}));
    assert_eq!(here.records("b").len(), 3040);
    assert!(third.files("").is_empty());
}
