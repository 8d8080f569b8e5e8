//! Bringing versions back from the future, after a clock ran ahead.
//!
//! Only versions that peers refuse are rewritten. The new ones lie above all that peers may
//! hold, so that no write falls behind the one that it replaced.

use super::events::Event;
use super::purge::KEYS_PER_WRITE;
use super::{Store, Tracked};
use crate::error::Result;
use crate::record::{Entry, Mode, Place, Version};

impl Store {
    /// Gives every record and purge from the future a version of the present. One that was cut
    /// short can run again, since it goes by the index and not by the clock alone.
    pub(crate) fn rewind(&self, tracked: &Tracked) -> Result<u64> {
        if tracked.mode() != Mode::Versioned {
            return Ok(0);
        }
        let now = self.now();
        let is_future = |version: Version| version.since(now) > self.options.max_clock_skew;
        let (mut present, mut has_future) = (now, false);
        let mut see = |version| match is_future(version) {
            true => has_future = true,
            false => present = present.max(version),
        };
        see(tracked.clock.highest());
        see(tracked.clock.received());
        tracked.events().from(now).for_each(|event| see(event.below));
        self.each_page(tracked, |entries| {
            entries.iter().for_each(|entry| see(entry.stamp.time));
            Ok(())
        })?;
        if !has_future {
            return Ok(0);
        }
        tracked.clock.reset(present);
        // A write that took its version before the reset must be in the index before the scan.
        self.locks.wait_for_writers();
        self.rewind_events(tracked, is_future)?;
        let mut count = 0;
        self.each_page(tracked, |mut entries| {
            entries.retain(|entry| is_future(entry.stamp.time));
            for part in entries.chunks(KEYS_PER_WRITE) {
                count += self.rewind_entries(tracked, part)?;
            }
            Ok(())
        })?;
        // The clock is saved with the digests.
        tracked.memory.write().touch();
        self.checkpoint()?;
        self.flush().map(|()| count)
    }

    fn rewind_events(&self, tracked: &Tracked, is_future: impl Fn(Version) -> bool) -> Result<()> {
        let mut purges = tracked.purges.write();
        let future: Vec<_> =
            purges.events.from(Version::ZERO).filter(|event| is_future(event.below)).collect();
        if future.is_empty() {
            return Ok(());
        }
        let instead = Event::new(self.next_version(tracked, Version::ZERO))?;
        let mut rows: Vec<_> =
            future.into_iter().map(|event| purges.remove(tracked, event)).collect();
        rows.push(purges.add(tracked, instead)?);
        self.write_meta(&rows)
    }

    /// Counts the entries that were still there.
    fn rewind_entries(&self, tracked: &Tracked, entries: &[Entry]) -> Result<u64> {
        let places: Vec<&Place> = entries.iter().map(|entry| &entry.place).collect();
        let (mut write, stamps) = self.lock_current(tracked, &places)?;
        let mut count = 0;
        for (entry, _) in entries.iter().zip(stamps).filter(|(old, now)| *now == Some(old.stamp)) {
            let mut stamp = entry.stamp;
            stamp.time = self.next_version(tracked, Version::ZERO);
            write.restamp(tracked, &entry.place, Some(stamp))?;
            count += 1;
        }
        write.commit().map(|()| count)
    }
}
