//! How a purge spreads to a side that receives.
//!
//! The side raises its floor to the peer's only when the collection's sync ends, since a floor
//! would make stale whatever had yet to arrive. It stops at the oldest record that the two still
//! dispute. Only then does it erase the tombstones that the peer has purged.

use std::sync::Arc;

use crate::error::Result;
use crate::record::{Entry, Stamp, Version, is_visible};
use crate::store::{Store, Tracked};

/// The memory for the tombstones that wait to be erased.
const MAX_WAITING_WEIGHT: usize = 16 << 20;

/// The version of a value that one of two sides holds, where the other has none.
pub(in crate::sync) fn disputed(ours: Option<Stamp>, theirs: Option<Stamp>) -> Option<Version> {
    match (is_visible(ours), is_visible(theirs)) {
        (true, false) => ours.map(|stamp| stamp.version()),
        (false, true) => theirs.map(|stamp| stamp.version()),
        _ => None,
    }
}

pub(in crate::sync) struct PurgeSpread {
    /// The floor rises no higher than this.
    limit: Version,
    tombstones: Vec<Entry>,
    weight: usize,
}

impl PurgeSpread {
    pub(in crate::sync) fn new() -> Self {
        Self { limit: Version::MAX, tombstones: Vec::new(), weight: 0 }
    }

    pub(in crate::sync) fn limit_to(&mut self, version: Version) {
        self.limit = self.limit.min(version);
    }

    pub(in crate::sync) fn erase_later(&mut self, tombstone: &Entry) {
        self.weight += tombstone.place.weight();
        if self.weight <= MAX_WAITING_WEIGHT {
            self.tombstones.push(tombstone.clone());
        }
    }

    /// `floor` is the peer's. A sync of some partitions gives none.
    pub(in crate::sync) fn finish(
        &mut self,
        store: &Store,
        tracked: &Arc<Tracked>,
        floor: Option<Version>,
    ) -> Result<()> {
        let tombstones = std::mem::take(&mut self.tombstones);
        let has_all = std::mem::take(&mut self.weight) <= MAX_WAITING_WEIGHT;
        if let Some(floor) = floor {
            tracked.floor.raise(floor.min(self.limit))?;
        }
        if has_all || floor.is_none() {
            store.maintain(tracked).erase(&tombstones).map(drop)
        } else {
            store.maintain(tracked).erase_all()
        }
    }
}
