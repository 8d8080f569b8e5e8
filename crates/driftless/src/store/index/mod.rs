//! One collection's index and digests.
//!
//! The index has a row for each key, in order of position, which holds the key's stamp. It is the
//! rows on disk ([`stored`]) under the newer ones in memory ([`recent`]). The digests are sums
//! over the index, and change under the same lock, so the two always agree.

mod digests;
mod recent;
mod scan;
mod stored;
mod undo;

use std::sync::Arc;

use parking_lot::RwLock;

pub(crate) use self::digests::{Cut, Loaded, PIECE_BYTES};
use self::recent::Recent;
use self::scan::Extent;
pub(crate) use self::scan::{Cursor, IndexPage};
use self::stored::{StoredIndex, StoredRows};
pub(crate) use self::undo::Undo;
use self::undo::{Overlay, Undos};
use super::clock::CollectionClock;
use super::disk::{CollectionId, Disk, MetaRow, Sequence};
use crate::digest::{Delta, Digests, Totals};
use crate::error::Result;
use crate::record::{Hasher, Partitions, Place, Span, Stamp};

pub(crate) struct Index {
    stored: StoredIndex,
    hasher: Hasher,
    memory: RwLock<Memory>,
}

/// What is in memory, as of the last journal row that was indexed.
#[derive(Default)]
struct Memory {
    digests: Digests,
    recent: Recent,
    /// The rows that the running checkpoint is writing.
    saving: Arc<Recent>,
    /// Changes when rows move from `saving` to the disk, where a scan may already have passed.
    generation: u64,
    /// The partitions whose digests the next checkpoint must write. `None` if the collection
    /// needs no checkpoint at all.
    dirty: Option<Partitions>,
    /// The digests on disk are of two checkpoints, and a third that was cut could not be noted.
    is_cut: bool,
    undos: Undos,
    /// No key has lost its stamp since [`Index::forget_removals`], which has been called.
    has_kept_all: bool,
}

impl Memory {
    fn touch(&mut self) -> &mut Partitions {
        self.dirty.get_or_insert(Partitions::NONE)
    }
}

/// What one checkpoint saves of one index.
pub(crate) struct Unsaved {
    digests: Digests,
    dirty: Partitions,
    piece_bytes: usize,
    rows: Arc<Recent>,
}

/// What is in memory of one index, for a snapshot.
pub(crate) struct Image(Memory);

/// Reading.
impl Index {
    pub(crate) fn new(disk: &Arc<Disk>, id: CollectionId, hasher: Hasher) -> Self {
        Self { stored: StoredIndex::new(disk, id), hasher, memory: RwLock::default() }
    }

    pub(crate) fn image(&self) -> Image {
        let Memory { digests, recent, saving, .. } = &*self.memory.read();
        let (digests, recent, saving) = (digests.clone(), recent.clone(), Arc::clone(saving));
        Image(Memory { digests, recent, saving, ..Memory::default() })
    }

    /// This index in a snapshot, whose rows on disk were pinned after the image was taken.
    pub(crate) fn frozen(&self, disk: &Arc<Disk>, image: Image) -> Self {
        Self { memory: RwLock::new(image.0), ..Self::new(disk, self.stored.id, self.hasher) }
    }

    pub(crate) fn totals(&self, partitions: Partitions) -> Totals {
        self.memory.read().digests.totals(partitions)
    }

    /// Whether a key may have lost its stamp: before opening, or since [`Self::forget_removals`].
    pub(crate) fn may_have_removed(&self) -> bool {
        !self.memory.read().has_kept_all
    }

    pub(crate) fn forget_removals(&self) {
        self.memory.write().has_kept_all = true;
    }

    /// The digests as they are, and the undo by which a scan of `span` stays equal to them.
    pub(crate) fn freeze(&self, span: Span) -> (Digests, Arc<Undo>) {
        let mut memory = self.memory.write();
        (memory.digests.clone(), memory.undos.begin(span))
    }

    /// What each of `places` holds, unless a row is damaged. Nobody may index them meanwhile.
    pub(crate) fn stamps(&self, places: &[&Place]) -> Result<Option<Vec<Option<Stamp>>>> {
        let (mut stamps, mut on_disk) = (vec![None; places.len()], Vec::new());
        // Memory first: a row leaves it only once it is on disk.
        let memory = self.memory.read();
        for (at, place) in places.iter().enumerate() {
            match memory.recent.get(place).or_else(|| memory.saving.get(place)) {
                Some(stamp) => stamps[at] = stamp,
                None if memory.digests.may_hold(place.position) => on_disk.push(at),
                None => {}
            }
        }
        drop(memory);
        let is_sound = on_disk.is_empty() || self.stored.look_up(places, on_disk, &mut stamps)?;
        Ok(is_sound.then_some(stamps))
    }

    /// Reads the next page: as it is now, or as it was when `undo` began.
    pub(crate) fn page(&self, cursor: &mut Cursor<'_>, undo: Option<&Undo>) -> Result<IndexPage> {
        let (spans, after) = cursor.next_part();
        let mut generation = self.memory.read().generation;
        let (rows, through, newer) = loop {
            let count = || self.totals(Partitions::ALL).root.count;
            let StoredRows { rows, is_full } =
                self.stored.scan(spans, after, cursor.left(), count)?;
            let through = rows.last().filter(|_| is_full).map(|(place, _)| place.clone());
            // The disk first, then memory. If a checkpoint ended in between, rows may have left
            // memory that the disk did not yet have, so the page is read again.
            let memory = self.memory.read();
            if std::mem::replace(&mut generation, memory.generation) == memory.generation {
                let (extent, mut newer) =
                    (Extent { spans, after, through: through.as_ref() }, Overlay::new());
                extent.copy_recent(&memory.saving, &mut newer);
                extent.copy_recent(&memory.recent, &mut newer);
                // Under the same lock, so that it undoes exactly the writes that were copied.
                undo.inspect(|undo| undo.with_rows(|rows| extent.copy(rows, &mut newer)));
                break (rows, through, newer);
            }
        };
        cursor.advance(through);
        Ok(IndexPage::merge(rows, newer))
    }
}

