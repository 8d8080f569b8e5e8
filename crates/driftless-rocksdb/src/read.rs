//! Gets and scans, of the live database or of a snapshot.

use std::ops::ControlFlow;
use std::sync::Arc;

use driftless::backend::{BackendError, Frozen, KeyRange, Visitor};
use rocksdb::{DBRawIteratorWithThreadMode, ReadOptions, SnapshotWithThreadMode};

use crate::error::Error;
use crate::handle::{Database, Target};
use crate::space::RocksSpace;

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
    snapshot: Option<OwnedSnapshot>,
    pub db: Arc<D>,
}

impl<D: Database> Reader<D> {
    pub(crate) fn live(db: Arc<D>) -> Self {
        Self { options: ReadOptions::default(), snapshot: None, db }
    }

    /// A reader of the database as it is now.
    pub(crate) fn frozen(&self) -> Self {
        let owner: Arc<dyn Owner> = self.db.clone();
        let (snapshot, mut options) =
            (OwnedSnapshot::new(owner, |db| db.pin()), ReadOptions::default());
        snapshot.borrow_dependent().set_in(&mut options);
        Self { options, snapshot: Some(snapshot), db: Arc::clone(&self.db) }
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
        if let Some(snapshot) = &self.snapshot {
            snapshot.borrow_dependent().set_in(&mut options);
        }
        self.db.cursor(space.family(), options)
    }

    /// Visits rows up to `end`. It breaks if the visitor has, or the cursor has run out.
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
        cursor.status().map(ControlFlow::Break).map_err(|cause| self.failed(cause))
    }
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
                self.db.get_sorted(family, keys, &self.options).map_err(|e| self.failed(e))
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
        let mut ranges =
            ranges.iter().filter(|range| range.end.is_none_or(|end| range.start < end));
        let Some(last) = ranges.next_back() else { return Ok(()) };
        let mut cursor = self.cursor(space, last.end);
        // The cursor itself stops at the end of the last range.
        for range in ranges.chain([&KeyRange::starting_at(last.start)]) {
            // The range before may have left the cursor on this one's first row, or past it.
            if cursor.key().is_none_or(|key| key < range.start) {
                cursor.seek(range.start);
            }
            if self.run(&mut cursor, range.end, visit)?.is_break() {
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
