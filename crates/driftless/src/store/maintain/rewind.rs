//! Bringing versions back from the future, after a clock ran ahead.
//!
//! Only versions that peers refuse are rewritten. The new ones lie above all that peers may
//! hold, so that no write falls behind the one that it replaced.

use super::Maintenance;
use crate::error::{Error, Result};
use crate::record::{Mode, Stamp, Version};

impl Maintenance<'_> {
    /// Gives every record and purge from the future a version of the present. One that was cut
    /// short can run again, since it goes by the index and not by the clock alone.
    pub(crate) fn rewind(self, force: bool) -> Result<u64> {
        let tracked = self.tracked;
        if tracked.mode() != Mode::Versioned {
            return Ok(0);
        }
        let now = tracked.clock.replica.now();
        let limit = tracked.clock.replica.latest_credible(now);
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
        let (purges, state) = (tracked.purges(), tracked.sync_state.get());
        [tracked.clock.highest(), exchanged, state.borrowed].into_iter().for_each(&mut see);
        purges.events.from(now).for_each(|event| see(event.below));
        self.each_page(|entries| {
            entries.iter().for_each(|entry| see(entry.stamp.time));
            Ok(())
        })?;
        if !has_future {
            return Ok(0);
        }
        // Before the clock, which each change of this state raises to what the state holds.
        tracked.sync_state.update(|state| {
            for version in [&mut state.shared, &mut state.borrowed, &mut state.preferred_at] {
                *version = present.min(*version);
            }
        })?;
        tracked.clock.reset(present);
        // A write that took its version before the reset must be in the index before the scan.
        self.writer.wait_for_writers();
        // The floor before the records, so that none of them ends below it.
        tracked.floor.rewind(limit)?;
        let mut count = 0;
        self.each_page(|entries| {
            let future: Vec<_> = entries.iter().filter(|entry| entry.stamp.time > limit).collect();
            let anew =
                |stamp| Some(Stamp { time: tracked.clock.next_version(Version::ZERO), ..stamp });
            count += self.restamp_unchanged(&future, anew)?;
            Ok(())
        })?;
        // The clock is saved with the digests.
        tracked.index.touch();
        self.journal.checkpoint()?;
        self.flush().map(|()| count)
    }
}
