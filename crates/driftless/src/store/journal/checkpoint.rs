//! Checkpoints save what the indexer holds in memory, in three steps of which a crash may keep
//! any prefix:
//!
//! 1. each changed collection's digests, with the last journal row that they hold;
//! 2. the index rows, in any grouping, since replay lays the journal over them again;
//! 3. the number up to which the journal is no longer needed, and its trimming.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;

use super::indexer::Indexer;
use super::ring::Ring;
use crate::error::Result;
use crate::store::catalog::Catalog;
use crate::store::collection::Tracked;
use crate::store::disk::{Disk, Meta, MetaRow, Sequence};
use crate::store::index::{PIECE_BYTES, Unsaved};

const COPIES: [Meta; 2] = [Meta::Checkpoint, Meta::SpareCheckpoint];

pub(super) struct Checkpoints {
    /// The last journal row that is saved. Whoever holds this lock writes the checkpoint.
    saved: Mutex<Sequence>,
    /// The units that have been saved since opening.
    saved_units: AtomicU64,
    begun: AtomicU64,
    catalog: Arc<Catalog>,
    disk: Arc<Disk>,
}

/// The last journal row that the index on disk holds, unless no sound copy is left to tell.
pub(super) fn last_saved(disk: &Disk) -> Result<Option<Sequence>> {
    let [first, spare] = COPIES.map(|row| disk.meta_number(row));
    // A sound copy outranks a damaged one, and that an absent one.
    Ok(first?.max(spare?).unwrap_or(Some(0)).map(Sequence))
}

impl Checkpoints {
    pub(super) fn new(disk: &Arc<Disk>, catalog: &Arc<Catalog>, saved: Sequence) -> Self {
        let (catalog, disk) = (Arc::clone(catalog), Arc::clone(disk));
        Self { saved: Mutex::new(saved), saved_units: 0.into(), begun: 0.into(), catalog, disk }
    }

    pub(super) fn unsaved(&self, indexer: &Indexer) -> u64 {
        indexer.committed().saturating_sub(self.saved_units.load(SeqCst))
    }

    /// How many have begun since opening.
    pub(super) fn begun(&self) -> u64 {
        self.begun.load(SeqCst)
    }

    /// No checkpoint runs until the result is dropped.
    pub(super) fn pause(&self) -> impl Drop {
        self.saved.lock()
    }

    /// Writes a checkpoint if at least `units` are unsaved.
    pub(super) fn write_past(&self, units: u64, indexer: &Indexer, ring: &Ring) -> Result<()> {
        let engine = &self.disk.engine;
        if self.unsaved(indexer) < units || engine.is_read_only {
            return Ok(());
        }
        let mut saved = self.saved.lock();
        // Another thread may have written one while this one waited.
        if self.unsaved(indexer) < units {
            return engine.check();
        }
        indexer.catch_up()?;
        // A checkpoint that stops half way leaves rows that the next would drop unsaved.
        let _guard = engine.panic_guard();
        let (progress, changed) = indexer.paused(|progress| {
            // Before any row is taken, so that a snapshot which is being taken notices.
            self.begun.fetch_add(1, SeqCst);
            let take = |tracked: Arc<Tracked>| Some((tracked.index.take_unsaved()?, tracked));
            (progress, self.catalog.collections().into_iter().filter_map(take).collect::<Vec<_>>())
        });
        let last = progress.last;
        // Digests before index rows: replay takes what a key held from the index, so an index
        // that was ahead of its digests would make it subtract the wrong stamp.
        self.save_digests(&changed, last)?;
        changed.into_iter().try_for_each(|(unsaved, tracked)| tracked.index.save_rows(unsaved))?;
        if last > *saved {
            let body = last.0.to_le_bytes();
            self.disk.write_meta(&COPIES.map(|row| MetaRow::put(row.key(), body.to_vec())))?;
            // Only now may a journal row be overwritten or removed.
            ring.release(last);
            engine.clear(&self.disk.journal, &saved.next().key(), &last.next().key())?;
            *saved = last;
        }
        self.saved_units.store(progress.units, SeqCst);
        Ok(())
    }

    /// Small collections share a write.
    fn save_digests(&self, changed: &[(Unsaved, Arc<Tracked>)], last: Sequence) -> Result<()> {
        let (mut rows, mut bytes) = (Vec::new(), 0);
        for (unsaved, tracked) in changed {
            for write in tracked.index.digest_writes(unsaved, last, &tracked.clock) {
                bytes += write.iter().flat_map(|row| &row.value).map(Vec::len).sum::<usize>();
                rows.extend(write);
                if bytes >= PIECE_BYTES {
                    self.disk.write_meta(&std::mem::take(&mut rows))?;
                    bytes = 0;
                }
            }
        }
        if rows.is_empty() { Ok(()) } else { self.disk.write_meta(&rows) }
    }
}
