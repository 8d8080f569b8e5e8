//! `demo`.

use std::collections::BTreeSet;
use std::fs;

use crate::support::{Run, Sandbox};

#[test]
fn the_planner_picks_different_structures_for_different_drifts() {
    let here = Sandbox::new();
    let lines =
        Run::of(here.command("demo --records 10000 --json").env("TMPDIR", here.path("")), b"")
            .exits(0)
            .lines();
    let picked: Vec<_> = lines.iter().map(|line| line["strategy"].as_str().unwrap()).collect();
    assert_eq!(picked[..3], ["stream", "none", "polynomial"]);
    assert!(picked.iter().collect::<BTreeSet<_>>().len() >= 5, "{picked:?}");
    for (line, writes) in lines.iter().zip([10_000, 0, 4, 100, 100, 2500, 5000]) {
        let figure = |name| line[name].as_u64().unwrap();
        assert_eq!(line["in_sync"], true);
        assert_eq!(figure("only_a") + figure("only_b") + figure("changed"), writes, "{line}");
    }
    assert_eq!(fs::read_dir(here.path("")).unwrap().count(), 0, "the demo leaves nothing behind");
}

#[test]
fn the_demo_prints_a_table() {
    Sandbox::new().ok("demo --records 1000").says("picked").says("polynomial").says("500 writes");
}
