//! The indexer applies committed journal rows to the index and digests in memory, strictly in
//! order and in sorted runs. A background thread normally does it; anyone who needs a current
//! index does the same work under the same lock instead of waiting for that thread.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;

use super::mailbox::{Inbox, Mailbox};
use super::row::{self, Change};
use super::unread;
use crate::backend::KeyRange;
use crate::codec::{CHECKSUM_BYTES, unseal};
use crate::error::{Error, Result};
use crate::record::Place;
use crate::store::catalog::Catalog;
use crate::store::disk::{Disk, Sequence};

const MAX_RUN: usize = 16_384;
/// How long it waits for a row before it checks that the row's writer has not failed.
const PATIENCE: Duration = Duration::from_millis(20);

/// How far the indexer has come.
#[derive(Clone, Copy)]
pub(super) struct Progress {
    pub last: Sequence,
    /// [Units](row::units) since opening.
    pub units: u64,
}

pub(super) struct Indexer {
    mailbox: Mailbox,
    /// Whoever holds this lock is the one who indexes.
    inbox: Mutex<Inbox>,
    /// The last row that has a number, and the last that is indexed.
    reserved: AtomicU64,
    applied: AtomicU64,
    /// In a snapshot, the rows that are not indexed lie only on disk.
    is_frozen: bool,
    /// The units that have been committed since opening, and those that are indexed.
    committed: AtomicU64,
    indexed: AtomicU64,
    catalog: Arc<Catalog>,
    disk: Arc<Disk>,
}

impl Indexer {
    /// Continues after a replay.
    pub(super) fn new(disk: &Arc<Disk>, catalog: &Arc<Catalog>, replayed: Progress) -> Self {
        Self {
            mailbox: Mailbox::default(),
            inbox: Mutex::default(),
            reserved: replayed.last.0.into(),
            applied: replayed.last.0.into(),
            is_frozen: false,
            committed: replayed.units.into(),
            indexed: replayed.units.into(),
            catalog: Arc::clone(catalog),
            disk: Arc::clone(disk),
        }
    }

    /// A snapshot's, whose digests hold at least the rows up to `indexed`. Its journal holds none
    /// beyond `last`, and lacks those that were still being written.
    pub(super) fn frozen(
        disk: &Arc<Disk>,
        catalog: &Arc<Catalog>,
        indexed: Sequence,
        last: Sequence,
    ) -> Self {
        let indexer = Self::new(disk, catalog, Progress { last: indexed, units: 0 });
        Self { reserved: last.0.into(), is_frozen: true, ..indexer }
    }

    /// Gives up a reserved row that the engine has declined. It counts as one unit, so that many
    /// such cannot gather unseen.
    pub(super) fn skip(&self, sequence: Sequence) -> u64 {
        self.submit(sequence, &[], 1)
    }

    /// The number of a new row, which must then be submitted unless the engine is poisoned.
    pub(super) fn reserve(&self) -> Sequence {
        Sequence(self.reserved.fetch_add(1, SeqCst) + 1)
    }

    /// Takes a row that has been written. Gives the units that were committed before it.
    pub(super) fn submit(&self, sequence: Sequence, row: &[u8], units: u64) -> u64 {
        // Counted before it is sent, so that the indexed units never pass the committed ones.
        let before = self.committed.fetch_add(units, SeqCst);
        self.mailbox.post(sequence, row);
        before
    }

    pub(super) fn reserved(&self) -> Sequence {
        Sequence(self.reserved.load(SeqCst))
    }

    pub(super) fn applied(&self) -> Sequence {
        Sequence(self.applied.load(SeqCst))
    }

    pub(super) fn committed(&self) -> u64 {
        self.committed.load(SeqCst)
    }

    pub(super) fn backlog(&self) -> u64 {
        self.committed().saturating_sub(self.indexed.load(SeqCst))
    }

    /// Runs `work` while nobody indexes.
    pub(super) fn paused<T>(&self, work: impl FnOnce(Progress) -> T) -> T {
        let _nobody_indexes = self.inbox.lock();
        work(Progress { last: self.applied(), units: self.indexed.load(SeqCst) })
    }

