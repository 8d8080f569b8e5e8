//! Databases that driftless did not write: `diff`, `adopt` and `detach`.

use std::ops::ControlFlow;

use driftless::backend::{Backend, OWN_SPACES};
use driftless::{Mode, Replica, Settings};
use driftless_sled::SledBackend;
use serde_json::json;

use crate::bad_input::ON_A_REPLICA;
use crate::support::{Sandbox, numbered};

/// A plain sled database, whose tree `users` holds one more record.
fn plain(here: &Sandbox, dir: &str, records: impl IntoIterator<Item = impl AsRef<str>>) {
    let backend = SledBackend::open(here.path(dir)).unwrap();
    for record in records {
        let (key, value) = record.as_ref().split_once('=').unwrap();
        backend.db().insert(key, value).unwrap();
    }
    backend.db().open_tree("users").unwrap().insert(dir, "1").unwrap();
    backend.flush().unwrap();
}

fn holds_our_spaces(here: &Sandbox, dir: &str) -> bool {
    let spaces = SledBackend::open(here.path(dir)).unwrap().spaces().unwrap();
    spaces.iter().any(|name| OWN_SPACES.contains(&name.as_str()))
}

#[test]
fn plain_databases_are_compared_adopted_synced_and_detached() {
    let here = Sandbox::new();
    plain(&here, "a", ["same=1", "k=from a"]);
    plain(&here, "b", ["same=1", "k=from b", "more=2"]);
    let differences = ["changed k", "only_a a", "only_b b", "only_b more"];
    let counts = json!({"only_a": 1, "only_b": 2, "changed": 1, "in_sync": false});
    let diff = || here.run("diff a b --list --json").exits(1).has(counts.clone()).named();
    assert_eq!(diff(), differences);
    here.run("diff a b --collection users --json").exits(1).has(json!({"only_b": 1, "changed": 0}));
    assert!(!holds_our_spaces(&here, "a") && !holds_our_spaces(&here, "b"));

    here.ok("adopt a").says("users: tracking 1 record").says("every writer must go through");
    assert_eq!(diff(), differences);
    here.ok("adopt b --json")
        .has(json!({"collection": "users", "records": 1, "mode": "versioned"}));
    assert_eq!(diff(), differences);
    here.ok("adopt b");
    here.fails("adopt b --mode content", &["--mode"]);

    here.run("sync a b --json").exits(1).has(json!({"conflicts": 1}));
    assert_eq!(here.records("a"), ["k=from a", "more=2", "same=1"]);
    here.ok("sync a b --prefer b");

    here.ok("detach a").says("versions and tombstones");
    assert!(!holds_our_spaces(&here, "a"));
    here.ok("diff a b --json").has(json!({"in_sync": true, "strategy": "scan"}));
    here.ok("detach a --json").has(json!({"detached": false}));
}

/// Checks that no command takes the plain database `db` for a replica. `serve` reads it as it is.
pub(crate) fn refuses_until_adopted(here: &Sandbox) {
    for line in
        ON_A_REPLICA.into_iter().filter(|line| !line.starts_with("serve")).chain(["init DIR"])
    {
        here.fails(&line.replace("DIR", "db"), &["driftless adopt db"]);
    }
}

#[test]
fn only_adopt_makes_a_replica_of_a_plain_database() {
    let here = Sandbox::new();
    here.ok("init a");
    plain(&here, "db", ["k=v"]);
    let before = here.files("db");
    refuses_until_adopted(&here);
    here.fails("adopt db --collection usres", &["usres"]);
    here.run("diff db a").exits(1);
    assert!(here.files("db") == before);
    assert!(!holds_our_spaces(&here, "db"));

    here.ok("adopt db --collection default");
    here.ok("status db").says("users: not tracked");
    here.fails("get db k --collection users", &["adopt"]);
    here.fails("init db --collection users", &["adopt"]);
}

#[test]
fn an_interrupted_adoption_resumes_with_its_settings() {
    let here = Sandbox::new();
    plain(&here, "a", numbered("key", 20_000));
    let replica = Replica::open(SledBackend::open(here.path("a")).unwrap()).unwrap();
    let stop_early =
        |rows| if rows > 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    replica.adopt("default", &Settings::new(Mode::Content), stop_early).unwrap_err();
    replica.close().unwrap();

    here.ok("status a --json").has(json!({"adopting": true}));
    here.ok("init b --mode content");
    here.fails("sync a b", &["driftless adopt"]);
    here.ok("adopt a")
        .says("default: tracking 20,000 records (content)")
        .says("1 record (content)");
    here.ok("verify a");
}
