//! `verify`, `gc` and `rewind`.

use std::time::{Duration, SystemTime};

use driftless::{Replica, ReplicaOptions, SyncOptions};
use driftless_sled::SledBackend;
use serde_json::json;

use crate::support::{Sandbox, filler};

/// Two equal replicas, after which three rows of B are changed without driftless.
pub(crate) fn tampered() -> Sandbox {
    let here = Sandbox::with_pair("versioned");
    here.load("a", ["changed=1", "intact=2", "removed=3"]);
    here.ok("sync a b");
    here.ok("verify b --json").has(json!({"clean": true, "rows": 3, "mismatches": 0}));
    let backend = SledBackend::open(here.path("b")).unwrap();
    backend.db().insert("changed", "rot").unwrap();
    backend.db().insert("added", "4").unwrap();
    backend.db().remove("removed").unwrap();
    backend.db().flush().unwrap();
    here
}

#[test]
fn verify_names_each_row_and_repair_spreads_them() {
    let here = tampered();
    let found = here.run("verify b --json").exits(1).has(json!({"clean": false, "mismatches": 3}));
    assert_eq!(found.named(), ["changed changed", "missing removed", "untracked added"]);
    here.run("verify b").exits(1).says("--repair").says("--refetch");
    here.run("verify b --repair").exits(1);
    here.ok("verify b");
    here.ok("sync a b");
    assert_eq!(here.records("a"), ["added=4", "changed=rot", "intact=2"]);
}

#[test]
fn refetch_restores_rows_from_a_peer() {
    let here = tampered();
    here.run("verify b --refetch").exits(1).says("quarantined");
    here.ok("status b").says("quarantine");
    here.run("sync a b");
    assert_eq!(here.ok("get b changed").text(), "1\n");
    assert_eq!(here.ok("get b removed").text(), "3\n");
    assert_eq!(here.records("a"), ["changed=1", "intact=2", "removed=3"]);
}

#[test]
fn a_key_whose_tombstone_was_purged_is_held_back_until_settled() {
    for (policy, expected) in [("drop", &["fresh=1"][..]), ("keep", &["fresh=1", "gone=1"])] {
        let here = Sandbox::with_pair("versioned");
        here.ok("put a gone 1");
        here.ok("sync a b");
        here.ok("delete a gone");
        here.ok("gc a --older-than 1000years --json").has(json!({"tombstones": 0}));
        let b = here.path("b").canonicalize().unwrap();
        here.ok("gc a --older-than 0s --dry-run --json")
            .has(json!({"tombstones": 1, "peers_behind": [b]}));
        here.ok("status a --json").has(json!({"tombstones": 1}));
        here.ok("gc a --older-than 0s").says("purged 1 tombstone");
        here.ok("status a --json").has(json!({"tombstones": 0}));

        here.ok("put b fresh 1");
        here.run("sync a b").exits(1).says("stale\tgone").says("--stale");
        here.run("sync a b --json").exits(1).has(json!({"stale": 1, "in_sync": false}));
        assert_eq!(here.records("a"), ["fresh=1"]);
        here.ok(&format!("sync a b --stale {policy}"));
        assert_eq!(here.records("a"), expected);
        assert_eq!(here.records("b"), expected);
    }
}

#[test]
fn rewind_brings_versions_back_from_the_future() {
    let here = Sandbox::with_pair("versioned");
    let next_year = || SystemTime::now() + Duration::from_secs(365 * 86_400);
    let backend = SledBackend::open(here.path("b")).unwrap();
    let replica = Replica::open_with(backend, ReplicaOptions::default().clock(next_year)).unwrap();
    replica.collection("default").unwrap().put(b"k", b"v").unwrap();
    replica.close().unwrap();

    here.fails("sync a b", &["ahead", "driftless rewind"]);
    here.ok("rewind a --json").has(json!({"rewound": 0}));
    here.ok("rewind b --json").has(json!({"rewound": 1}));
    here.ok("sync a b");
    assert_eq!(here.records("a"), ["k=v"]);
}

#[test]
fn a_rewind_is_refused_where_peers_hold_the_same_future() {
    let here = Sandbox::new();
    // To replicas that were written a day ahead, this machine's clock is a day slow.
    let tomorrow = || SystemTime::now() + Duration::from_secs(86_400);
    let [a, b] = ["a", "b"].map(|dir| {
        let backend = SledBackend::open(here.path(dir)).unwrap();
        Replica::open_with(backend, ReplicaOptions::default().clock(tomorrow)).unwrap()
    });
    a.collection("default").unwrap().put("k", "older").unwrap();
    a.sync_with(&b, &SyncOptions::default()).unwrap();
    [a, b].into_iter().for_each(|replica| replica.close().unwrap());

    here.fails("rewind a", &["correct this clock if it is slow", "force"]);
    here.ok("put a k later");
    here.ok("sync a b");
    assert_eq!([here.records("a"), here.records("b")], [["k=later"], ["k=later"]]);

    for dir in ["a", "b"] {
        here.ok(&format!("rewind {dir} --force --json")).has(json!({"rewound": 1}));
    }
    here.ok("init c");
    here.ok("sync a c");
    assert_eq!(here.records("c"), ["k=later"]);
}

#[test]
fn gc_says_when_a_cut_fill_holds_it_back() {
    let here = Sandbox::with_pair("versioned");
    here.load(
        "a",
        (0..2000).map(|number| format!("key {number}={}", filler(500))).chain(["a gone".into()]),
    );
    let cut = "exec:dd bs=1 count=400000 2>/dev/null | driftless serve b --stdio";
    here.run(&format!("sync a '{cut}'")).exits(2);
    here.await_unlocked("b");
    here.ok("gc b --older-than 0s").says("purged 0 tombstones").says("until a sync");
    here.ok("sync a b --json").has(json!({"in_sync": true, "stale": 0}));
    here.ok("gc b --older-than 0s --json").has(json!({"tombstones": 1, "limit": null}));
}
