//! Reading a record for a peer. A row that does not match its hash is never sent.

use super::{Origin, Outcome, Writer};
use crate::error::Result;
use crate::limits::MAX_VALUE_BYTES;
use crate::record::{Entry, Stamp, State};
use crate::store::collection::Tracked;

/// A record as it is now.
pub(crate) enum Fetched {
    /// A tombstone has no value.
    Record(Stamp, Option<Vec<u8>>),
    Withheld(Outcome),
}

impl Writer {
    /// Reads a record's value together with its stamp, which may be newer than `entry`'s.
    /// A row that does not match its stamp is quarantined, if the replica may be written to.
    pub(crate) fn fetch(
        &self,
        tracked: &Tracked,
        entry: &Entry,
        may_write: bool,
    ) -> Result<Fetched> {
        let Entry { place, stamp } = entry;
        tracked.data.require_present()?;
        let record = |stamp, value: Option<Vec<u8>>| match &value {
            Some(value) if value.len() > MAX_VALUE_BYTES => Fetched::Withheld(Outcome::TooLarge),
            _ => Fetched::Record(stamp, value),
        };
        let value = if stamp.is_tombstone() { None } else { tracked.data.get(&place.key)? };
        if tracked.hasher.describes(Some(stamp), &place.key, value.as_deref()) {
            return Ok(record(*stamp, value));
        }
        drop(value);
        // A write may have come between the stamp and the value, so both are read again.
        let (mut write, stamps) = self.lock_current(Origin::Maintenance, tracked, &[place])?;
        let Some(current) = stamps[0] else { return Ok(Fetched::Withheld(Outcome::Superseded)) };
        let value = tracked.data.get(&place.key)?;
        if tracked.hasher.describes(Some(&current), &place.key, value.as_deref()) {
            return Ok(record(current, value));
        }
        tracing::warn!(collection = ?tracked.name, key = %place.key.escape_ascii(), "a row does not match its hash");
        if may_write && !current.is_quarantined() {
            write.restamp(tracked, place, Some(Stamp { state: State::Quarantined, ..current }))?;
            write.commit()?;
        }
        Ok(Fetched::Withheld(Outcome::Damaged))
    }
}
