//! `sketch`, and `diff DIR FILE`.

use std::fs;

use serde_json::json;

use crate::support::{Sandbox, numbered};

/// A has 100 records that B lacks, and B has 30 that A lacks.
fn drifted() -> Sandbox {
    let here = Sandbox::with_pair("content");
    here.load("a", numbered("key", 2000).chain(numbered("a", 100)));
    here.load("b", numbered("key", 2000).chain(numbered("b", 30)));
    here
}

#[test]
fn an_exact_summary_names_every_key_that_its_reader_holds() {
    let here = drifted();
    let mine: Vec<_> = (0..100).map(|number| format!("only_a a{number:06}")).collect();
    for (kind, most_bytes) in [("polynomial", 8 * 200 + 300), ("ibf", 40 * 200 + 300)] {
        let saved =
            here.ok(&format!("sketch b -o b.sketch --kind {kind} --capacity 200 --json")).last();
        let bytes = fs::metadata(here.path("b.sketch")).unwrap().len();
        assert!(saved["bytes"] == bytes && bytes <= most_bytes, "{saved}");
        let diff = here.run("diff a b.sketch --list --json").exits(1);
        assert_eq!(
            diff.has(json!({"only_a": 100, "only_b": 30, "exact": true, "round_trips": 0})).named(),
            mine
        );
        here.run("diff b.sketch a --json").exits(1).has(json!({"only_a": 30, "only_b": 100}));
        here.ok("diff b b.sketch --json").has(json!({"in_sync": true}));
    }
    here.shell("driftless sketch b -o - | driftless diff a -").exits(1).says("100 only in A");
}

#[test]
fn an_approximate_summary_says_so() {
    let here = drifted();
    for (kind, at_least) in [("art", 80), ("bloom", 92)] {
        here.ok(&format!("sketch b -o b.sketch --kind {kind}"));
        here.run("diff a b.sketch").exits(1).says("approximate");
        let named =
            here.run("diff a b.sketch --list --json").exits(1).has(json!({"exact": false})).named();
        assert!(
            named.len() >= at_least && named.iter().all(|line| line.starts_with("only_a a")),
            "{named:?}"
        );
    }
}

#[test]
fn a_summary_that_cannot_give_the_answer_is_an_error() {
    let here = drifted();
    here.ok("sketch b -o small --capacity 10");
    assert_eq!(here.run("diff a small --list").fails(&["--capacity"]).text(), "");

    here.ok("sketch b -o damaged");
    let mut bytes = fs::read(here.path("damaged")).unwrap();
    bytes[100] ^= 1;
    here.write("damaged", bytes);
    here.fails("diff a damaged", &["cannot use damaged"]);

    here.ok("init c --mode versioned");
    here.fails("diff c small", &["content", "versioned"]);
    here.fails("diff a small --collection users", &["only the collection \"default\""]);
    here.fails("diff a small --strategy ibf", &["--strategy"]);
    here.fails("diff 'exec:true' small", &["directory"]);
    here.fails("sketch b -o x --kind bloom --capacity 5", &["--bits"]);
    here.fails("sketch b -o x --capacity 4000000000", &["limit"]);
    here.fails("sketch b -o no/such/folder", &["cannot write"]);
    assert!(!here.path("x").exists());
}
