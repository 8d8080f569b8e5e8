//! A collection's purge floor. Three rules keep a purge from bringing a deleted key back:
//!
//! 1. A tombstone is erased only if it lies below the floor.
//! 2. The floor never falls, but for a rewind of the clock.
//! 3. No live record below the floor is taken in for a key that has no value here.
//!
//! They need nothing from any other replica, so copies, restores and cut syncs cannot break them.
//! Raising the floor is always safe. Raising it too early only makes records stale.

mod events;
mod horizon;
mod peers;

use std::sync::Arc;

use parking_lot::RwLock;

use self::events::Events;
pub(crate) use self::events::{Event, PrefixHash};
pub(crate) use self::horizon::{Horizon, Purges};
pub(crate) use self::peers::Peers;
use super::clock::CollectionClock;
use super::disk::{Meta, MetaRow, UserSpace};
use crate::error::Result;
use crate::record::Version;

/// The body of the one event row that stands for the floor. Other event rows have none.
const IS_FLOOR: u8 = 1;

pub(crate) struct Floor {
    /// Held for writing while its rows are written, so that nobody sees a floor before its row.
    purges: RwLock<Purges>,
    data: Arc<UserSpace>,
    clock: Arc<CollectionClock>,
}

impl Floor {
    pub(crate) fn new(data: &Arc<UserSpace>, clock: &Arc<CollectionClock>) -> Self {
        Self { purges: RwLock::default(), data: Arc::clone(data), clock: Arc::clone(clock) }
    }

    /// A copy, for a snapshot whose rows are pinned already: a floor may be ahead of them.
    pub(crate) fn frozen(&self, data: &Arc<UserSpace>) -> Self {
        Self { purges: RwLock::new(self.own()), ..Self::new(data, &self.clock) }
    }

    /// What it knows of purges, leaving out any floor that is borrowed.
    pub(crate) fn own(&self) -> Purges {
        self.purges.read().clone()
    }

    /// Comes after the journal's replay, since it may need the clock.
    pub(crate) fn load(&self) -> Result<()> {
        let (disk, id) = (&self.data.disk, self.data.id);
        let (mut found, mut damaged) = (Vec::new(), Vec::new());
        disk.scan_meta(&Meta::Event.of(id, &[]), |rest, body| {
            match body.zip(Event::from_bytes(rest)) {
                Some((body, event)) => found.push((event, body == [IS_FLOOR])),
                None => damaged.push(MetaRow::delete(Meta::Event.of(id, rest))),
            }
        })?;
        let (mut floor, mut events) = (Version::ZERO, Events::default());
        for (event, is_floor) in found {
            events.insert(event)?;
            floor = if is_floor { floor.max(event.below) } else { floor };
        }
        self.clock.observe(events.highest());
        *self.purges.write() = Purges { floor, events: events.into(), ..Purges::default() };
        if damaged.is_empty() {
            return Ok(());
        }
        // Nobody knows how far the damaged purge reached. One of everything so far may hold
        // back too much, and lets no deleted key in.
        tracing::warn!(collection = ?self.data.name, "the record of a purge is damaged");
        self.raise(self.clock.highest().next())?;
        // Last, so that a crash before the new floor leaves the damage to be found again.
        disk.write_meta(&damaged)
    }

    /// Does nothing if the floor is that high already.
    pub(crate) fn raise(&self, floor: Version) -> Result<()> {
        let mut purges = self.purges.write();
        if floor <= purges.floor {
            return Ok(());
        }
        let covered = purges.events.up_to(floor).collect();
        self.set(&mut purges, floor, covered)
    }

    /// Puts a floor of the present in place of every purge, if one of them lies above `limit`.
    pub(crate) fn rewind(&self, limit: Version) -> Result<()> {
        let mut purges = self.purges.write();
        if purges.events.highest() <= limit {
            return Ok(());
        }
        let all = purges.events.from(Version::ZERO).collect();
        self.set(&mut purges, self.clock.next_version(Version::ZERO), all)
    }

    /// Returns when whoever was writing one of its rows at the call has finished.
    pub(crate) fn wait_for_writer(&self) {
        drop(self.purges.write());
    }

    fn set(&self, purges: &mut Purges, floor: Version, replaced: Vec<Event>) -> Result<()> {
        // Under the lock, so that no row is written after a drop has removed the others.
        self.data.require_present()?;
        let (event, key) =
            (Event::new(floor)?, |event: Event| Meta::Event.of(self.data.id, &event.bytes()));
        let mut rows: Vec<_> = replaced.iter().map(|&old| MetaRow::delete(key(old))).collect();
        rows.push(MetaRow::put(key(event), vec![IS_FLOOR]));
        // The clock first, so that no local write is ever given a version below the floor.
        self.clock.observe(floor);
        let events = Arc::make_mut(&mut purges.events);
        replaced.into_iter().for_each(|old| events.remove(old));
        events.insert(event)?;
        purges.floor = floor;
        self.data.disk.write_meta(&rows)
    }
}
