//! The history of the samples of a cluster's name, and of what a replica keeps of its syncs.

use std::io::{Read, Write};
use std::time::Duration;

use driftless::backend::MemoryBackend;
use driftless::{Replica, Report, Result, Strategy, SyncOptions, Syncs, UndoOptions};

use crate::{fill, key};

/// A replica in the cluster `live`, which keeps what syncs replace.
pub fn member() -> Replica {
    let replica = Replica::open_with(MemoryBackend::new(), super::options()).unwrap();
    enrol(&replica);
    replica
}

fn enrol(replica: &Replica) {
    replica.join_cluster("live").unwrap();
    replica.keep_replaced(Duration::from_secs(86_400)).unwrap();
}

/// Holds the keys 0 to 2. A first sync overwrites 0, deletes 1 and adds 3. A second overwrites 0
/// again, and is undone.
pub fn write_history(replica: &Replica) {
    let peer = member();
    enrol(replica);
    fill(replica, &replica.collection("users").unwrap(), 0..3);
    let sync = || replica.sync_with(&peer, &SyncOptions::default().peer_name("test")).unwrap();
    sync();
    let users = peer.collection("users").unwrap();
    users.put(key(0), "first").and(users.delete(key(1))).and(users.put(key(3), "new")).unwrap();
    sync();
    users.put(key(0), "second").unwrap();
    let undone = replica.undo(Syncs::One(sync().sync_id()), &UndoOptions::default()).unwrap();
    assert_eq!(undone.restored(), 1);
}

/// Has a new member send one record, by a strategy that leaves the planner no choice.
///
/// # Errors
///
/// Those of the sync.
pub fn send_one(stream: impl Read + Write) -> Result<Report> {
    let client = member();
    fill(&client, &client.collection("users").unwrap(), 0..1);
    client.sync(stream, &SyncOptions::default().strategy(Strategy::Stream))
}
