//! Getting past damage: reading stamps where an index row may be damaged, and recounting the
//! digests from the index.

use super::Tracked;
use crate::digest::Recount;
use crate::error::{Error, Result};
use crate::record::{Entry, Place, Span, Stamp, State, Version};
use crate::store::index::{Cursor, IndexPage};

impl Tracked {
    /// What the index holds for each of `places`, which nobody may index meanwhile. `rebuild`
    /// is called if a row is damaged.
    pub(in crate::store) fn stamps(
        &self,
        places: &[&Place],
        rebuild: impl FnOnce() -> Result<()>,
    ) -> Result<Vec<Option<Stamp>>> {
        if let Some(stamps) = self.index.stamps(places)? {
            return Ok(stamps);
        }
        rebuild()?;
        let what = format!("the index of collection {:?}", self.name);
        self.index.stamps(places)?.ok_or(Error::Damaged { what })
    }

    /// Quarantines the keys of damaged index rows, and recounts the digests from the index.
    /// Nobody else may be indexing.
    pub(in crate::store) fn rebuild(&self) -> Result<()> {
        tracing::warn!(collection = ?self.name, "rebuilding the digests from the index");
        let (mut recount, mut mended) = (Recount::default(), Vec::new());
        let mut cursor = Cursor::new(&[Span::ALL]);
        while !cursor.is_done() {
            let IndexPage { mut entries, damaged } = self.index.page(&mut cursor, None)?;
            for place in damaged {
                tracing::warn!(collection = ?self.name, key = %place.key.escape_ascii(), "damaged index row");
                // If the damage is in the key, the row belongs to no record.
                let is_placed = self.hasher.position(&place.key) == place.position;
                let stamp = is_placed.then(|| self.replacement_stamp(&place.key)).transpose()?;
                entries.extend(stamp.map(|stamp| Entry { place: place.clone(), stamp }));
                mended.push((place, stamp));
            }
            for entry in &entries {
                self.clock.observe(entry.stamp.time);
                recount.add(self.hasher.of(entry), entry.stamp.state);
            }
        }
        self.index.replace(recount.settle().clone(), &mended);
        Ok(())
    }

    /// The stamp for a key whose index row is damaged. Its version is lost, but its data is
    /// probably sound, and may be newer than any peer's. So it counts as written at some time
    /// before now: a peer's equal or later record restores it, and any other is a conflict.
    fn replacement_stamp(&self, key: &[u8]) -> Result<Stamp> {
        let Ok(space) = self.data.handle() else { return Ok(Stamp::LOST) };
        let content = self.hasher.content(key, self.data.disk.engine.get(space, key)?.as_deref());
        let adopted = self.mode().has_versions();
        let time = if adopted { self.clock.highest().next_allowed() } else { Version::ZERO };
        Ok(Stamp { state: State::Quarantined, adopted, time, content })
    }
}
