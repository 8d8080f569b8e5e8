//! Bringing rows that driftless did not write into the index: adopting a database, and
//! following changes made behind its back.

use std::ops::ControlFlow;

use super::Maintenance;
use crate::error::{Error, Result};
use crate::keys::Bounds;
use crate::limits::{self, MAX_KEY_BYTES};
use crate::record::{Place, Stamp, Version};
use crate::store::collection::Phase;
use crate::store::write::Origin;

/// An adoption that is interrupted repeats at most this many pages of keys.
const PAGES_PER_SAVE: u32 = 16;
const KEY_BYTES_SHOWN: usize = 32;

impl Maintenance<'_> {
    /// Indexes the rows of a collection that is being adopted. Writes through the library may
    /// go on: each key is looked at under its lock, and one that they have reached is left alone.
    pub(crate) fn adopt(self, mut progress: impl FnMut(u64) -> ControlFlow<()>) -> Result<()> {
        let tracked = self.tracked;
        let Phase::Adopting { since, resume_at } = tracked.condition().phase else {
            return Ok(());
        };
        let mut bounds = Bounds::new(..);
        bounds.resume_at = resume_at;
        let mut rows = 0;
        for page in 1.. {
            let keys = tracked.data.first_keys(&bounds)?;
            let Some(last) = keys.last() else { break };
            self.adopt_keys(&keys, since)?;
            bounds.pass(last);
            rows += keys.len() as u64;
            let stop = progress(rows).is_break();
            if stop || page % PAGES_PER_SAVE == 0 {
                // After the page's journal row, so that a crash never skips a key.
                self.catalog.update(tracked, |condition| {
                    if let Phase::Adopting { resume_at, .. } = &mut condition.phase {
                        resume_at.clone_from(&bounds.resume_at);
                    }
                })?;
            }
            if stop {
                return Err(Error::Cancelled);
            }
        }
        self.catalog.update(tracked, |condition| condition.phase = Phase::Ready)?;
        self.flush()
    }

    /// Adopts the rows of consecutive `keys` that the index still lacks.
    fn adopt_keys(self, keys: &[Vec<u8>], since: Version) -> Result<()> {
        let tracked = self.tracked;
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
        let (mut write, stamps) = self.writer.lock_current(
            Origin::Maintenance,
            tracked,
            &places.iter().collect::<Vec<_>>(),
        )?;
        // Read again, now that no write can come between the value and its stamp.
        let mut unindexed = Vec::new();
        let mut take = |at: usize, value: &[u8]| {
            if stamps[at].is_none() {
                unindexed.push((&places[at], tracked.hasher.content(&keys[at], Some(value))));
            }
        };
        if tracked.data.is_in_byte_order {
            tracked.data.scan(
                &Bounds::new(first.as_slice()..=last.as_slice()),
                &mut |key, value| {
                    let found = keys.binary_search_by(|locked| locked.as_slice().cmp(key));
                    found.into_iter().for_each(|at| take(at, value));
                    ControlFlow::Continue(())
                },
            )?;
        } else {
            for (at, key) in keys.iter().enumerate() {
                tracked.data.get(key)?.into_iter().for_each(|value| take(at, &value));
            }
        }
        let adopted = tracked.mode().has_versions();
        for (place, content) in unindexed {
            let stamp = Stamp { adopted, ..Stamp::new(true, since, content) };
            write.restamp(tracked, place, Some(stamp))?;
        }
        write.commit()
    }

    /// Takes what a row holds now, or its absence, as a new write, unless the index agrees.
    pub(crate) fn reindex(self, key: &[u8]) -> Result<bool> {
        let tracked = self.tracked;
        limits::check_key(key)?;
        let place = tracked.hasher.place(key);
        let (mut write, stamps) =
            self.writer.lock_current(Origin::Application, tracked, &[&place])?;
        let value = tracked.data.get(key)?;
        if tracked.hasher.describes(stamps[0].as_ref(), key, value.as_deref()) {
            return Ok(false);
        }
        write.restamp(tracked, &place, tracked.stamp_over(stamps[0], key, value.as_deref()))?;
        write.commit().map(|()| true)
    }
}
