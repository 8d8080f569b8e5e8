//! Measures each reconciliation method beside its published figure, and fails if one falls short.
//!
//! Every figure is a count over seeded inputs, so a run gives the same output on any machine.

mod art;
mod bloom;
mod estimators;
mod ibf;
mod recode;

use std::process::ExitCode;

use driftless_sketch::Id;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// The figures that fell short.
#[derive(Default)]
struct Misses(Vec<String>);

impl Misses {
    fn expect(&mut self, met: bool, what: String) {
        if !met {
            self.0.push(what);
        }
    }
}

fn random_ids(count: usize, seed: u64) -> Vec<Id> {
    let mut rng = fastrand::Rng::with_seed(seed);
    std::iter::repeat_with(|| Id::truncate(rng.u64(..))).take(count).collect()
}

fn main() -> Outcome<ExitCode> {
    let mut misses = Misses::default();
    for section in [
        art::published_table,
        art::our_settings,
        bloom::run,
        ibf::run,
        estimators::differences,
        estimators::samples,
        recode::run,
    ] {
        section(&mut misses)?;
        println!();
    }
    if misses.0.is_empty() {
        println!("Every figure was met.");
        return Ok(ExitCode::SUCCESS);
    }
    misses.0.iter().for_each(|miss| eprintln!("missed: {miss}"));
    Ok(ExitCode::FAILURE)
}
