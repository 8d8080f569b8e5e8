//! `sync` and its flags.

use serde_json::json;

use crate::diff::ROUTES;
use crate::support::{Sandbox, numbered};

#[test]
fn the_later_write_wins_by_every_route() {
    for (a, b) in ROUTES {
        let here = Sandbox::with_pair("versioned");
        here.load("a", ["from a=1", "changed=old", "deleted=1"]);
        here.load("b", ["from b=2", "also from b=3", "changed=new", "deleted"]);
        here.ok(&format!("sync {a} {b} --dry-run --json"))
            .has(json!({"in_sync": false, "only_b": 2}));
        here.ok(&format!("sync {a} {b} --json")).has(json!({
            "in_sync": true, "only_a": 2, "only_b": 2, "changed": 1, "pushed": 1, "pulled": 4,
        }));
        for dir in ["a", "b"] {
            assert_eq!(here.records(dir), ["also from b=3", "changed=new", "from a=1", "from b=2"]);
        }
        here.ok(&format!("sync {a} {b} --json")).has(json!({"strategy": "none", "round_trips": 1}));
    }
}

#[test]
fn push_goes_from_a_to_b_and_prefer_names_a_side_by_every_route() {
    for (a, b) in ROUTES {
        let here = Sandbox::with_pair("content");
        here.load("a", ["mine=1", "k=from a"]);
        here.load("b", ["yours=2", "k=from b"]);
        let sync = here.run(&format!("sync {a} {b} --direction push --list --json")).exits(1);
        let sync = sync.has(json!({"in_sync": false, "conflicts": 1, "pushed": 1, "pulled": 0}));
        assert!(sync.named().contains(&"conflict k".into()));
        assert_eq!(here.records("a"), ["k=from a", "mine=1"]);
        assert_eq!(here.records("b"), ["k=from b", "mine=1", "yours=2"]);
        here.ok(&format!("sync {a} {b} --direction pull --prefer b --json"))
            .has(json!({"in_sync": true}));
        assert_eq!(here.records("a"), ["k=from b", "mine=1", "yours=2"]);
    }
}

#[test]
fn conflicts_are_named_with_their_way_out() {
    let here = Sandbox::with_pair("content");
    here.load("a", numbered("key", 25));
    here.load("b", numbered("key", 25).map(|record| record + "!"));
    here.run("sync a b")
        .exits(1)
        .says("conflict\tkey0")
        .says("and 5 more")
        .says("25 conflicts")
        .says("--prefer");
    here.ok("sync a b --prefer a");
    assert!(here.records("b").into_iter().eq(numbered("key", 25)));
}

#[test]
fn every_strategy_can_be_forced() {
    let here = Sandbox::with_pair("versioned");
    here.load("a", numbered("key", 1000));
    here.ok("sync a b");
    for strategy in ["polynomial", "ibf", "merkle", "art", "bloom", "ids", "stream"] {
        here.load("a", numbered(&format!("a {strategy}"), 30));
        here.load("b", numbered(&format!("b {strategy}"), 20));
        here.ok(&format!("sync a b --strategy {strategy} --json"))
            .has(json!({"strategy": strategy, "in_sync": true, "only_a": 30, "only_b": 20}));
    }
    assert_eq!(here.records("a").len(), 1350);
    assert_eq!(here.records("a"), here.records("b"));
}

#[test]
fn a_mirror_needs_a_direction_and_force_to_delete_most_records() {
    for (a, b) in ROUTES {
        let here = Sandbox::with_pair("versioned");
        here.load("a", ["k=old"]);
        here.load("b", numbered("key", 10).chain(["k=new".into()]));
        here.fails(&format!("sync {a} {b} --mirror"), &["--direction"]);
        let refused = here.run(&format!("sync {a} {b} --mirror --direction push")).exits(2);
        assert!(
            refused.stderr().lines().last().unwrap().contains("--force"),
            "{}",
            refused.stderr()
        );
        assert_eq!(here.records("b").len(), 11);
        here.ok(&format!("sync {a} {b} --mirror --direction push --force --json"))
            .has(json!({"in_sync": true}));
        assert_eq!(here.records("b"), ["k=old"]);
    }
}

#[test]
fn replicas_of_different_modes_move_no_record() {
    let here = Sandbox::new();
    here.ok("init a --mode content");
    here.ok("init b");
    here.ok("put a k v");
    here.fails("sync a b", &["content", "versioned"]);
    assert!(here.records("b").is_empty());
}

#[test]
fn a_dropped_collection_is_reported_and_not_brought_back() {
    let here = Sandbox::with_pair("versioned");
    here.ok("init a --collection users");
    here.ok("put a k v --collection users");
    here.ok("sync a b");
    here.ok("drop b --collection users");
    here.run("sync a b --json").exits(1).has(json!({"in_sync": false, "skipped_collections": 1}));
    here.run("sync a b").exits(1).says("not in sync").says("users").says("dropped");
    here.fails("get b k --collection users", &["no collection"]);
}

#[test]
fn a_sync_counts_what_it_deletes_by_every_route() {
    for (a, b) in ROUTES {
        let here = Sandbox::with_pair("versioned");
        here.load("a", numbered("key", 20));
        here.ok("sync a b");
        here.load("a", ["key000000", "key000001", "key000002", "never there"]);
        here.load("b", ["key000010", "key000011"]);
        for flag in ["--dry-run", ""] {
            here.ok(&format!("sync {a} {b} {flag} --json"))
                .has(json!({"deleted_a": 2, "deleted_b": 3}));
        }
        assert_eq!([here.records("a").len(), here.records("b").len()], [15, 15]);
    }
}

#[test]
fn a_mirror_counts_its_deletes_in_a_dry_run_too() {
    let here = Sandbox::with_pair("versioned");
    here.load("a", numbered("key", 20));
    here.ok("sync a b");
    here.load("b", numbered("extra", 4));
    let mirror = "sync a b --mirror --direction push";
    here.ok(&format!("{mirror} --dry-run --json")).has(json!({"deleted_a": 0, "deleted_b": 4}));
    here.ok(&format!("{mirror} --dry-run")).says("would delete 0 records from A and 4 from B");
    assert_eq!(here.records("b").len(), 24);
    here.ok(mirror).says("deleted 0 records from A and 4 from B");
    assert_eq!(here.records("b").len(), 20);
}

#[test]
fn a_sync_that_exits_with_0_never_says_that_it_is_not_in_sync() {
    let here = Sandbox::with_pair("versioned");
    here.ok("put b only-here 1");
    for flags in ["--dry-run", "--direction push"] {
        let said = here.ok(&format!("sync a b {flags}")).says("differences remain").text();
        assert!(!said.contains("in sync"), "{said}");
    }
}
