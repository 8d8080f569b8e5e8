//! Reads and writes, and the making and dropping of column families.

use std::collections::HashMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use driftless::backend::{
    Backend, BackendError, DEFAULT_SPACE, KeyRange, Op, Visitor, clear_row_by_row,
};
use parking_lot::Mutex;
use rocksdb::{ErrorKind, ReadOptions, WriteOptions};
use tempfile::TempDir;

use crate::options_file::OptionsFile;
use crate::space::SpaceState;
use crate::tuning::Tuning;
use crate::{Database, Db, Error, RocksSpace, open, owner_options};

/// A RocksDB database as a [`Backend`]. Clones share the database.
pub struct RocksBackend<D = Db> {
    db: Arc<D>,
    shared: Arc<Shared>,
}

struct Shared {
    origin: Origin,
    tuning: Tuning,
    read: ReadOptions,
    write: WriteOptions,
    /// Its lock also makes creating and dropping column families take turns.
    spaces: Mutex<HashMap<String, Arc<SpaceState>>>,
}

/// Who opened the database, and how.
pub(crate) enum Origin {
    /// The host did, and may be using it.
    Host,
    /// This crate did, for writing.
    Adapter {
        /// The same database, under the one type that has a sequence number.
        db: Arc<Db>,
        /// Whether another program's OPTIONS file has to be kept.
        foreign: bool,
    },
    /// This crate did, for reading.
    Secondary {
        /// Holds the instance's own log.
        _scratch: TempDir,
    },
}

impl<D: Database> RocksBackend<D> {
    /// Wraps a database that is already open, with whatever options its owner gave it.
    ///
    /// driftless adds column families, and RocksDB must be given them all whenever it opens the
    /// database: see [`column_families`](crate::column_families). A single-threaded handle needs
    /// [`create_own_column_families`](crate::create_own_column_families) first.
    pub fn from_db(db: Arc<D>) -> Self {
        // Without the file, new column families get a format that every reader knows.
        let file = OptionsFile::latest(db.directory()).ok().flatten();
        Self::new(db, Origin::Host, Tuning::new(file.as_ref()), file.as_ref())
    }

    pub(crate) fn new(
        db: Arc<D>,
        origin: Origin,
        tuning: Tuning,
        file: Option<&OptionsFile>,
    ) -> Self {
        let known = file.iter().flat_map(|file| {
            file.families()
                .map(|name| (name.into(), SpaceState::new(name, file.in_byte_order(name))))
        });
        let spaces = Mutex::new(known.collect());
        let (read, write) = Default::default();
        Self { db, shared: Arc::new(Shared { origin, tuning, read, write, spaces }) }
    }

    /// The database. Read from it freely, but write to a tracked column family only through
    /// driftless.
    pub fn db(&self) -> &Arc<D> {
        &self.db
    }

    /// The database's directory.
    pub fn path(&self) -> &Path {
        self.db.directory()
    }

    #[cold]
    fn failed(&self, cause: rocksdb::Error) -> BackendError {
        Box::new(Error::engine(self.path())(cause))
    }

    fn check_writable(&self) -> Result<(), Error> {
        match self.shared.origin {
            Origin::Secondary { .. } => Err(Error::ReadOnly { path: self.path().into() }),
            _ => Ok(()),
        }
    }

    /// Creates or drops a column family, which makes RocksDB write a new OPTIONS file.
    fn alter(&self, change: impl FnOnce() -> Result<(), rocksdb::Error>) -> Result<(), Error> {
        self.check_writable()?;
        let change = || change().map_err(Error::engine(self.path()));
        match self.shared.origin {
            Origin::Adapter { foreign: true, .. } => owner_options::keeping(self.path(), change),
            // An earlier opening by path may have left its copy of the host's options.
            Origin::Host => change().and_then(|()| owner_options::restore(self.path())),
            _ => change(),
        }
    }

    fn exists(&self, name: &str) -> bool {
        name == DEFAULT_SPACE || self.db.family(name).is_some()
    }
}

impl<D: Database> Backend for RocksBackend<D> {
    type Space = RocksSpace;

