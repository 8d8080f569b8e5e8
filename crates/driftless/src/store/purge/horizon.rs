//! Which records a replica holds back because of its purges.

use std::sync::Arc;

use super::events::Events;
use crate::record::Version;

/// All that one replica knows of the purges of a collection.
#[derive(Clone, Default)]
pub(crate) struct Purges {
    pub floor: Version,
    pub events: Arc<Events>,
    /// The floor of a peer that this replica has begun to follow, and has yet to take as its own.
    pub borrowed: Version,
}

/// The versions below which one replica takes no record from one sender, for a key that has no
/// value there. Each includes the one before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Horizon {
    pub floor: Version,
    /// With the events that the sender lacks. Tombstones below this may have been erased.
    pub purged: Version,
    /// With the borrowed floor, if the sender has not reached it.
    pub held: Version,
}

impl Purges {
    pub(crate) fn horizon(&self, sender: &Self) -> Horizon {
        let purged = self.floor.max(self.events.highest_beyond(&sender.events));
        let held =
            if sender.highest() < self.borrowed { purged.max(self.borrowed) } else { purged };
        Horizon { floor: self.floor, purged, held }
    }

    /// The highest purge that it has made or heard of.
    pub(crate) fn highest(&self) -> Version {
        self.floor.max(self.events.highest()).max(self.borrowed)
    }

    /// Equal for two replicas that have nothing to learn from each other's purges.
    pub(crate) fn hash(&self) -> u128 {
        self.events.hash_with_floor(self.floor)
    }
}