    pub(super) fn catch_up(&self) -> Result<()> {
        self.catch_up_to(self.reserved())
    }

    pub(super) fn catch_up_to(&self, target: Sequence) -> Result<()> {
        let engine = &self.disk.engine;
        engine.check()?;
        while self.applied() < target {
            let mut inbox = self.inbox.lock();
            // A run that stops half way has taken rows from the inbox that no digest holds.
            let _guard = engine.panic_guard();
            let indexed = match self.is_frozen {
                true => self.index_from_disk(),
                false => self.index_run(&mut inbox, target),
            };
            indexed.inspect_err(|cause| engine.poison(cause))?;
        }
        Ok(())
    }

    /// A row that the digests hold already does no harm, since only a key's last change counts.
    fn index_from_disk(&self) -> Result<()> {
        let (start, end) = (self.applied().next().key(), self.reserved().next().key());
        let (mut changes, mut unread, mut is_sound) = (Vec::new(), Vec::new(), true);
        let rows = KeyRange::between(&start, &end);
        self.disk.engine.scan(&self.disk.journal, rows, &mut |key, value| {
            let first = changes.len();
            match unseal(key, value).and_then(|body| row::decode(body, &mut changes)) {
                Some(header) => unread.extend(header.has_unread.then_some(first..changes.len())),
                None => is_sound = false,
            }
            ControlFlow::Continue(())
        })?;
        if !is_sound {
            return Err(Error::Damaged { what: "a journal row".into() });
        }
        unread.into_iter().try_for_each(|row| unread::read(&self.catalog, &mut changes[row]))?;
        index(&self.catalog, &changes)?;
        self.applied.store(self.reserved().0, SeqCst);
        Ok(())
    }

    fn index_run(&self, inbox: &mut Inbox, target: Sequence) -> Result<()> {
        self.disk.engine.check()?;
        let (mut last, mut changes, mut skipped) = (self.applied(), Vec::new(), 0);
        while changes.len() < MAX_RUN {
            let patience = (changes.is_empty() && last < target).then_some(PATIENCE);
            let read = |row: &[u8]| match row.len().checked_sub(CHECKSUM_BYTES) {
                Some(body) => row::decode(&row[..body], &mut changes).map(|_| 0),
                None => Some(1),
            };
            let Some(read) = inbox.take(&self.mailbox, last.next(), patience, read) else { break };
            skipped +=
                read.ok_or_else(|| Error::Damaged { what: "a journal row in memory".into() })?;
            last = last.next();
        }
        let units: u64 = changes.iter().map(|change| row::units(&change.place.key)).sum();
        index(&self.catalog, &changes)?;
        self.indexed.fetch_add(units + skipped, SeqCst);
        // Last, since whoever sees this number reads the index without the lock.
        self.applied.store(last.0, SeqCst);
        Ok(())
    }
}

/// Applies changes that are in journal order. Nobody else may be indexing.
pub(super) fn index(catalog: &Catalog, changes: &[Change]) -> Result<()> {
    let mut order: Vec<(u64, usize)> = (changes.iter().enumerate())
        .map(|(at, Change { collection, place, .. })| {
            (u64::from(collection.0) << 32 | u64::from(place.position.0), at)
        })
        .collect();
    // Of the changes to one key only the last counts, so it sorts first.
    let key = |at: usize| &changes[at].place.key;
    order.sort_unstable_by(|a, b| {
        a.0.cmp(&b.0).then_with(|| key(a.1).cmp(key(b.1))).then(b.1.cmp(&a.1))
    });
    order.dedup_by(|next, kept| next.0 == kept.0 && key(next.1) == key(kept.1));
    for run in order.chunk_by(|a, b| a.0 >> 32 == b.0 >> 32) {
        let Some(tracked) = catalog.find_id(changes[run[0].1].collection) else { continue };
        let rows: Vec<_> =
            run.iter().map(|&(_, at)| (&changes[at].place, changes[at].stamp)).collect();
        let places: Vec<&Place> = rows.iter().map(|&(place, _)| place).collect();
        let before = tracked.stamps(&places, || tracked.rebuild())?;
        tracked.index.apply(&rows, before);
    }
    Ok(())
}