/// Changing. Only whoever holds the indexer's lock may.
impl Index {
    /// Gives ascending places their new stamps. `before` is what they hold.
    pub(crate) fn apply(&self, rows: &[(&Place, Option<Stamp>)], before: Vec<Option<Stamp>>) {
        let mut memory = self.memory.write();
        let (undos, mut before) = (memory.undos.alive(), before.into_iter());
        let mut delta = Delta::default();
        memory.has_kept_all &= rows.iter().all(|(_, stamp)| stamp.is_some());
        for part in rows.chunk_by(|a, b| a.0.position.partition() == b.0.position.partition()) {
            for (&(place, new), old) in part.iter().zip(&mut before) {
                if let Some(old) = &old {
                    delta.remove(self.hasher.fingerprint(place.position, old), old.state);
                }
                if let Some(new) = &new {
                    delta.add(self.hasher.fingerprint(place.position, new), new.state);
                }
                undos.iter().for_each(|undo| undo.remember(place, old));
            }
            let partition = part[0].0.position.partition();
            memory.recent.insert_all(partition, part.iter().copied());
            memory.digests.apply(partition, &mut delta);
            memory.touch().insert(partition);
        }
    }

    /// Takes a row that the saved digests hold already, and the saved index may lack.
    pub(crate) fn restore(&self, place: &Place, stamp: Option<Stamp>) {
        let mut memory = self.memory.write();
        memory.recent.insert(place, stamp);
        memory.touch();
    }

    /// Takes recounted digests, with the rows that were mended for them.
    pub(crate) fn replace(&self, digests: Digests, mended: &[(Place, Option<Stamp>)]) {
        let mut memory = self.memory.write();
        memory.digests = digests;
        mended.iter().for_each(|(place, stamp)| memory.recent.insert(place, *stamp));
        memory.dirty = Some(Partitions::ALL);
        memory.undos.expire();
    }
}

/// Saving and loading. Only whoever holds the checkpoint's lock may, or opens the store.
impl Index {
    /// Makes the next checkpoint write the head row, though no record has changed.
    pub(crate) fn touch(&self) {
        self.memory.write().touch();
    }

    /// Begins a checkpoint, while nobody indexes. `None` if there is nothing to save.
    pub(crate) fn take_unsaved(&self) -> Option<Unsaved> {
        let mut memory = self.memory.write();
        let dirty = memory.dirty.take()?;
        memory.saving = Arc::new(std::mem::take(&mut memory.recent));
        let piece_bytes = if std::mem::take(&mut memory.is_cut) { usize::MAX } else { PIECE_BYTES };
        let (digests, rows) = (memory.digests.clone(), Arc::clone(&memory.saving));
        Some(Unsaved { digests, dirty, piece_bytes, rows })
    }

    /// The writes that save the digests, which hold the journal up to `last`. Each must be atomic.
    pub(crate) fn digest_writes(
        &self,
        Unsaved { digests, dirty, piece_bytes, .. }: &Unsaved,
        last: Sequence,
        clock: &CollectionClock,
    ) -> Vec<Vec<MetaRow>> {
        digests::writes(self.stored.id, digests, *dirty, last, clock, *piece_bytes)
    }

    /// The rows for a collection that is being created.
    pub(crate) fn first_rows(&self, clock: &CollectionClock) -> Vec<MetaRow> {
        let (digests, last) = (Digests::default(), Sequence::default());
        let writes =
            digests::writes(self.stored.id, &digests, Partitions::NONE, last, clock, usize::MAX);
        writes.into_iter().flatten().collect()
    }

    /// Ends a checkpoint by writing the index rows.
    pub(crate) fn save_rows(&self, unsaved: Unsaved) -> Result<()> {
        self.stored.write(&unsaved.rows)?;
        let mut memory = self.memory.write();
        memory.saving = Arc::default();
        memory.generation += 1;
        Ok(())
    }

    /// Loads the digests and the clock.
    pub(crate) fn load(&self, clock: &CollectionClock) -> Result<Loaded> {
        let (digests, loaded) = digests::load(&self.stored.disk, self.stored.id, clock)?;
        self.memory.write().digests = digests;
        Ok(loaded)
    }

    /// Ends the loading of a checkpoint that was cut, once every partition holds its last row.
    /// Gives whether the digests are sound.
    pub(crate) fn finish_cut(&self, cut: &Cut, clock: &CollectionClock) -> bool {
        let mut memory = self.memory.write();
        memory.is_cut = true;
        memory.touch();
        cut.finish(&mut memory.digests, clock)
    }

    /// Ends every view, before the rows go that they would read.
    pub(crate) fn expire_views(&self) {
        self.memory.write().undos.expire();
    }

    /// Removes the index rows of a collection that has been dropped.
    pub(crate) fn clear(&self) -> Result<()> {
        self.stored.clear()
    }
}
