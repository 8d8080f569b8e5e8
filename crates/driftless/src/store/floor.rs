//! A collection's purge floor. Three rules keep a purge from bringing a deleted key back:
//!
//! 1. A tombstone is erased only if it lies below the floor.
//! 2. The floor never falls, but for a rewind of the clock.
//! 3. No live record below the floor is taken in for a key that has no value here.
//!
//! They need nothing from any other replica, so copies, restores and cut syncs cannot break them.
//! Raising the floor is always safe. Raising it too early only makes records stale.

use std::sync::Arc;

use super::events::{Event, Events};
use super::rows::{Meta, MetaRow};
use super::{Store, Tracked};
use crate::error::Result;
use crate::record::Version;

/// The body of the one event row that stands for the floor. Other event rows have none.
const IS_FLOOR: u8 = 1;

/// All that one replica knows of the purges of a collection.
#[derive(Clone, Default)]
pub(crate) struct Purges {
    pub floor: Version,
    pub events: Arc<Events>,
    /// See [`SyncState::borrowed`](super::SyncState).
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

impl Tracked {
    pub(crate) fn purges(&self) -> Purges {
        Purges { borrowed: self.sync_state().borrowed, ..self.purges.read().clone() }
    }
}

impl Store {
    /// Comes after the replay, since it may need the clock.
    pub(super) fn load_purges(&self, tracked: &Tracked) -> Result<()> {
        let (mut found, mut damaged) = (Vec::new(), Vec::new());
        self.scan_meta(&Meta::Event.of(tracked.id, &[]), |rest, body| {
            match body.zip(Event::from_bytes(rest)) {
                Some((body, event)) => found.push((event, body == [IS_FLOOR])),
                None => damaged.push(MetaRow::delete(Meta::Event.of(tracked.id, rest))),
            }
        })?;
        let (mut floor, mut events) = (Version::ZERO, Events::default());
        for (event, is_floor) in found {
            events.insert(event)?;
            floor = if is_floor { floor.max(event.below) } else { floor };
        }
        tracked.clock.observe(events.highest());
        *tracked.purges.write() = Purges { floor, events: events.into(), ..Purges::default() };
        if damaged.is_empty() {
            return Ok(());
        }
        // Nobody knows how far the damaged purge reached. One of everything so far may hold
        // back too much, and lets no deleted key in.
        tracing::warn!(collection = ?tracked.name, "the record of a purge is damaged");
        self.raise_floor(tracked, tracked.clock.highest().next())?;
        self.write_meta(&damaged)
    }

    /// Does nothing if the floor is that high already.
    pub(crate) fn raise_floor(&self, tracked: &Tracked, floor: Version) -> Result<()> {
        let mut purges = tracked.purges.write();
        if floor <= purges.floor {
            return Ok(());
        }
        let covered = purges.events.up_to(floor).collect();
        self.set_floor(tracked, &mut purges, floor, covered)
    }

    /// Puts a floor of `present` in place of every purge, if one of them lies above `limit`.
    pub(super) fn rewind_floor(
        &self,
        tracked: &Tracked,
        limit: Version,
        present: impl FnOnce() -> Version,
    ) -> Result<()> {
        let mut purges = tracked.purges.write();
        if purges.events.highest() <= limit {
            return Ok(());
        }
        let all = purges.events.from(Version::ZERO).collect();
        self.set_floor(tracked, &mut purges, present(), all)
    }

    fn set_floor(
        &self,
        tracked: &Tracked,
        purges: &mut Purges,
        floor: Version,
        replaced: Vec<Event>,
    ) -> Result<()> {
        tracked.space()?;
        let (event, key) =
            (Event::new(floor)?, |event: Event| Meta::Event.of(tracked.id, &event.bytes()));
        let mut rows: Vec<_> = replaced.iter().map(|&old| MetaRow::delete(key(old))).collect();
        rows.push(MetaRow::put(key(event), vec![IS_FLOOR]));
        // The clock first, so that no local write is ever given a version below the floor.
        tracked.clock.observe(floor);
        let events = Arc::make_mut(&mut purges.events);
        replaced.into_iter().for_each(|old| events.remove(old));
        events.insert(event)?;
        purges.floor = floor;
        self.write_meta(&rows)
    }
}
