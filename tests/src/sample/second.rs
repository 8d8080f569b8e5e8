//! The history of the samples of format 2.

use std::io::{Read, Write};

use driftless::backend::MemoryBackend;
use driftless::{
    Batch, KeyScope, LogIndex, Mode, Replica, Result, Settings, Strategy, SyncOptions,
};

use crate::{key, value};

/// Applies a log up to `last`: two collections in one space, beside a key that is the node's own.
/// From entry 25 on there is a third.
pub fn write_history(replica: &Replica, last: u64) {
    let content = Settings::new(Mode::Content);
    let part = |scope| content.clone().space("main").keys(scope);
    let users =
        replica.create_collection("users", &part(KeyScope::all().include_prefix("key-"))).unwrap();
    let rest = KeyScope::all().exclude_prefix("key-").exclude_range(&b"id"[..]..=b"id");
    let rest = replica.create_collection("rest", &part(rest).secret(b"a sample's secret")).unwrap();
    for index in 1..=last {
        let mut batch = Batch::new();
        batch.put(&users, key(index % 22), value(index));
        batch.delete(&users, key(index / 4));
        batch.put(&rest, "last", value(index));
        batch.put_untracked(&replica.untracked("main").unwrap(), "id", last.to_string());
        if index >= 25 {
            batch.put(&replica.create_collection("late", &content).unwrap(), key(index), "");
        }
        batch.set_log_index(LogIndex::new(index).with_bytes(*b"term 3"));
        replica.write(&batch).unwrap();
    }
}

/// A source at log index 30, and a destination at 20.
pub fn pair() -> [Replica; 2] {
    [30, 20].map(|last| {
        let replica = Replica::open_with(MemoryBackend::new(), super::options()).unwrap();
        write_history(&replica, last);
        replica
    })
}

/// Installs a snapshot of `source` on the peer, by a strategy that leaves the planner no choice.
///
/// # Errors
///
/// Those of the sync.
pub fn install(source: &Replica, stream: impl Read + Write) -> Result<()> {
    let options = SyncOptions::default().snapshot(true).force(true).strategy(Strategy::Stream);
    source.sync(stream, &options).map(drop)
}
