//! Commands on a directory whose lock a server holds.

use std::io::Write;

use driftless::{Profile, Scope};
use driftless_net::{ConnectOptions, Peer};
use serde_json::json;

use super::daemon::Daemon;
use crate::support::{BINARY, ENGINES, Sandbox, filler, jsonl, numbered};

#[test]
fn every_command_gives_the_same_through_the_server_as_without() {
    let script = [
        "put a ada 1815",
        "put a --hex 00ff 0a",
        "get a ada",
        "get a nobody",
        "delete a ada",
        "import a good.jsonl",
        "import a bad.jsonl",
        "export a",
        "export a --format lines",
        "init a --collection users",
        "put a k v --collection typo",
        "verify a",
        "gc a --below 0 --dry-run",
        "rewind a",
        "sketch a -o a.sketch",
        "drop a --collection users",
    ];
    for engine in ENGINES {
        let [free, served] = [false, true].map(|is_served| {
            let here = Sandbox::new();
            here.ok(&format!("init a --engine {engine}"));
            here.write("good.jsonl", jsonl(numbered("key", 5000)));
            here.write("bad.jsonl", jsonl(numbered("bad", 5000)) + "oops");
            let _server = is_served.then(|| Daemon::serve(&here, "a"));
            script.map(|line| here.run(line).output)
        });
        for (line, (free, served)) in script.iter().zip(free.iter().zip(served)) {
            assert!(*free == served, "{line}: {free:?} and {served:?}");
        }
    }
}

#[test]
fn a_served_directory_is_a_peer_and_its_writes_survive_a_kill() {
    let here = Sandbox::with_pair("versioned");
    let _b = Daemon::serve(&here, "b");
    let a = Daemon::serve(&here, "a");
    here.ok("put a k v");
    here.ok("put b other w");
    here.ok("status a --json").has(json!({"records": 1}));
    here.run("diff a b --json").exits(1).has(json!({"only_a": 1, "only_b": 1}));
    here.ok("estimate a b --json").has(json!({"difference": 2}));
    here.shell("driftless sketch b -o - | driftless diff a -").exits(1).says("1 only in A");
    here.ok("sync a 'exec:driftless serve b --stdio' --json").has(json!({"in_sync": true}));
    here.fails("detach a", &["locked"]);
    here.ok("delete a k");
    drop(a);
    assert_eq!(here.records("a"), ["other=w"]);
}

#[test]
fn an_import_whose_client_dies_writes_nothing() {
    let here = Sandbox::with_pair("versioned");
    let server = Daemon::serve(&here, "b");
    let mut import = Daemon::start(&here, "import b -");
    // More than a pipe holds, so the server has begun to read by the time that this returns.
    let file = jsonl(numbered("key", 20_000));
    import.child.stdin.as_ref().unwrap().write_all(file.as_bytes()).unwrap();
    import.child.kill().unwrap();
    server.stop_by(&here, "TERM");
    assert!(here.records("b").is_empty());
}

#[test]
fn a_command_outlasts_the_stdio_peer_whose_server_took_it() {
    let here = Sandbox::with_pair("versioned");
    let peer = format!("exec:{} serve {} --stdio", BINARY, here.path("b").display());
    let mut host = peer.parse::<Peer>().unwrap().connect(&ConnectOptions::default()).unwrap();
    Profile::fetch(&mut host, &Scope::all()).unwrap();

    let mut import = Daemon::start(&here, "import b -");
    let mut input = import.child.stdin.take().unwrap();
    input.write_all(jsonl(numbered("key", 20_000)).as_bytes()).unwrap();
    // This waits for the peer's command to exit, and the import has not ended yet.
    drop(host);
    drop(input);
    import.exits(0);
    assert_eq!(here.records("b").len(), 20_000);
}

#[test]
fn a_silent_stdio_peer_is_closed_whether_or_not_a_server_holds_the_directory() {
    let here = Sandbox::with_pair("versioned");
    let silent = || Daemon::start(&here, "serve b --stdio --idle-timeout 100ms");
    assert!(silent().exits(2).contains("--idle-timeout"));
    let _server = Daemon::serve(&here, "b");
    silent().exits(0);
}

#[test]
fn a_server_whose_disk_fails_exits_with_the_cause_and_loses_nothing() {
    let here = Sandbox::new();
    here.ok("init source");
    here.load("source", numbered("key", 4000).map(|record| record + &filler(3000)));
    for engine in ENGINES {
        here.ok(&format!("init {engine} --engine {engine}"));
        here.ok(&format!("put {engine} kept 1"));
        // No file may grow beyond a few megabytes.
        let script = format!(
            "trap '' XFSZ; ulimit -f 8192; exec driftless serve {engine} --listen 0 --json"
        );
        let mut server = Daemon::spawn(here.program("sh").args(["-c", &script]));
        server.next_line();
        let push = format!("sync source {engine} --direction push");
        here.fails(&push, &["File too large"]);
        let log = server.exits(2);
        assert!(log.contains("driftless: the replica stopped after a failure"), "{log}");
        assert_eq!(here.ok(&format!("get {engine} kept")).text(), "1\n");
        here.ok(&format!("verify {engine}"));
        here.ok(&push);
        assert_eq!(here.records(engine).len(), 4001);
    }
}
