//! Gets and scans, of the live database or of a snapshot.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use driftless::backend::{BackendError, Frozen, KeyRange, ReadTimes, Visitor};
use rocksdb::{DBRawIteratorWithThreadMode, ReadOptions, SnapshotWithThreadMode};

use crate::error::Error;
use crate::handle::{Database, Target};
use crate::options::tuning::INDEX_PREFIX_BYTES;
use crate::space::RocksSpace;

/// Fitted to the table of `scripts/bench calibration`.
pub(crate) const READ_TIMES: ReadTimes =
    ReadTimes::new(Duration::from_nanos(1500), Duration::from_nanos(170));

/// A snapshot of a database of any type.
trait Pinned: Send + Sync {
    fn set_in(&self, options: &mut ReadOptions);
}

impl<D: Database> Pinned for SnapshotWithThreadMode<'_, D> {
    fn set_in(&self, options: &mut ReadOptions) {
        options.set_snapshot(self);
    }
}

trait Owner: Send + Sync {
    fn pin(&self) -> AnySnapshot<'_>;
}

impl<D: Database> Owner for D {
    fn pin(&self) -> AnySnapshot<'_> {
        Box::new(SnapshotWithThreadMode::new(self))
    }
}

type AnySnapshot<'a> = Box<dyn Pinned + 'a>;

self_cell::self_cell! {
    struct OwnedSnapshot {
        owner: Arc<dyn Owner>,
        #[covariant]
        dependent: AnySnapshot,
    }
}

pub(crate) struct Reader<D> {
    /// For gets. A scan has options of its own.
    options: ReadOptions,
    /// For many gets of the index. They come at random, so keeping their blocks would cost more than
    /// it saves, and would push the application's out of a cache that the two share.
    uncached: ReadOptions,
    snapshot: Option<OwnedSnapshot>,
    pub db: Arc<D>,
}

impl<D: Database> Reader<D> {
    pub(crate) fn live(db: Arc<D>) -> Self {
        Self::of(db, None)
    }

    fn of(db: Arc<D>, snapshot: Option<OwnedSnapshot>) -> Self {
        let [options, uncached] = [true, false].map(|fills_cache| {
            let mut options = ReadOptions::default();
            options.fill_cache(fills_cache);
            snapshot.iter().for_each(|snapshot| snapshot.borrow_dependent().set_in(&mut options));
            options
        });
        Self { options, uncached, snapshot, db }
    }

    /// A reader of the database as it is now.
    pub(crate) fn frozen(&self) -> Self {
        let owner: Arc<dyn Owner> = self.db.clone();
        Self::of(Arc::clone(&self.db), Some(OwnedSnapshot::new(owner, |db| db.pin())))
    }

    #[cold]
    pub(crate) fn failed(&self, cause: rocksdb::Error) -> BackendError {
        Box::new(Error::engine(self.db.directory())(cause))
    }

    fn cursor(&self, space: &RocksSpace, end: Option<&[u8]>) -> DBRawIteratorWithThreadMode<'_, D> {
        let mut options = ReadOptions::default();
        // With a prefix extractor, a plain seek may skip the keys of other prefixes.
        options.set_total_order_seek(true);
        if let Some(end) = end {
            options.set_iterate_upper_bound(end);
        }
        self.cursor_with(space, options)
    }

    /// Each seek finds only the rows of one position, and reads only the tables that may hold it.
    fn position_cursor(&self, space: &RocksSpace) -> DBRawIteratorWithThreadMode<'_, D> {
        let mut options = ReadOptions::default();
        options.set_prefix_same_as_start(true);
        self.cursor_with(space, options)
    }

    fn cursor_with(
        &self,
        space: &RocksSpace,
        mut options: ReadOptions,
    ) -> DBRawIteratorWithThreadMode<'_, D> {
        if let Some(snapshot) = &self.snapshot {
            snapshot.borrow_dependent().set_in(&mut options);
        }
        self.db.cursor(space.family(), options)
    }

    /// Visits rows up to `end`. It breaks if the visitor has.
    #[inline]
    fn run(
        &self,
        cursor: &mut DBRawIteratorWithThreadMode<'_, D>,
        end: Option<&[u8]>,
        visit: &mut Visitor<'_>,
    ) -> Result<ControlFlow<()>, BackendError> {
        while let Some((key, value)) = cursor.item() {
            if end.is_some_and(|end| key >= end) {
                return Ok(ControlFlow::Continue(()));
            } else if visit(key, value).is_break() {
                return Ok(ControlFlow::Break(()));
            }
            cursor.next();
        }
        cursor.status().map(ControlFlow::Continue).map_err(|cause| self.failed(cause))
    }
}

/// Whether a range of the index holds the rows of only one position.
fn is_one_position(range: &KeyRange<'_>) -> bool {
    let number = |prefix: &[u8; INDEX_PREFIX_BYTES]| u128::from(u64::from_be_bytes(*prefix));
    let ends = range.start.first_chunk().zip(range.end.and_then(|end| end.try_into().ok()));
    ends.is_some_and(|(start, end)| number(start) + 1 == number(end))
}

impl<D: Database> Frozen<RocksSpace> for Reader<D> {
    #[inline]
    fn get(&self, space: &RocksSpace, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        space.check_open(&self.db)?;
        self.db.get_one(space.family(), key, &self.options).map_err(|cause| self.failed(cause))
    }

    fn get_many(
        &self,
        space: &RocksSpace,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Vec<u8>>>, BackendError> {
        space.check_open(&self.db)?;
        match space.family() {
            Some(family) if keys.len() > 1 && space.in_byte_order() && keys.is_sorted() => {
                let options = if space.is_own() { &self.uncached } else { &self.options };
                self.db.get_sorted(family, keys, options).map_err(|e| self.failed(e))
            }
            _ => keys.iter().map(|key| self.get(space, key)).collect(),
        }
    }

    fn scan(
        &self,
        space: &RocksSpace,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.scan_many(space, &[range], visit)
    }

    fn scan_many(
        &self,
        space: &RocksSpace,
        ranges: &[KeyRange<'_>],
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        space.check_scannable(&self.db)?;
        let ranges = ranges.iter().filter(|range| range.end.is_none_or(|end| range.start < end));
        let Some(last) = ranges.clone().next_back() else { return Ok(()) };
        let (mut in_order, mut by_position) = (None, None);
        for range in ranges {
            let flow = if space.filters_positions() && is_one_position(range) {
                let cursor = by_position.get_or_insert_with(|| self.position_cursor(space));
                cursor.seek(range.start);
                self.run(cursor, range.end, visit)?
            } else {
                let cursor = in_order.get_or_insert_with(|| self.cursor(space, last.end));
                // The range before may have left the cursor on this one's first row, or past it.
                if cursor.key().is_none_or(|key| key < range.start) {
                    cursor.seek(range.start);
                }
                // The cursor itself stops at the end of the last range.
                self.run(cursor, range.end.filter(|_| range != last), visit)?
            };
            if flow.is_break() {
                break;
            }
        }
        Ok(())
    }

    fn scan_in_own_order(
        &self,
        space: &RocksSpace,
        from: Option<&[u8]>,
        until: Option<&[u8]>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        if space.in_byte_order() {
            return self.scan(
                space,
                KeyRange { start: from.unwrap_or_default(), end: until },
                visit,
            );
        }
        space.check_open(&self.db)?;
        let mut cursor = self.cursor(space, until);
        match from {
            Some(key) => cursor.seek(key),
            None => cursor.seek_to_first(),
        }
        self.run(&mut cursor, None, visit).map(drop)
    }
}
