//! Histories of real replicas under every option, checked against a [`model`] after every step.
//!
//! | variable | effect |
//! |---|---|
//! | `DRIFTLESS_SEEDS=200000` | draws so many histories |
//! | `DRIFTLESS_SEED=17` | begins with that seed, and draws only one unless told otherwise |
//! | `DRIFTLESS_LENGTH=5` | explores every history of up to so many steps |
//!
//! A failure prints the shortest history that it found for each rule that was broken.

mod acts;
mod draw;
mod explore;
mod history;
mod installs;
mod link;
mod model;
mod newer;
mod node;
mod options;
mod rest;
mod scopes;
mod shrink;
mod undos;
mod world;

use std::collections::BTreeMap;
use std::fmt::Write;

use driftless::Mode;
use driftless_tests::setting;

use crate::model::Fault;
use crate::world::{Tally, World};

const SEEDS_IN_CI: u64 = 1500;
const LENGTH_IN_CI: u64 = 4;
/// Shrinking takes long, so only the first few failures of each rule are shrunk.
const SHRUNK_PER_RULE: usize = 3;

#[test]
fn random_histories_break_no_rule() {
    let first = setting("DRIFTLESS_SEED");
    let count = setting("DRIFTLESS_SEEDS").or(first.map(|_| 1)).unwrap_or(SEEDS_IN_CI);
    let (mut total, mut failures) = (Tally::new(), BTreeMap::<_, Vec<_>>::new());
    for seed in (first.unwrap_or(0)..).take(count as usize) {
        match World::run(&draw::history(seed)) {
            Ok(tally) => {
                tally.into_iter().for_each(|(what, times)| *total.entry(what).or_default() += times)
            }
            Err(fault) => failures.entry(fault.rule).or_default().push((seed, fault)),
        }
    }
    let mut text = String::new();
    for (rule, failed) in failures {
        writeln!(text, "{} of {count} histories break {rule:?}", failed.len()).unwrap();
        for (seed, fault) in failed.into_iter().take(SHRUNK_PER_RULE) {
            let (history, Fault { detail, .. }) = shrink::shrink(draw::history(seed), fault);
            writeln!(text, "DRIFTLESS_SEED={seed}: {detail}\n{history}").unwrap();
        }
    }
    assert!(text.is_empty(), "{text}");
    println!("{count} histories: {total:?}");
    let has_met_all = total.len() == 20 && total.values().all(|&times| times > 0);
    assert!(has_met_all || count < SEEDS_IN_CI, "something never happened");
}

#[test]
fn histories_that_chance_seldom_draws_break_no_rule() {
    // A refusal that is remembered, a merge of a preferred value, and deletes during a sync.
    for seed in [84_210, 108_549, 113_590, 149_527, 172_468, 186_085] {
        if let Err(fault) = World::run(&draw::plain_history(seed)) {
            panic!("DRIFTLESS_SEED={seed}: {fault:?}");
        }
    }
}

#[test]
fn undos_that_chance_seldom_draws_break_no_rule() {
    // A row out of quarantine, a delete without versions, and mirrors that changed only a version.
    for seed in [7_529, 18_768, 20_943, 22_789, 26_960] {
        if let Err(fault) = World::run(&draw::history(seed)) {
            panic!("DRIFTLESS_SEED={seed}: {fault:?}");
        }
    }
}

fn explore(mode: Mode) {
    let length = setting("DRIFTLESS_LENGTH").unwrap_or(LENGTH_IN_CI);
    match explore::explore(mode, length as usize) {
        Ok(states) => println!("{mode}: new states by length: {states:?}"),
        Err((history, fault)) => panic!("{fault:?}\n{history}"),
    }
}

#[test]
fn every_short_history_with_clocks_breaks_no_rule() {
    explore(Mode::Versioned);
}

#[test]
fn every_short_history_with_the_callers_versions_breaks_no_rule() {
    explore(Mode::CallerVersioned);
}
