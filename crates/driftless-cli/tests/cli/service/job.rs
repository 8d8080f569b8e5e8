//! The periodic job: `sync --every`, and `serve --peer`.

use std::time::{Duration, Instant};

use serde_json::json;

use super::daemon::Daemon;
use super::proxy::Proxy;
use crate::support::{Sandbox, eventually, filler, numbered};

#[test]
fn sync_every_waits_for_a_peer_that_is_down_and_stops_on_a_signal() {
    let here = Sandbox::with_pair("versioned");
    here.ok("put b first 1");
    let proxy = Proxy::new(0);
    let mut job = Daemon::start(&here, &format!("sync a {} --every 20ms --json", proxy.peer()));
    eventually("it has failed thrice", || job.log().matches("next try in").count() >= 3);

    let server = Daemon::serve(&here, "b");
    proxy.link().target = Some(server.address());
    assert_eq!(job.next_line()["only_b"], 1);
    here.ok("put b second 2");
    eventually("a later run finds the write", || job.next_line()["only_b"] == 1);
    job.stop_by(&here, "TERM");
    assert_eq!(here.records("a"), ["first=1", "second=2"]);
}

#[test]
fn runs_never_overlap() {
    let here = Sandbox::with_pair("versioned");
    let peer =
        "'exec:echo began >> runs; sleep 0.1; driftless serve b --stdio; echo ended >> runs'";
    for line in [format!("sync a {peer}"), format!("serve a --peer {peer}")] {
        here.write("runs", "");
        let job = Daemon::start(&here, &format!("{line} --every 1ms"));
        let runs = || std::fs::read_to_string(here.path("runs")).unwrap();
        eventually("it has run thrice", || runs().matches("ended").count() >= 3);
        assert!(runs().starts_with(&"began\nended\n".repeat(3)), "{}", runs());
        job.stop_by(&here, "INT");
        here.await_unlocked("b");
    }
}

#[test]
fn a_signal_cuts_a_slow_sync_and_the_next_finishes_it() {
    let here = Sandbox::with_pair("versioned");
    here.load("b", numbered("key", 5000));
    let server = Daemon::serve(&here, "b --metrics 0");
    for line in ["sync a", "serve a --peer"] {
        let job =
            Daemon::start(&here, &format!("{line} {} --every 1h --max-rate 500", server.peer()));
        let connections = || server.figure("driftless_connections", &[]);
        eventually("it has connected", || connections() == Some(1.0));
        job.stop_by(&here, "TERM");
        eventually("it has left", || connections() == Some(0.0));
    }
    here.ok(&format!("sync a {} --json", server.peer())).has(json!({"in_sync": true}));
    assert_eq!(here.records("a").len(), 5000);
}

#[test]
fn max_rate_holds_for_a_directory_as_for_a_remote_peer() {
    for peer in ["b", "'exec:driftless serve b --stdio'"] {
        let here = Sandbox::with_pair("versioned");
        here.load("b", [format!("key={}", filler(150_000))]);
        let began = Instant::now();
        here.ok(&format!("sync a {peer} --max-rate 100kB --json")).has(json!({"pulled": 1}));
        // A loaded machine can only make it slower.
        assert!(began.elapsed() > Duration::from_millis(1300));
    }
}

#[test]
fn a_read_only_server_only_pushes_to_its_peers() {
    let here = Sandbox::with_pair("versioned");
    here.ok("put a mine 1");
    here.ok("put b yours 2");
    let b = Daemon::serve(&here, "b");
    let a = Daemon::serve(&here, &format!("a --read-only --peer {} --every 50ms", b.peer()));
    a.logs("synced");
    assert_eq!(here.records("b"), ["mine=1", "yours=2"]);
    assert_eq!(here.records("a"), ["mine=1"]);
}