    fn engine(&self) -> &'static str {
        "rocksdb"
    }

    fn creates_spaces(&self) -> bool {
        self.db.alterable().is_some()
    }

    fn identity(&self) -> Option<usize> {
        Some(Arc::as_ptr(&self.db).addr())
    }

    fn spaces(&self) -> Result<Vec<String>, BackendError> {
        // The handle does not list them, and the host may have made some since it was wrapped.
        let mut names = open::retrying(|| open::list_families(self.path()))?;
        names.retain(|name| self.exists(name));
        Ok(names)
    }

    fn open_space(&self, name: &str) -> Result<RocksSpace, BackendError> {
        let mut spaces = self.shared.spaces.lock();
        if !self.exists(name) {
            let fixed =
                || Error::CannotCreate { path: self.path().into(), column_family: name.into() };
            let db = self.db.alterable().ok_or_else(fixed)?;
            self.alter(|| db.create_family(name, &self.shared.tuning.options_for(name)?))?;
            spaces.insert(name.into(), SpaceState::new(name, true));
        }
        let state = match spaces.get(name) {
            Some(state) => Arc::clone(state),
            None => {
                let file = open::retrying(|| OptionsFile::latest(self.path()))?;
                let state = SpaceState::new(name, file.is_none_or(|file| file.in_byte_order(name)));
                spaces.insert(name.into(), Arc::clone(&state));
                state
            }
        };
        let space = RocksSpace::new(&self.db, state);
        if space.family().is_none() && name != DEFAULT_SPACE {
            // The host dropped it just now, and no handle would mean the default one.
            return Err(
                Error::NotOpen { path: self.path().into(), column_family: name.into() }.into()
            );
        }
        Ok(space)
    }

    fn drop_space(&self, name: &str) -> Result<(), BackendError> {
        let Some(db) = self.db.alterable().filter(|_| name != DEFAULT_SPACE) else {
            if self.exists(name) {
                clear_row_by_row(self, &self.open_space(name)?, KeyRange::ALL)?;
            }
            return Ok(());
        };
        let mut spaces = self.shared.spaces.lock();
        if self.exists(name) {
            // RocksDB makes the drop durable at once, so it must not overtake earlier writes.
            self.flush()?;
            self.alter(|| {
                spaces.remove(name).inspect(|state| state.mark_dropped());
                db.drop_family(name)
            })?;
        }
        Ok(())
    }

    #[inline]
    fn get(&self, space: &RocksSpace, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        space.check_open(&self.db)?;
        self.db.get_one(space.family(), key, &self.shared.read).map_err(|cause| self.failed(cause))
    }

    fn get_many(
        &self,
        space: &RocksSpace,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Vec<u8>>>, BackendError> {
        space.check_open(&self.db)?;
        match space.family() {
            Some(family) if keys.len() > 1 && space.in_byte_order() && keys.is_sorted() => {
                self.db.get_sorted(family, keys, &self.shared.read).map_err(|e| self.failed(e))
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
        let mut options = ReadOptions::default();
        // With a prefix extractor, a plain seek may skip the keys of other prefixes.
        options.set_total_order_seek(true);
        if let Some(end) = last.end {
            options.set_iterate_upper_bound(end);
        }
        let mut cursor = self.db.cursor(space.family(), options);
        // The cursor itself stops at the end of the last range.
        for range in ranges.chain([&KeyRange::starting_at(last.start)]) {
            // The range before may have left the cursor on this one's first row, or past it.
            if cursor.key().is_none_or(|key| key < range.start) {
                cursor.seek(range.start);
            }
            loop {
                let Some((key, value)) = cursor.item() else {
                    return cursor.status().map_err(|cause| self.failed(cause));
                };
                if range.end.is_some_and(|end| key >= end) {
                    break;
                }
                if visit(key, value).is_break() {
                    return Ok(());
                }
                cursor.next();
            }
        }
        Ok(())
    }

    fn write(&self, ops: &[Op<'_, RocksSpace>]) -> Result<(), BackendError> {
        self.check_writable()?;
        for Op::Put { space, .. } | Op::Delete { space, .. } in ops {
            space.check_open(&self.db)?;
        }
        self.db.apply(ops, &self.shared.write).map_err(|cause| self.failed(cause))
    }

    fn flush(&self) -> Result<(), BackendError> {
        match self.shared.origin {
            Origin::Secondary { .. } => Ok(()),
            _ => self.db.sync_log().map_err(|cause| self.failed(cause)),
        }
    }

    fn clear(&self, space: &RocksSpace, start: &[u8], end: &[u8]) -> Result<(), BackendError> {
        self.check_writable()?;
        space.check_open(&self.db)?;
        if start >= end {
            return Ok(());
        }
        // Some table formats cannot hold a range deletion, and the host's transactions would not
        // see it as a conflict. So it is only for the spaces that driftless made.
        let own_family = space.family().filter(|_| space.is_own());
        match own_family.and_then(|family| self.db.delete_range(family, start, end)) {
            Some(Ok(())) => Ok(()),
            // A database with a row cache refuses it.
            Some(Err(cause)) if cause.kind() != ErrorKind::NotSupported => Err(self.failed(cause)),
            _ => clear_row_by_row(self, space, KeyRange::between(start, end)),
        }
    }

    fn sequence_number(&self) -> Option<u64> {
        match &self.shared.origin {
            Origin::Adapter { db, .. } => Some(db.latest_sequence_number()),
            _ => None,
        }
    }
}

impl<D> Clone for RocksBackend<D> {
    fn clone(&self) -> Self {
        Self { db: Arc::clone(&self.db), shared: Arc::clone(&self.shared) }
    }
}

impl<D: Database> fmt::Debug for RocksBackend<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RocksBackend").field("path", &self.path()).finish_non_exhaustive()
    }
}
