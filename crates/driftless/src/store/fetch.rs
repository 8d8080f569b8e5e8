//! Reading a record for a peer. A row that does not match its hash is never sent.

use super::{Origin, Outcome, Store, Tracked};
use crate::error::Result;
use crate::limits::MAX_VALUE_BYTES;
use crate::record::{Entry, Stamp, State, Version};

/// A record as it is now.
pub(crate) enum Fetched {
    /// A tombstone has no value.
    Record(Stamp, Option<Vec<u8>>),
    Withheld(Outcome),
}

impl Store {
    /// Reads a record's value together with its stamp, which may be newer than `entry`'s.
    /// A row that does not match its stamp is quarantined, if the replica may be written to.
    pub(crate) fn fetch(
        &self,
        tracked: &Tracked,
        entry: &Entry,
        may_write: bool,
    ) -> Result<Fetched> {
        let (Entry { place, stamp }, space) = (entry, tracked.space()?);
        let record = |stamp, value: Option<Vec<u8>>| match &value {
            Some(value) if value.len() > MAX_VALUE_BYTES => Fetched::Withheld(Outcome::TooLarge),
            _ => Fetched::Record(stamp, value),
        };
        let value = if stamp.is_tombstone() { None } else { self.engine.get(space, &place.key)? };
        if tracked.hasher.describes(Some(stamp), &place.key, value.as_deref()) {
            return Ok(record(*stamp, value));
        }
        drop(value);
        let (mut write, stamps) = self.lock_current(tracked, &[place])?;
        let Some(current) = stamps[0] else { return Ok(Fetched::Withheld(Outcome::Superseded)) };
        let value = self.engine.get(space, &place.key)?;
        if tracked.hasher.describes(Some(&current), &place.key, value.as_deref()) {
            return Ok(record(current, value));
        }
        tracing::warn!(collection = ?tracked.name, key = %place.key.escape_ascii(), "a row does not match its hash");
        if may_write && !current.is_quarantined() {
            write.origin = Origin::Upkeep;
            write.restamp(tracked, place, Some(Stamp { state: State::Quarantined, ..current }))?;
            write.commit()?;
        }
        Ok(Fetched::Withheld(Outcome::Damaged))
    }

    /// The stamp for a key whose index row is damaged. Its version is lost, but its data is
    /// probably sound, and may be newer than any peer's. So it counts as written at some time
    /// before now: a peer's equal or later record restores it, and any other is a conflict.
    pub(super) fn stamp_anew(&self, tracked: &Tracked, key: &[u8]) -> Result<Stamp> {
        let Ok(space) = tracked.space() else { return Ok(Stamp::LOST) };
        let content = tracked.hasher.content(key, self.engine.get(space, key)?.as_deref());
        let adopted = tracked.mode().has_versions();
        let time = if adopted { tracked.clock.highest().next_allowed() } else { Version::ZERO };
        Ok(Stamp { state: State::Quarantined, adopted, time, content })
    }
}
