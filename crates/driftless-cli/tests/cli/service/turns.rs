//! Commands that meet at one directory take turns.
#![cfg(target_os = "linux")]

use std::io::Write;
use std::thread;

use serde_json::json;

use super::daemon::Daemon;
use crate::support::{ENGINES, OTHER_ENGINE, Sandbox, filler, jsonl, numbered};

/// An import that holds `dir` until its input is closed.
fn holder(here: &Sandbox, dir: &str) -> Daemon {
    let import = Daemon::start(here, &format!("import {dir} -"));
    // More than a pipe and the buffers hold, so the import has its turn when this returns.
    let records = numbered("held", 200).map(|record| record + &filler(2000));
    import.child.stdin.as_ref().unwrap().write_all(jsonl(records).as_bytes()).unwrap();
    import
}

fn release(mut holder: Daemon) {
    drop(holder.child.stdin.take());
    holder.exits(0);
}

#[test]
fn puts_succeed_beside_a_periodic_sync() {
    let here = Sandbox::new();
    for dir in ["a", "b"] {
        here.ok(&format!("init {dir} --engine {OTHER_ENGINE}"));
    }
    // With hardly a rest, so that most puts meet a round.
    let mut job = Daemon::start(&here, "sync a b --every 1ms --json");
    job.next_line();
    for number in 0..12 {
        here.ok(&format!("put a k{number} v"));
    }
    // Each put is pushed by some round, so the job has had its turns too.
    let mut pushed = 0;
    while pushed < 12 {
        pushed += job.next_line()["pushed"].as_u64().unwrap();
    }
    assert!(!job.log().contains("next try"), "{}", job.log());
    job.stop_by(&here, "TERM");
    assert_eq!(here.records("a").len(), 12);
    assert_eq!(here.records("b").len(), 12);
}

#[test]
fn commands_of_every_kind_that_start_together_all_finish() {
    let lines = [
        "init a --collection users",
        "put a one 1",
        "put a two 2",
        "get a seed",
        "export a",
        "verify a",
        "adopt a",
        "gc a --older-than 1d",
        "sketch a -o a.sketch",
        "estimate a b",
        "sync a b",
        "sync b a",
        "sync b 'exec:driftless serve a --stdio'",
    ];
    for engine in ENGINES {
        let here = &Sandbox::new();
        let together = |lines: &[&str]| {
            thread::scope(|scope| {
                for line in lines {
                    scope.spawn(move || here.ok(line));
                }
            });
        };
        let init = format!("init a --engine {engine}");
        together(&[&init, &init, &init, "init b"]);
        here.ok("put a seed 0");
        together(&lines);
        assert_eq!(here.records("a"), ["one=1", "seed=0", "two=2"]);
    }
}

#[test]
fn waiting_commands_name_the_holder_and_run_in_the_order_in_which_they_came() {
    let here = Sandbox::with_pair("versioned");
    let import = holder(&here, "a");
    let named = format!("process {} (driftless import, run by ", import.child.id());
    here.fails("put a k never --wait 50ms", &["a is locked by", &named, "--wait"]);
    let waiting = ["put a k first", "put a k second", "serve a --listen 0"].map(|line| {
        let command = Daemon::start(&here, line);
        command.logs(&format!("waiting for {named}"));
        command
    });
    let [first, second, server] = waiting;
    server.stop_by(&here, "TERM");
    release(import);
    first.exits(0);
    second.exits(0);
    assert_eq!(here.ok("get a k").text(), "second\n");
}

#[test]
fn a_command_waits_for_a_holder_that_has_yet_to_create_the_database() {
    let here = Sandbox::with_pair("versioned");
    let import = holder(&here, "b");
    // The directory now looks as it does when `init` has just begun.
    here.shell("mkdir aside && mv b/conf b/db aside").exits(0);
    let waiting = ["put b k v", "sync a b", "adopt b"].map(|line| Daemon::start(&here, line));
    waiting.iter().for_each(|command| command.logs("waiting for process"));
    here.shell("mv aside/* b").exits(0);
    release(import);
    for command in waiting {
        command.exits(0);
    }
    assert_eq!(here.ok("get b k").text(), "v\n");
}

#[test]
fn a_killed_holder_or_a_suspended_waiter_keeps_nobody_out() {
    let here = Sandbox::with_pair("versioned");
    let import = holder(&here, "a");
    let suspended = Daemon::start(&here, "put a late 2");
    suspended.logs("waiting for");
    suspended.signal(&here, "STOP");
    drop(import);
    here.ok("put a early 1");
    suspended.signal(&here, "CONT");
    suspended.exits(0);
    assert_eq!(here.records("a"), ["early=1", "late=2"]);
}

#[test]
fn a_command_names_a_server_that_does_not_answer() {
    let here = Sandbox::with_pair("versioned");
    let server = Daemon::serve(&here, "b");
    let process = format!("process {} (driftless serve", server.child.id());
    here.fails("detach b", &["being served already", &process]);
    server.signal(&here, "STOP");
    here.fails("put b late 1 --wait 0s", &["no turn came", &process]);
    let [abandoned, put] =
        ["put b abandoned 1", "put b k v"].map(|line| Daemon::start(&here, line));
    abandoned.logs(&format!("waiting for {process}"));
    drop(abandoned);
    server.signal(&here, "CONT");
    put.exits(0);
    server.stop_by(&here, "TERM");
    assert_eq!(here.records("b"), ["k=v"]);
}

#[test]
#[cfg(feature = "rocksdb")]
fn a_program_that_takes_no_turns_is_named() {
    let here = Sandbox::with_pair("versioned");
    let _application = driftless_rocksdb::RocksBackend::open(here.path("a")).unwrap();
    for line in ["put a k v", "adopt a", "detach a"] {
        here.fails(line, &[&format!("process {} (", std::process::id()), "locked"]);
    }
}

#[test]
fn a_pipe_may_lead_from_a_directory_back_into_it() {
    let here = Sandbox::with_pair("versioned");
    here.ok("init a --collection copy");
    // More than the pipe holds, so that the export cannot end before the import reads.
    here.load("a", numbered("key", 400).map(|record| record + &filler(2000)));
    here.shell("driftless export a | driftless import a - --collection copy --json")
        .exits(0)
        .has(json!({"imported": 400}));
    here.shell("driftless sketch a -o - | driftless diff a -").exits(0);
}

#[test]
fn two_machines_may_sync_with_each_other_at_the_same_moment() {
    let here = &Sandbox::with_pair("versioned");
    here.ok("put a mine 1");
    here.ok("put b yours 2");
    thread::scope(|scope| {
        for (ours, theirs) in [("a", "b"), ("b", "a")] {
            // Each holds its own directory before either asks for the other's.
            let meet = format!(
                "touch {ours}.held; until [ -e {theirs}.held ] || [ ! -e a ]; do sleep 0.02; done"
            );
            let line = format!("sync {ours} 'exec:{meet}; driftless serve {theirs} --stdio'");
            scope.spawn(move || here.ok(&line));
        }
    });
    for dir in ["a", "b"] {
        assert_eq!(here.records(dir), ["mine=1", "yours=2"]);
    }
}
