//! A sync of peers that have synced before, on a slow link. Its first message has a sketch for all
//! that differs, and its records are compressed.

use std::io::{Read, Write};

use driftless::backend::MemoryBackend;
use driftless::{Link, Replica, SyncOptions};

use super::options;
use crate::fill;

fn over_wan() -> SyncOptions {
    SyncOptions::default().link(Link::Wan).collections(["users"])
}

/// The client and the server.
pub fn drifted() -> [Replica; 2] {
    let pair = [(); 2].map(|()| Replica::open_with(MemoryBackend::new(), options()).unwrap());
    let write = |replica: &Replica, from: u64, count: u64| {
        fill(replica, &replica.collection("users").unwrap(), from..from + count);
    };
    pair.iter().for_each(|replica| write(replica, 0, 500));
    for round in 1..=2 {
        if round == 2 {
            pair[0].sync_with(&pair[1], &over_wan()).unwrap();
        }
        (0..).zip(&pair).for_each(|(side, replica)| write(replica, 1000 * round + 100 * side, 15));
    }
    pair
}

/// Has the first of the [`drifted`] replicas sync, and checks what it learns.
pub fn converse(replica: &Replica, stream: impl Read + Write) {
    let report = replica.sync(stream, &over_wan()).unwrap();
    assert_eq!((report.in_sync(), report.repaired(), report.round_trips()), (true, 30, 2));
}
