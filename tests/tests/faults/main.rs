//! Nothing is lost, brought back or misreported: under crashes, live writes, purges, wrong
//! clocks, damage and peers that misbehave.

mod batches;
mod clocks;
mod collisions;
mod crashes;
mod damage;
mod interruptions;
mod kills;
mod limits;
mod live_writes;
mod node;
mod peers;
mod purges;
mod refusals;
mod ring;
mod simulation;

use driftless::{Direction, SyncOptions};

fn both() -> SyncOptions {
    SyncOptions::default()
}

fn push() -> SyncOptions {
    both().direction(Direction::Push)
}

fn pull() -> SyncOptions {
    both().direction(Direction::Pull)
}

/// A number from the environment, by which a run is made longer or repeated.
fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a number, and is {text:?}")))
}
