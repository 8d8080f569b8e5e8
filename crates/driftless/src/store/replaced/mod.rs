//! The log of what syncs replaced: for each key that one changed, the stamps before and after, and
//! the old value. The rows join the sync's own atomic write, and lie in order of time, so that old
//! ones go as a range.
//!
//! A snapshot keeps old rows too, but it keeps each key once, for every writer, and only until the
//! process ends. So the two share the meta space and nothing else.

mod cause;
mod expiry;
mod keeping;
mod rows;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

pub(super) use self::cause::Author;
pub(crate) use self::cause::Cause;
pub use self::cause::SyncId;
pub(super) use self::keeping::Keeping;
pub(super) use self::rows::{Alias, Batch, Change, Number, read_alike};
use super::clock::ReplicaClock;
use super::disk::{Disk, Meta, MetaRow};
use crate::codec;
use crate::error::Result;
use crate::record::{Stamp, Version};

const BATCHES_PER_PAGE: u64 = 1024;
/// Stands in for a time that cannot be read, since too much kept is the smaller harm.
const IF_DAMAGED: Duration = Duration::from_secs(30 * 86_400);

/// How much a replica keeps of what syncs replaced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReplacedSize {
    records: u64,
    bytes: u64,
}

impl ReplacedSize {
    /// The changes that are kept.
    pub fn records(&self) -> u64 {
        self.records
    }

    /// The bytes of their rows, before the engine's compression and overhead.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }
}

pub(crate) struct ReplacedLog {
    /// For how long changes are kept. Zero keeps none.
    millis: AtomicU64,
    next: AtomicU64,
    /// No batch needs to be removed before this time.
    due: AtomicU64,
    /// The bytes that have expired since the engine was last asked to compact.
    freed: AtomicU64,
    /// Held by whatever changes or removes rows that are there already.
    busy: Mutex<()>,
    clock: Arc<ReplicaClock>,
    disk: Arc<Disk>,
}

impl ReplacedLog {
    pub(super) fn load(disk: &Arc<Disk>, clock: &Arc<ReplicaClock>) -> Result<Self> {
        let stored = disk.meta_number(Meta::KeepReplaced)?;
        if stored == Some(None) {
            tracing::warn!("the time for which replaced records are kept is damaged; set it again");
        }
        let millis = stored.map_or(0, |millis| millis.unwrap_or(IF_DAMAGED.as_millis() as u64));
        let (next, due, freed, busy) = Default::default();
        let (clock, disk) = (Arc::clone(clock), Arc::clone(disk));
        let log = Self { millis: millis.into(), next, due, freed, busy, clock, disk };
        // The row stays when keeping is switched off, so a store without it has no log.
        match stored {
            Some(_) => log.next.store(log.find_end()?, SeqCst),
            None => log.due.store(u64::MAX, SeqCst),
        }
        Ok(log)
    }

    /// The number after the last batch's. An engine scans only forwards, so this halves.
    fn find_end(&self) -> Result<u64> {
        let (mut low, mut high) = (0, u64::MAX / 2);
        while low < high {
            let middle = low + (high - low) / 2;
            match self.first_from(Number(middle))? {
                Some(found) if found.0 < high => low = found.0 + 1,
                _ => high = middle,
            }
        }
        Ok(low)
    }

    fn first_from(&self, from: Number) -> Result<Option<Number>> {
        let mut first = None;
        self.scan(from, |number, _| {
            first = Some(number);
            ControlFlow::Break(())
        })?;
        Ok(first)
    }

    pub(crate) fn period(&self) -> Option<Duration> {
        Some(Duration::from_millis(self.millis.load(SeqCst))).filter(|period| !period.is_zero())
    }

    pub(crate) fn set_period(&self, period: Duration) -> Result<()> {
        let millis = period.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(u64::MAX);
        {
            let _busy = self.busy.lock();
            if millis == 0 && self.period().is_none() {
                return Ok(());
            }
            // Release 1 would replace records without keeping them.
            self.disk.require_second_format()?;
            let row = MetaRow::put(Meta::KeepReplaced.key(), u64::to_le_bytes(millis).to_vec());
            self.disk.write_meta(&[row])?;
            self.millis.store(millis, SeqCst);
            self.due.store(0, SeqCst);
        }
        self.reclaim()?;
        self.disk.engine.flush()
    }

