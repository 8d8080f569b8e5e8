//! Seeded histories of three to seven replicas, checked against a model after every step.
//!
//! `DRIFTLESS_SEEDS=100000` makes the run longer. `DRIFTLESS_SEED=17` replays one history, and
//! prints its steps.

mod model;
mod world;

use std::panic::catch_unwind;

use world::{Habit, Totals, World};

use crate::setting;

const SEEDS_IN_CI: u64 = 200;

fn simulate(habit: Habit) -> Option<Totals> {
    if let Some(seed) = setting("DRIFTLESS_SEED") {
        World::new(seed, habit, true).run();
        return None;
    }
    let mut totals = Totals::default();
    for seed in 0..setting("DRIFTLESS_SEEDS").unwrap_or(SEEDS_IN_CI) {
        let run = catch_unwind(|| World::new(seed, habit, false).run());
        totals.add(run.unwrap_or_else(|_| panic!("replay this with DRIFTLESS_SEED={seed}")));
    }
    println!("{habit:?}: {totals:?}");
    assert!(totals.purged > 0 && totals.crashes > 0 && totals.cuts > 0 && totals.copies > 0);
    Some(totals)
}

#[test]
fn replicas_that_sync_regularly_lose_nothing_and_never_report_a_stale_record() {
    assert!(simulate(Habit::Regular).is_none_or(|totals| totals.stale == 0));
}

#[test]
fn no_deleted_key_returns_however_rashly_replicas_purge() {
    assert!(simulate(Habit::Rash).is_none_or(|totals| totals.stale > 0));
}
