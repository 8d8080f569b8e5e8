//! Several `serve --stdio` on one directory, as when many machines reach it over ssh.
#![cfg(target_os = "linux")]

use std::thread;

use super::daemon::Daemon;
use super::processes;
use crate::support::{OTHER_ENGINE, Sandbox, eventually, filler, numbered};

/// A push from `dir` to `hub` that has got halfway, and goes on once `DIR.go` exists.
fn paused_push(here: &Sandbox, dir: &str) -> Daemon {
    here.ok(&format!("init {dir}"));
    here.load(dir, numbered(dir, 40).map(|record| record + &filler(1000)));
    let pause =
        format!("touch {dir}.paused; until [ -e {dir}.go ] || [ ! -e hub ]; do sleep 0.02; done");
    let link = format!("dd bs=1 count=20000 status=none; {pause}; cat");
    let peer = format!("exec:({link}) | driftless serve hub --stdio");
    let push = Daemon::start(here, &format!("sync {dir} '{peer}' --direction push"));
    eventually("it has got halfway", || here.path(&format!("{dir}.paused")).exists());
    push
}

#[test]
fn two_stdio_syncs_to_one_replica_both_succeed() {
    let here = &Sandbox::new();
    here.ok(&format!("init hub --engine {OTHER_ENGINE}"));
    let sides = ["a", "b", "c"];
    for side in sides {
        here.ok(&format!("init {side}"));
    }
    for round in 0..4 {
        for side in sides {
            here.ok(&format!("put {side} {side}{round} v"));
        }
        thread::scope(|scope| {
            for side in sides {
                scope.spawn(move || {
                    here.ok(&format!("sync {side} 'exec:driftless serve hub --stdio'"))
                });
            }
        });
        assert_eq!(processes::running_in(here), [""; 0]);
    }
    assert_eq!(here.records("hub").len(), 12);
}

#[test]
fn a_stdio_sync_does_not_wait_for_a_later_one() {
    let here = Sandbox::new();
    here.ok("init hub");
    let (first, second) = (paused_push(&here, "a"), paused_push(&here, "b"));
    here.write("a.go", "");
    first.exits(0);
    // The second has not moved, and the directory still takes commands.
    here.ok("put hub between 1");
    here.write("b.go", "");
    second.exits(0);
    assert_eq!(processes::running_in(&here), [""; 0]);
    assert_eq!(here.records("hub").len(), 81);
}

#[test]
fn a_stdio_sync_outlives_an_earlier_one_that_is_ended() {
    let here = Sandbox::new();
    here.ok("init hub");
    let (first, second) = (paused_push(&here, "a"), paused_push(&here, "b"));
    first.signal(&here, "TERM");
    first.ends();
    here.write("b.go", "");
    second.exits(0);
    assert_eq!(processes::running_in(&here), [""; 0]);
    assert_eq!(here.records("hub").iter().filter(|record| record.starts_with('b')).count(), 40);
    here.ok("verify hub");
}

#[test]
fn a_killed_stdio_server_leaves_no_process_though_its_input_stays_open() {
    let here = Sandbox::new();
    here.ok("init hub");
    let mut server = Daemon::start(&here, "serve hub --stdio");
    let _input = server.child.stdin.take();
    eventually("it holds the directory", || {
        here.run("adopt hub --wait 0s").stderr().contains("driftless serve")
    });
    drop(server);
    eventually("nothing is left", || processes::running_in(&here).is_empty());
    here.ok("adopt hub --wait 0s");
}
