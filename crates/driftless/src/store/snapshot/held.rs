//! The list of the snapshots that are held, for whoever wonders where the disk has gone.

use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

use crate::record::LogIndex;
use crate::store::disk::Pin;

/// A snapshot that has not been dropped, from [`Replica::snapshots`](crate::Replica::snapshots).
#[derive(Clone, Debug)]
pub struct HeldSnapshot {
    log_index: Option<LogIndex>,
    age: Duration,
    kept_bytes: Option<u64>,
}

impl HeldSnapshot {
    /// The log index at which it was taken, if there was one.
    pub fn log_index(&self) -> Option<&LogIndex> {
        self.log_index.as_ref()
    }

    /// How long ago it was taken.
    pub fn age(&self) -> Duration {
        self.age
    }

    /// The size of the replaced rows that driftless keeps for it. `None` where the engine keeps
    /// them itself, as RocksDB does.
    pub fn kept_bytes(&self) -> Option<u64> {
        self.kept_bytes
    }
}

/// One snapshot's place in the list, until it is dropped.
pub(crate) struct Hold {
    pub pin: Arc<Pin>,
    pub log_index: Option<LogIndex>,
    since: SystemTime,
}

#[derive(Default)]
pub(crate) struct Holds(Mutex<Vec<Weak<Hold>>>);

impl Holds {
    pub(super) fn add(
        &self,
        pin: Arc<Pin>,
        log_index: Option<LogIndex>,
        since: SystemTime,
    ) -> Arc<Hold> {
        let (hold, mut all) = (Arc::new(Hold { pin, log_index, since }), self.0.lock());
        all.retain(|hold| hold.strong_count() > 0);
        all.push(Arc::downgrade(&hold));
        hold
    }

    /// The oldest first.
    pub(crate) fn list(&self, now: SystemTime) -> Vec<HeldSnapshot> {
        let alive: Vec<_> = self.0.lock().iter().filter_map(Weak::upgrade).collect();
        let describe = |hold: Arc<Hold>| HeldSnapshot {
            log_index: hold.log_index.clone(),
            age: now.duration_since(hold.since).unwrap_or_default(),
            kept_bytes: hold.pin.kept_bytes(),
        };
        alive.into_iter().map(describe).collect()
    }
}
