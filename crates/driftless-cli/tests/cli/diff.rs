//! `diff` of two replicas, and `estimate`.

use serde_json::json;

use crate::support::{Sandbox, numbered};

const A_REMOTE: &str = "'exec:driftless serve a --stdio'";
const B_REMOTE: &str = "'exec:driftless serve b --stdio'";
/// A and B, in each of the four ways of reaching them.
pub(crate) const ROUTES: [(&str, &str); 4] =
    [("a", "b"), ("a", B_REMOTE), (A_REMOTE, "b"), (A_REMOTE, B_REMOTE)];

#[test]
fn diff_names_each_key_from_the_side_of_a_and_changes_nothing() {
    let here = Sandbox::with_pair("versioned");
    here.load("a", ["mine=1", "mine too=2", "both=old"]);
    here.load("b", ["both=new"]);
    here.ok("put b --hex ff 00");
    let status = || [here.ok("status a --json").text(), here.ok("status b --json").text()];
    let before = status();
    for (a, b) in ROUTES {
        let diff = here.run(&format!("diff {a} {b} --list --json")).exits(1).has(json!({
            "in_sync": false, "only_a": 2, "only_b": 1, "changed": 1, "conflicts": 0, "stale": 0, "refused": 0,
        }));
        assert_eq!(diff.named(), ["changed both", "only_a mine", "only_a mine too", "only_b ff"]);
        assert_eq!(diff.lines().len(), 5);
        assert_eq!(diff.lines()[0]["collection"], "default");
        let figure = |name| diff.last()[name].as_u64().expect(name);
        assert!(
            figure("round_trips") > 0 && figure("bytes_sent") > 0 && figure("bytes_received") > 0
        );
        assert!(
            (1..=figure("bytes_sent") + figure("bytes_received"))
                .contains(&figure("discovery_bytes"))
        );
        figure("millis");
    }
    here.run("diff a b --list")
        .exits(1)
        .says("only_b\t\\xff\n")
        .says("2 only in A, 1 only in B, 1 changed");
    assert_eq!(status(), before);
}

#[test]
fn diff_sees_only_what_a_reader_would() {
    let here = Sandbox::with_pair("versioned");
    here.ok("diff a b --json").has(json!({"in_sync": true, "strategy": "none", "round_trips": 1}));
    here.load("a", ["same=1", "deleted"]);
    here.load("b", ["same=1"]);
    let diff =
        here.ok("diff a b --list --json").has(json!({"in_sync": true, "only_a": 0, "changed": 0}));
    assert_eq!(diff.lines().len(), 1);
    let root = |dir| here.ok(&format!("status {dir} --json")).last()["root"].clone();
    assert_ne!(root("a"), root("b"));
    here.ok("sync a b");
    assert_eq!(root("a"), root("b"));
}

#[test]
fn the_last_line_sums_the_collections_in_scope() {
    let here = Sandbox::with_pair("versioned");
    here.ok("init a --collection users");
    here.load("a --collection users", ["ada=1", "bob=2"]);
    here.load("b", ["k=v"]);
    here.run("diff a b --json").exits(1).has(json!({"only_a": 2, "only_b": 1}));
    here.run("diff a b").exits(1).says("users: 2 only in A");
    here.run("diff a b --json --collection users").exits(1).has(json!({"only_a": 2, "only_b": 0}));
    here.fails("diff a b --collection usres", &["usres"]);
    assert_eq!(here.ok("status b --json").lines().len(), 1, "a diff creates no collection");
    here.ok("sync a b --collection users");
    assert_eq!(here.records("b --collection users"), ["ada=1", "bob=2"]);
    assert!(here.records("a").is_empty());
}

#[test]
fn explain_prices_the_strategies_for_the_link() {
    let here = Sandbox::with_pair("content");
    here.load("a", numbered("key", 5000));
    here.load("b", numbered("key", 4800));
    let chosen_millis = |link| {
        let lines = here.run(&format!("diff a b --explain --json --link {link}")).exits(1).lines();
        let (plan, last) = (&lines[0], &lines[lines.len() - 1]);
        assert_eq!(plan["chosen"], last["strategy"]);
        let prices = plan["prices"].as_array().unwrap();
        assert!(prices.len() >= 5, "{plan}");
        prices.iter().find(|price| price["strategy"] == plan["chosen"]).unwrap()["millis"]
            .as_f64()
            .unwrap()
    };
    assert!(
        chosen_millis("lan") < chosen_millis("wan") && chosen_millis("wan") < chosen_millis("slow")
    );
    here.run("diff a b --explain").exits(1).says("round trips").says("\n* ");
}

#[test]
fn estimate_ranks_peers_by_what_they_offer() {
    let here = Sandbox::with_pair("content");
    here.ok("init c --mode content");
    here.ok("init same --mode content");
    for (dir, records) in [("a", 2000), ("same", 2000), ("b", 2500), ("c", 4000)] {
        here.load(dir, numbered("key", records));
    }
    for a in ["a", A_REMOTE] {
        let lines = here.ok(&format!("estimate {a} same {B_REMOTE} c --json")).lines();
        let expected =
            [("c", 2000.0, 0.5), (B_REMOTE.trim_matches('\''), 500.0, 0.8), ("same", 0.0, 1.0)];
        assert_eq!(lines.len(), expected.len());
        for (line, (peer, difference, resemblance)) in lines.iter().zip(expected) {
            let figure = |name| line[name].as_f64().unwrap();
            assert_eq!(line["peer"], peer);
            assert!((figure("difference") - difference).abs() <= 0.35 * difference, "{line}");
            assert!((figure("resemblance") - resemblance).abs() < 0.15, "{line}");
            assert!((0.0..=1.0).contains(&figure("containment")), "{line}");
        }
    }
    here.ok("estimate a same").says("resemblance").says("1.000");
    assert!(here.ok("estimate a b --collection typo").stderr().contains("check --collection"));
    here.fails("estimate a b typo", &["typo does not exist"]);
}
