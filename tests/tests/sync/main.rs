//! Writing and syncing through the public API.

mod collections;
mod directions;
mod histories;
mod million;
mod model;
mod records;
mod relay;
mod strategies;

use driftless::{Direction, Report, SyncOptions};
use driftless_tests::Node;

fn both() -> SyncOptions {
    SyncOptions::default()
}

fn push() -> SyncOptions {
    SyncOptions::default().direction(Direction::Push)
}

fn pull() -> SyncOptions {
    SyncOptions::default().direction(Direction::Pull)
}

/// Keys only here, only there, and changed.
fn found(report: &Report) -> (u64, u64, u64) {
    (report.only_local(), report.only_peer(), report.changed())
}
