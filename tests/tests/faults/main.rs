//! Nothing is lost, brought back or misreported: under crashes, live writes, purges, wrong
//! clocks, damage and peers that misbehave.

mod adoptions;
mod batches;
mod checkpoints;
mod clocks;
mod clusters;
mod collisions;
mod crashes;
mod damage;
mod deadlines;
mod installs;
mod interruptions;
mod kills;
mod limits;
mod live_writes;
mod node;
mod peers;
mod purges;
mod refusals;
mod ring;
mod undos;

use driftless::{Direction, Link, SyncOptions};
use driftless_tests::setting;

/// Many of these tests count bytes, which compression would change on a busy machine.
fn both() -> SyncOptions {
    SyncOptions::default().link(Link::Lan)
}

fn push() -> SyncOptions {
    both().direction(Direction::Push)
}

fn pull() -> SyncOptions {
    both().direction(Direction::Pull)
}
