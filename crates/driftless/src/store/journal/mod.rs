//! The journal: one row for each commit, naming the keys that it changed and their new stamps.
//!
//! A write commits its data together with a journal [`row`]. The [`indexer`] applies the rows to
//! the index and digests in memory. A [`checkpoint`] saves those and trims the journal, and
//! opening replays what no checkpoint has saved ([`recovery`]).

mod background;
mod checkpoint;
mod indexer;
mod mailbox;
mod recovery;
mod ring;
mod row;
mod unread;

use std::sync::Arc;

use smallvec::SmallVec;

pub(crate) use self::background::Background;
use self::background::Signals;
use self::checkpoint::Checkpoints;
use self::indexer::Indexer;
use self::recovery::Recovery;
use self::ring::Ring;
pub(super) use self::row::Draft;
use self::row::{Header, RowKey};
use super::catalog::Catalog;
use super::collection::Tracked;
use super::disk::{Disk, Sequence, Space, op};
use super::options::ReplicaOptions;
use super::sort::Allowance;
use crate::backend::Op;
use crate::error::{Error, Result};
use crate::record::{Place, Stamp};

pub(crate) struct Journal {
    indexer: Indexer,
    checkpoints: Checkpoints,
    ring: Ring,
    signals: Signals,
    /// The units between two checkpoints.
    interval: u64,
    has_thread: bool,
    catalog: Arc<Catalog>,
    disk: Arc<Disk>,
}

/// One atomic write: the changes to the data, and the journal row that describes them.
#[derive(Default)]
pub(super) struct Commit<'a> {
    pub ops: SmallVec<[Op<'a, Space>; 2]>,
    pub draft: Draft,
    /// Some key's stamp changes while its data stays.
    pub keeps_rows: bool,
    pub from_peer: bool,
}

/// The journal row of a write that the application makes itself.
pub(super) struct Foreign {
    pub draft: Draft,
    pub has_unread: bool,
    /// The write changes nothing that the row does not name.
    pub names_all: bool,
}

impl Journal {
    /// Replays the rows that no checkpoint covers.
    pub(super) fn open(
        disk: &Arc<Disk>,
        catalog: &Arc<Catalog>,
        options: &ReplicaOptions,
    ) -> Result<Self> {
        let recovery = Recovery { disk, catalog };
        recovery.check_clean_close()?;
        let (saved, replayed) = recovery.replay()?;
        let ring = Ring::new(&disk.engine, options);
        // Otherwise unsaved rows may lie in any slot, until the first checkpoint.
        if replayed.last == saved {
            ring.release(saved);
        }
        Ok(Self::assemble(
            disk,
            catalog,
            options,
            Indexer::new(disk, catalog, replayed),
            saved,
            ring,
        ))
    }

    /// A snapshot's, which has yet to index the rows after `indexed`, up to `last`.
    pub(super) fn frozen(
        disk: &Arc<Disk>,
        catalog: &Arc<Catalog>,
        indexed: Sequence,
        last: Sequence,
    ) -> Self {
        let (options, indexer) =
            (ReplicaOptions::default(), Indexer::frozen(disk, catalog, indexed, last));
        Self::assemble(disk, catalog, &options, indexer, indexed, Ring::new(&disk.engine, &options))
    }

    fn assemble(
        disk: &Arc<Disk>,
        catalog: &Arc<Catalog>,
        options: &ReplicaOptions,
        indexer: Indexer,
        saved: Sequence,
        ring: Ring,
    ) -> Self {
        Self {
            indexer,
            checkpoints: Checkpoints::new(disk, catalog, saved),
            ring,
            signals: Signals::default(),
            interval: options.checkpoint_interval,
            has_thread: options.background_indexing && !disk.engine.is_read_only,
            catalog: Arc::clone(catalog),
            disk: Arc::clone(disk),
        }
    }

    /// Saves everything. Nobody else may be using the store.
    pub(super) fn close(&self) -> Result<()> {
        if self.disk.engine.is_read_only {
            return Ok(());
        }
        self.checkpoint()?;
        self.disk.engine.clear_all(&self.disk.journal)?;
        recovery::note_clean_close(&self.disk)?;
        self.disk.engine.flush()
    }

