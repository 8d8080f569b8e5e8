//! Bringing rows that driftless did not write into the index: adopting a database, and
//! following changes made behind its back.

use std::ops::ControlFlow;

use super::catalog::Phase;
use super::{Origin, Store, Tracked};
use crate::error::{Error, Result};
use crate::keys::Bounds;
use crate::limits::{self, MAX_KEY_BYTES};
use crate::record::{Place, Stamp, Version};

/// An adoption that is interrupted repeats at most this many pages of keys.
const PAGES_PER_SAVE: u32 = 16;
const KEY_BYTES_SHOWN: usize = 32;

impl Store {
    /// Indexes the rows of a collection that is being adopted. Writes through the library may
    /// go on: each key is looked at under its lock, and one that they have reached is left alone.
    pub(crate) fn adopt(
        &self,
        tracked: &Tracked,
        mut progress: impl FnMut(u64) -> ControlFlow<()>,
    ) -> Result<()> {
        let Phase::Adopting { since, resume_at } = tracked.phase.lock().clone() else {
            return Ok(());
        };
        let mut bounds = Bounds::new(resume_at.as_slice()..);
        let mut rows = 0;
        for page in 1.. {
            let keys = self.engine.first_keys(tracked.space()?, bounds.range())?;
            let Some(last) = keys.last() else { break };
            self.adopt_keys(tracked, &keys, since)?;
            bounds.pass(last);
            rows += keys.len() as u64;
            let stop = progress(rows).is_break();
            if stop || page % PAGES_PER_SAVE == 0 {
                self.relist(tracked, || {
                    if let Phase::Adopting { resume_at, .. } = &mut *tracked.phase.lock() {
                        resume_at.clone_from(&bounds.start);
                    }
                })?;
            }
            if stop {
                return Err(Error::Cancelled);
            }
        }
        self.relist(tracked, || *tracked.phase.lock() = Phase::Ready)?;
        self.flush()
    }

    /// Adopts the rows of ascending `keys` that the index still lacks.
    fn adopt_keys(&self, tracked: &Tracked, keys: &[Vec<u8>], since: Version) -> Result<()> {
        let (Some(first), Some(last)) = (keys.first(), keys.last()) else { return Ok(()) };
        if let Some(key) = keys.iter().find(|key| key.len() > MAX_KEY_BYTES) {
            return Err(Error::invalid(format!(
                "{:?} holds a key of {} bytes that begins \"{}\", and the limit is {MAX_KEY_BYTES}; remove it with the engine's own tools, and adopt again",
                tracked.name,
                key.len(),
                key[..KEY_BYTES_SHOWN].escape_ascii(),
            )));
        }
        let places: Vec<Place> = keys.iter().map(|key| tracked.hasher.place(key)).collect();
        let (mut write, stamps) = self.lock_current(tracked, &places.iter().collect::<Vec<_>>())?;
        write.origin = Origin::Upkeep;
        // Read again, now that no write can come between the value and its stamp.
        let mut unindexed = Vec::new();
        let bounds = Bounds::new(first.as_slice()..=last.as_slice());
        self.engine.scan(tracked.space()?, bounds.range(), &mut |key, value| {
            let found = keys.binary_search_by(|locked| locked.as_slice().cmp(key));
            if let Some(at) = found.ok().filter(|&at| stamps[at].is_none()) {
                unindexed.push((&places[at], tracked.hasher.content(key, Some(value))));
            }
            ControlFlow::Continue(())
        })?;
        let adopted = tracked.mode().has_versions();
        for (place, content) in unindexed {
            let stamp = Stamp { adopted, ..Stamp::new(true, since, content) };
            write.restamp(tracked, place, Some(stamp))?;
        }
        write.commit()
    }

    /// Takes what a row holds now, or its absence, as a new write, unless the index agrees.
    pub(crate) fn reindex(&self, tracked: &Tracked, key: &[u8]) -> Result<bool> {
        limits::check_key(key)?;
        let place = tracked.hasher.place(key);
        let (mut write, stamps) = self.lock_current(tracked, &[&place])?;
        let value = self.engine.get(tracked.space()?, key)?;
        if tracked.hasher.describes(stamps[0].as_ref(), key, value.as_deref()) {
            return Ok(false);
        }
        write.restamp(
            tracked,
            &place,
            self.stamp_over(tracked, stamps[0], key, value.as_deref()),
        )?;
        write.commit().map(|()| true)
    }

    /// The stamp of a new local write over `old`.
    pub(crate) fn stamp_over(
        &self,
        tracked: &Tracked,
        old: Option<Stamp>,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Option<Stamp> {
        let above = old.map_or_else(|| tracked.purges().highest(), |old| old.time);
        let version = self.next_version(tracked, above);
        tracked.stamp(version, value.is_some(), tracked.hasher.content(key, value))
    }
}
