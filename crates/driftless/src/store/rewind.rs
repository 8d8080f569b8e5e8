//! Bringing versions back from the future, after a clock ran ahead.
//!
//! Only versions that peers refuse are rewritten. The new ones lie above all that peers may
//! hold, so that no write falls behind the one that it replaced.

use super::purge::KEYS_PER_WRITE;
use super::{Origin, Store, Tracked};
use crate::error::{Error, Result};
use crate::record::{Entry, Mode, Place, Version};

impl Store {
    /// Gives every record and purge from the future a version of the present. One that was cut
    /// short can run again, since it goes by the index and not by the clock alone.
    pub(crate) fn rewind(&self, tracked: &Tracked, force: bool) -> Result<u64> {
        if tracked.mode() != Mode::Versioned {
            return Ok(0);
        }
        let now = self.now();
        let limit = self.latest_credible(now);
        let exchanged = tracked.clock.received();
        if exchanged > limit && !force {
            return Err(Error::invalid(format!(
                "peers hold versions of collection {:?} that are {} s ahead of this clock, so a rewind would let them undo later writes; correct this clock if it is slow, or force the rewind on every replica if all were ahead",
                tracked.name,
                exchanged.since(now).as_secs(),
            )));
        }
        let (mut present, mut has_future) = (now, false);
        let mut see = |version| match version > limit {
            true => has_future = true,
            false => present = present.max(version),
        };
        let (purges, state) = (tracked.purges(), tracked.sync_state());
        [tracked.clock.highest(), exchanged, state.borrowed].into_iter().for_each(&mut see);
        purges.events.from(now).for_each(|event| see(event.below));
        self.each_page(tracked, |entries| {
            entries.iter().for_each(|entry| see(entry.stamp.time));
            Ok(())
        })?;
        if !has_future {
            return Ok(0);
        }
        // Before the clock, which each change of this state raises to what the state holds.
        self.update_sync_state(tracked, |state| {
            for version in [&mut state.shared, &mut state.borrowed, &mut state.preferred_at] {
                *version = present.min(*version);
            }
        })?;
        tracked.clock.reset(present);
        // A write that took its version before the reset must be in the index before the scan.
        self.locks.wait_for_writers();
        // The floor before the records, so that none of them ends below it.
        self.rewind_floor(tracked, limit, || self.next_version(tracked, Version::ZERO))?;
        let mut count = 0;
        self.each_page(tracked, |mut entries| {
            entries.retain(|entry| entry.stamp.time > limit);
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

    /// Counts the entries that were still there.
    fn rewind_entries(&self, tracked: &Tracked, entries: &[Entry]) -> Result<u64> {
        let places: Vec<&Place> = entries.iter().map(|entry| &entry.place).collect();
        let (mut write, stamps) = self.lock_current(tracked, &places)?;
        write.origin = Origin::Upkeep;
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