    /// Writes a commit whose keys are locked, and gives the number of its journal row if it has one.
    #[inline]
    pub(super) fn append(&self, commit: Commit<'_>) -> Result<Option<Sequence>> {
        let (Commit { ops, draft, keeps_rows, from_peer }, engine) = (commit, &self.disk.engine);
        if draft.changes == 0 {
            let _guard = engine.panic_guard();
            return if ops.is_empty() { Ok(None) } else { engine.write(&ops).map(|()| None) };
        }
        // Where a write across spaces is dear, the row goes first and the data, still atomically,
        // after it. Recovery can tell from the data whether it followed, if it is all that the
        // row names.
        let ahead_of_data =
            engine.prefers_ordered_writes && draft.changes == ops.len() && !keeps_rows;
        self.record(draft, Header { ahead_of_data, from_peer, ..Header::default() }, |key, row| {
            let mut all = SmallVec::<[Op<'_, Space>; 2]>::with_capacity(ops.len() + 1);
            all.push(op(&self.disk.journal, key, Some(row)));
            ops.into_iter().for_each(|op| all.push(op));
            match (ahead_of_data, all.len()) {
                (true, 2) => engine.write_ordered(&all),
                (true, _) => engine.write_ordered(&all[..1]).and_then(|()| engine.write(&all[1..])),
                (false, _) => engine.write(&all),
            }
        })
    }

    /// The same for a write that the application makes. `write` must add the row that it is given.
    pub(super) fn append_foreign(
        &self,
        Foreign { draft, has_unread, names_all }: Foreign,
        write: impl FnOnce(Option<(&[u8], &[u8])>) -> Result<()>,
    ) -> Result<Option<Sequence>> {
        if draft.changes == 0 {
            return write(None).map(|()| None);
        }
        let engine = &self.disk.engine;
        let ahead_of_data = engine.prefers_ordered_writes && names_all && !has_unread;
        self.record(draft, Header { ahead_of_data, has_unread, ..Header::default() }, |key, row| {
            if !ahead_of_data {
                return write(Some((key, row)));
            }
            engine.write_ordered(&[op(&self.disk.journal, key, Some(row))])?;
            write(None)
        })
    }

    /// Numbers a row, has it written, and passes it to the indexer.
    #[inline]
    fn record(
        &self,
        draft: Draft,
        header: Header,
        write: impl FnOnce(&[u8], &[u8]) -> Result<()>,
    ) -> Result<Option<Sequence>> {
        let engine = &self.disk.engine;
        engine.check_own_writable()?;
        // From the reservation on, the indexer waits for this row, or for poison.
        let _guard = engine.panic_guard();
        let (sequence, confirmed, units) =
            (self.indexer.reserve(), self.indexer.applied(), draft.units);
        let slot = self.ring.slot(sequence, units);
        let (key, number) = (slot.unwrap_or(sequence.key()), slot.map(|_| sequence));
        let mut row = draft.seal(&key, Header { confirmed, number, ..header });
        if let Err(error) = write(&key, &row) {
            return Err(self.give_up(sequence, header.ahead_of_data.then_some(&key), error));
        }
        if header.has_unread {
            let settled = unread::settle_row(&self.disk, &self.catalog, &key, &row);
            row = settled.inspect_err(|cause| engine.poison(cause))?;
        }
        // Only after the write, so that no digest ever holds what the engine refused.
        self.signals.note_commit(self.indexer.submit(sequence, &row, units), units);
        Ok(Some(sequence))
    }

    /// Leaves no trace of a write that was declined, although its row may have gone `ahead`.
    #[cold]
    fn give_up(&self, sequence: Sequence, ahead: Option<&RowKey>, error: Error) -> Error {
        let engine = &self.disk.engine;
        let remove = |key: &RowKey| engine.write(&[op(&self.disk.journal, key, None)]);
        // The row goes first, since a later one may vouch for all that the indexer has passed.
        if error.is_declined() && ahead.is_none_or(|key| remove(key).is_ok()) {
            self.signals.note_commit(self.indexer.skip(sequence), 1);
        } else {
            engine.poison(&error);
        }
        error
    }

    /// The last row that has a number, whether it has been written or not.
    pub(crate) fn last_row(&self) -> Sequence {
        self.indexer.reserved()
    }

    /// The last row that the digests hold.
    pub(super) fn indexed(&self) -> Sequence {
        self.indexer.applied()
    }

    pub(super) fn checkpoints_begun(&self) -> u64 {
        self.checkpoints.begun()
    }

    /// A sort of rows for the index is bounded by the same options as the indexer.
    pub(super) fn sort_allowance(&self) -> Allowance {
        Allowance::new(self.interval, self.has_thread)
    }

    /// About how many committed records the digests lack.
    pub(crate) fn lag(&self) -> u64 {
        self.indexer.backlog()
    }

    /// Brings the index and digests up to every write that has finished.
    pub(crate) fn catch_up(&self) -> Result<()> {
        self.indexer.catch_up()
    }

    /// What `places` hold once the rows up to `last` are indexed.
    pub(super) fn stamps_after(
        &self,
        last: Sequence,
        tracked: &Tracked,
        places: &[&Place],
    ) -> Result<Vec<Option<Stamp>>> {
        tracked.data.require_present()?;
        // A snapshot's locks know of no row.
        let is_read_only = self.disk.engine.is_read_only;
        self.indexer.catch_up_to(if is_read_only { self.last_row() } else { last })?;
        tracked.stamps(places, || self.rebuild(tracked))
    }

    /// What `places` hold, counting every write that has finished. It takes no key's lock, so
    /// a hook may call it, and a write made meanwhile may or may not show.
    pub(crate) fn stamps(
        &self,
        tracked: &Tracked,
        places: &[&Place],
    ) -> Result<Vec<Option<Stamp>>> {
        self.stamps_after(self.indexer.reserved(), tracked, places)
    }

    /// Quarantines the keys of damaged index rows, and recounts the digests from the index.
    pub(super) fn rebuild(&self, tracked: &Tracked) -> Result<()> {
        self.indexer.paused(|_| tracked.rebuild())
    }

    /// Holds a writer back while too much is unsaved. It must hold no key's lock, or all of them.
    #[inline]
    pub(super) fn admit(&self) -> Result<()> {
        self.disk.engine.check()?;
        self.checkpoint_past(if self.has_thread { 2 * self.interval } else { self.interval })
    }

    /// Holds a repair back sooner, or it would use up the room and local writes would wait.
    pub(super) fn admit_repair(&self) -> Result<()> {
        self.disk.engine.check_writable()?;
        self.checkpoint_past((7 * self.interval).div_ceil(4))
    }

    pub(crate) fn checkpoint(&self) -> Result<()> {
        self.checkpoint_past(0)
    }

    /// No checkpoint runs until the result is dropped.
    pub(super) fn pause_checkpoints(&self) -> impl Drop {
        self.checkpoints.pause()
    }

    fn checkpoint_past(&self, units: u64) -> Result<()> {
        self.checkpoints.write_past(units, &self.indexer, &self.ring)
    }

    fn unsaved(&self) -> u64 {
        self.checkpoints.unsaved(&self.indexer)
    }
}
