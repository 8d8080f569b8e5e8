//! Erasing tombstones, which happens only below the collection's [floor](crate::store::purge).

use super::Maintenance;
use crate::error::{Error, Result};
use crate::record::{Entry, Mode, Version};

impl Maintenance<'_> {
    /// Counts the tombstones below a version, and purges them unless this is a dry run.
    pub(crate) fn purge(self, below: Version, dry_run: bool) -> Result<u64> {
        let (tracked, clock) = (self.tracked, &self.tracked.clock);
        if tracked.mode() == Mode::Versioned
            && below > clock.replica.now().max(clock.highest()).next()
        {
            return Err(Error::invalid(format!(
                "version {below} lies in the future; purge below an earlier one"
            )));
        }
        tracked.require_adopted()?;
        let mut count = 0;
        self.each_page(|mut entries| {
            // Asked for each page, since a fill may begin while the purge runs.
            let below =
                tracked.sync_state.get().purge_limit().map_or(below, |limit| limit.min(below));
            entries.retain(|entry| entry.stamp.is_tombstone() && entry.stamp.version() < below);
            if dry_run {
                count += entries.len() as u64;
            } else if let Some(newest) = entries.iter().map(|entry| entry.stamp.version()).max() {
                tracked.floor.raise(newest.next())?;
                count += self.erase(&entries)?;
            }
            Ok(())
        })?;
        if !dry_run {
            self.flush()?;
        }
        Ok(count)
    }

    /// Erases every tombstone below the floor.
    pub(crate) fn erase_all(self) -> Result<()> {
        self.each_page(|entries| self.erase(&entries).map(drop))
    }

    /// Erases those of the entries that are tombstones below the floor, and counts them. One
    /// that has changed since it was read stays.
    pub(crate) fn erase(self, entries: &[Entry]) -> Result<u64> {
        // The floor's row is written by now, so no crash keeps an erasure without it.
        let floor = self.tracked.purges().floor;
        let is_due = |entry: &&Entry| entry.stamp.is_tombstone() && entry.stamp.version() < floor;
        self.restamp_unchanged(&entries.iter().filter(is_due).collect::<Vec<_>>(), |_| None)
    }
}
