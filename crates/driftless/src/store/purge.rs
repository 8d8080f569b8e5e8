//! Rewriting history in bulk: purging tombstones, and bringing versions back from the future.

use std::sync::Arc;

use super::events::Event;
use super::index::Cursor;
use super::{Row, Store, Tracked};
use crate::error::{Error, Result};
use crate::record::{Entry, Mode, Place, Span, Version};

/// The memory for the records of one purge event.
const EVENT_WEIGHT: usize = 16 << 20;
const KEYS_PER_WRITE: usize = 256;

impl Store {
    /// Visits the live index, a page at a time. Writes made meanwhile may or may not show.
    fn each_page(
        &self,
        tracked: &Tracked,
        mut visit: impl FnMut(Vec<Entry>) -> Result<()>,
    ) -> Result<()> {
        self.drain()?;
        let mut cursor = Cursor::new(&[Span::ALL]);
        while !cursor.is_done() {
            tracked.space()?;
            visit(self.page(tracked, &mut cursor, |_, _| {})?.entries)?;
        }
        Ok(())
    }

    /// Counts the tombstones below a version, and purges them unless this is a dry run.
    pub(crate) fn purge(
        &self,
        tracked: &Arc<Tracked>,
        below: Version,
        dry_run: bool,
    ) -> Result<u64> {
        if tracked.mode() == Mode::Versioned
            && below > self.now().max(tracked.clock.highest()).next()
        {
            return Err(Error::invalid(format!(
                "version {below} lies in the future; purge below an earlier one"
            )));
        }
        tracked.require_adopted()?;
        let (mut count, mut weight, mut doomed) = (0, 0, Vec::new());
        let mut purge = |doomed: &mut Vec<Entry>| -> Result<()> {
            count +=
                if dry_run { doomed.len() } else { self.erase(tracked, doomed)?.1.len() } as u64;
            doomed.clear();
            Ok(())
        };
        self.each_page(tracked, |entries| {
            for entry in entries {
                if entry.stamp.is_tombstone() && entry.stamp.version() < below {
                    weight += entry.place.weight();
                    doomed.push(entry);
                }
            }
            if weight >= EVENT_WEIGHT {
                weight = 0;
                purge(&mut doomed)?;
            }
            Ok(())
        })?;
        purge(&mut doomed)?;
        if !dry_run {
            self.flush()?;
        }
        Ok(count)
    }

    /// Removes records without leaving tombstones, under a new event. Gives the event, and the
    /// indices of the entries that went: one that has changed since it was read stays.
    pub(crate) fn erase(
        &self,
        tracked: &Tracked,
        entries: &[Entry],
    ) -> Result<(Option<Event>, Vec<usize>)> {
        let Some(newest) = entries.iter().map(|entry| entry.stamp.version()).max() else {
            return Ok((None, Vec::new()));
        };
        let event = Event::new(newest.next())?;
        // A tombstone was here before its event, so whoever takes the event has met the tombstone.
        // A live record is the other way round: the event must not vouch for it. So where there
        // are any, all go in the one write that adds the event.
        let at_once = entries.iter().any(|entry| entry.stamp.is_live());
        let size = if at_once { entries.len() } else { KEYS_PER_WRITE };
        let mut erased = Vec::new();
        for (number, part) in entries.chunks(size).enumerate() {
            let places: Vec<&Place> = part.iter().map(|entry| &entry.place).collect();
            let (mut write, stamps) = self.lock_current(tracked, &places)?;
            for (at, (Entry { place, stamp }, current)) in part.iter().zip(stamps).enumerate() {
                if current == Some(*stamp) {
                    let row = if stamp.is_live() { Row::Delete } else { Row::Keep };
                    write.set(tracked, place.position, &place.key, None, row)?;
                    erased.push(number * size + at);
                }
            }
            let mut purges = (number == 0).then(|| tracked.purges.write());
            if let Some(purges) = &mut purges {
                write.meta.push(purges.add(tracked, event)?);
            }
            write.commit()?;
        }
        Ok((Some(event), erased))
    }

    /// Gives every record and purge from the future a version of the present.
    pub(crate) fn rewind(&self, tracked: &Tracked) -> Result<u64> {
        if tracked.mode() != Mode::Versioned {
            return Ok(0);
        }
        // Peers have refused these versions, so the new ones need beat only what came from them.
        let (now, received) = (self.now(), tracked.clock.received());
        let credible = received.since(now) <= self.options.max_clock_skew;
        let present = if credible { now.max(received) } else { now };
        if tracked.clock.highest().since(present).is_zero() {
            return Ok(0);
        }
        // Ticks within the present millisecond are not the future.
        let is_future = |version: Version| !version.since(present).is_zero();
        tracked.clock.reset(Version::new(present.get() | 0xffff));
        {
            let mut purges = tracked.purges.write();
            let future: Vec<_> =
                purges.events.from(present).filter(|event| is_future(event.below)).collect();
            if !future.is_empty() {
                let mut rows: Vec<_> =
                    future.into_iter().map(|event| purges.remove(tracked, event)).collect();
                rows.push(purges.add(tracked, Event::new(self.next_version(tracked, present))?)?);
                self.write_meta(&rows)?;
            }
        }
        let mut count = 0;
        self.each_page(tracked, |mut entries| {
            entries.retain(|entry| entry.stamp.time > tracked.clock.highest());
            for part in entries.chunks(KEYS_PER_WRITE) {
                let places: Vec<&Place> = part.iter().map(|entry| &entry.place).collect();
                let (mut write, stamps) = self.lock_current(tracked, &places)?;
                for (entry, _) in
                    part.iter().zip(stamps).filter(|(entry, now)| *now == Some(entry.stamp))
                {
                    let mut stamp = entry.stamp;
                    stamp.time = self.next_version(tracked, present);
                    write.restamp(tracked, &entry.place, Some(stamp))?;
                    count += 1;
                }
                write.commit()?;
            }
            Ok(())
        })?;
        tracked.memory.write().touch();
        self.checkpoint()?;
        self.flush()?;
        Ok(count)
    }
}
