//! Writing and syncing through the public API.

mod collections;
mod directions;
mod million;
mod model;
mod records;
mod relay;
mod strategies;

use driftless::{Collection, Direction, Mode, Replica, Report, Settings, SyncOptions};
use driftless_tests::in_memory;

/// A replica in memory with one collection.
struct Node {
    replica: Replica,
    users: Collection,
}

impl Node {
    fn new(mode: Mode) -> Self {
        Self::on(in_memory(), mode)
    }

    fn on(replica: Replica, mode: Mode) -> Self {
        Self { users: replica.create_collection("users", &Settings::new(mode)).unwrap(), replica }
    }

    fn fill(&self, numbers: impl IntoIterator<Item = u64>) {
        driftless_tests::fill(&self.replica, &self.users, numbers);
    }

    fn sync(&self, peer: &Self, options: SyncOptions) -> Report {
        self.replica.sync_with(&peer.replica, &options).unwrap()
    }
}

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