    fn take_number(&self) -> Number {
        Number(self.next.fetch_add(1, SeqCst))
    }

    /// Whether what happened at a time is too old to be kept.
    pub(super) fn has_expired(&self, time: Version) -> bool {
        self.period().is_none_or(|period| self.clock.now().since(time) > period)
    }

    /// Keeps other undos out, and keeps the rows from expiring.
    pub(super) fn hold(&self) -> MutexGuard<'_, ()> {
        self.busy.lock()
    }

    /// Visits the batches from a number on. One that is damaged comes as `None`.
    fn scan(
        &self,
        from: Number,
        mut visit: impl FnMut(Number, Option<Batch>) -> ControlFlow<()>,
    ) -> Result<()> {
        self.disk.scan_meta_from(&Meta::ReplacedBatch.key(), &from.0.to_be_bytes(), |key, body| {
            let Ok(number) = key.try_into() else { return ControlFlow::Continue(()) };
            visit(Number(u64::from_be_bytes(number)), body.and_then(codec::decode))
        })
    }

    fn page(&self, from: u64, until: u64) -> Result<Vec<(Number, Option<Batch>)>> {
        let mut page = Vec::new();
        self.scan(Number(from), |number, batch| {
            if number.0 >= until {
                return ControlFlow::Break(());
            }
            page.push((number, batch));
            ControlFlow::Continue(())
        })?;
        Ok(page)
    }

    /// Visits the batches that are there at the call and have not expired, with no scan open
    /// meanwhile. One that is damaged comes as `None`.
    pub(super) fn each_batch<E: From<crate::error::Error>>(
        &self,
        newest_first: bool,
        mut visit: impl FnMut(Number, Option<Batch>) -> Result<(), E>,
    ) -> Result<(), E> {
        let end = self.next.load(SeqCst);
        let start = self.first_from(Number(0))?.map_or(end, |first| first.0);
        let pages = end.saturating_sub(start).div_ceil(BATCHES_PER_PAGE);
        for page in 0..pages {
            let from =
                start + BATCHES_PER_PAGE * if newest_first { pages - 1 - page } else { page };
            let mut page = self.page(from, end.min(from + BATCHES_PER_PAGE))?;
            page.retain(|(_, batch)| batch.as_ref().is_none_or(|it| !self.has_expired(it.time)));
            if newest_first {
                page.reverse();
            }
            page.into_iter().try_for_each(|(number, batch)| visit(number, batch))?;
        }
        Ok(())
    }

    /// The keys of a batch, each with its change unless that row is damaged.
    pub(super) fn changes(&self, number: Number) -> Result<Vec<(Vec<u8>, Option<Change>)>> {
        let mut changes = Vec::new();
        self.disk.scan_meta(&number.key(Meta::ReplacedChange, &[]), |key, body| {
            changes.push((key.to_vec(), body.and_then(Change::decode)));
        })?;
        Ok(changes)
    }

    pub(super) fn alias(&self, batch: &Batch, key: &[u8], stamp: &Stamp) -> Result<Option<Alias>> {
        let body = self.disk.meta_body(&Alias::key(batch.collection(), key, stamp))?;
        Ok(body.and_then(|body| codec::decode(&body)))
    }

    /// It reads one small row for each batch, and none of the old values.
    pub(crate) fn size(&self) -> Result<ReplacedSize> {
        let mut size = ReplacedSize::default();
        self.scan(Number(0), |_, batch| {
            let (records, bytes) = batch.map_or((0, 0), |batch| (batch.records, batch.bytes));
            size = ReplacedSize { records: size.records + records, bytes: size.bytes + bytes };
            ControlFlow::Continue(())
        })?;
        Ok(size)
    }
}
