//! Removing records for good, under a purge event: old tombstones, and stale records.

use std::sync::Arc;

use super::events::Event;
use super::index::Cursor;
use super::{Repaired, Row, SideWrites, Store, Tracked};
use crate::error::{Error, Result};
use crate::record::{Entry, Mode, Place, Span, Version};

/// The memory for the records of one purge event.
const EVENT_WEIGHT: usize = 16 << 20;
pub(super) const KEYS_PER_WRITE: usize = 256;

impl Store {
    /// Visits the live index, a page at a time. Writes made meanwhile may or may not show.
    pub(super) fn each_page(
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
        let (mut erased, hooks) = (Vec::new(), tracked.hooks.read().clone());
        for (number, part) in entries.chunks(size).enumerate() {
            let places: Vec<&Place> = part.iter().map(|entry| &entry.place).collect();
            let mut side_writes = SideWrites::default();
            let (mut write, stamps) = self.lock_current(tracked, &places)?;
            for (at, (Entry { place, stamp }, current)) in part.iter().zip(stamps).enumerate() {
                if current != Some(*stamp) {
                    continue;
                }
                if let Some(observe) = hooks.observer.as_ref().filter(|_| stamp.is_live()) {
                    let (key, version) = (&*place.key, stamp.version());
                    let old = self.engine.get(tracked.space()?, key)?;
                    let change = Repaired { key, old: old.as_deref(), new: None, version };
                    observe(&change, &mut side_writes);
                }
                let row = if stamp.is_live() { Row::Delete } else { Row::Keep };
                write.set(tracked, place.position, &place.key, None, row)?;
                erased.push(number * size + at);
            }
            side_writes.add_to(self, &mut write)?;
            let mut purges = (number == 0).then(|| tracked.purges.write());
            if let Some(purges) = &mut purges {
                write.meta.push(purges.add(tracked, event)?);
            }
            write.commit()?;
        }
        Ok((Some(event), erased))
    }
}
