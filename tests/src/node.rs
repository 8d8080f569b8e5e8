//! A replica with one collection, which is all that most tests need.

use driftless::{Collection, Mode, Replica, Report, Settings, SyncOptions};

use crate::in_memory;

/// A replica and its collection `users`.
#[derive(Debug)]
pub struct Node {
    /// The replica.
    pub replica: Replica,
    /// The collection.
    pub users: Collection,
}

impl Node {
    /// An empty one in memory.
    pub fn new(mode: Mode) -> Self {
        Self::on(in_memory(), mode)
    }

    /// Creates the collection in `replica`, or finds it there.
    pub fn on(replica: Replica, mode: Mode) -> Self {
        Self { users: replica.create_collection("users", &Settings::new(mode)).unwrap(), replica }
    }

    /// One in memory whose content collection holds the records with these numbers.
    pub fn holding(numbers: impl IntoIterator<Item = u64>) -> Self {
        let node = Self::new(Mode::Content);
        node.fill(numbers);
        node
    }

    /// Puts the records with these numbers.
    pub fn fill(&self, numbers: impl IntoIterator<Item = u64>) {
        crate::fill(&self.replica, &self.users, numbers);
    }

    /// Syncs with `peer`, which must succeed.
    pub fn sync(&self, peer: &Self, options: SyncOptions) -> Report {
        self.replica.sync_with(&peer.replica, &options).unwrap()
    }
}
