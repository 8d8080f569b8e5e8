//! Erasing tombstones, which happens only below the collection's [floor](super::floor).

use std::sync::Arc;

use super::index::Cursor;
use super::{Origin, Store, Tracked};
use crate::error::{Error, Result};
use crate::record::{Entry, Mode, Place, Span, Version};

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
        let mut count = 0;
        self.each_page(tracked, |mut entries| {
            // Asked for each page, since a fill may begin while the purge runs.
            let below = tracked.sync_state().purge_limit().map_or(below, |limit| limit.min(below));
            entries.retain(|entry| entry.stamp.is_tombstone() && entry.stamp.version() < below);
            if dry_run {
                count += entries.len() as u64;
            } else if let Some(newest) = entries.iter().map(|entry| entry.stamp.version()).max() {
                self.raise_floor(tracked, newest.next())?;
                count += self.erase(tracked, &entries)?;
            }
            Ok(())
        })?;
        if !dry_run {
            self.flush()?;
        }
        Ok(count)
    }

    /// Erases every tombstone below the floor.
    pub(crate) fn erase_all(&self, tracked: &Tracked) -> Result<()> {
        self.each_page(tracked, |entries| self.erase(tracked, &entries).map(drop))
    }

    /// Erases those of the entries that are tombstones below the floor, and counts them. One
    /// that has changed since it was read stays.
    pub(crate) fn erase(&self, tracked: &Tracked, entries: &[Entry]) -> Result<u64> {
        // The floor's row is written by now, so no crash keeps an erasure without it.
        let floor = tracked.purges().floor;
        let is_due = |entry: &&Entry| entry.stamp.is_tombstone() && entry.stamp.version() < floor;
        let mut count = 0;
        for part in entries.iter().filter(is_due).collect::<Vec<_>>().chunks(KEYS_PER_WRITE) {
            let places: Vec<&Place> = part.iter().map(|entry| &entry.place).collect();
            let (mut write, stamps) = self.lock_current(tracked, &places)?;
            write.origin = Origin::Upkeep;
            for (entry, current) in part.iter().zip(stamps) {
                if current == Some(entry.stamp) {
                    write.restamp(tracked, &entry.place, None)?;
                    count += 1;
                }
            }
            write.commit()?;
        }
        Ok(count)
    }
}
