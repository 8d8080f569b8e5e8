//! Reads and writes, and the making and dropping of column families.

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use driftless::backend::{
    Backend, BackendError, DEFAULT_SPACE, KeyRange, OWN_SPACES, Op, Visitor, clear_row_by_row,
};
use parking_lot::Mutex;
use rocksdb::{ErrorKind, Options, ReadOptions, WriteOptions};

use crate::disk::manifest::STATISTICS;
use crate::disk::options_file::{OptionsFile, plug_ins};
use crate::error::{Error, SharedCause};
use crate::handle::{Database, Db, Target};
use crate::options::owner::{self, Visit};
use crate::options::table::BYTE_ORDER;
use crate::options::tuning::Tuning;
use crate::retry::retrying;
use crate::space::{RocksSpace, SpaceState};
use crate::survey::{Logs, ManifestCache, entities};

/// A RocksDB database as a [`Backend`]. Clones share the database.
pub struct RocksBackend<D = Db> {
    db: Arc<D>,
    shared: Arc<Shared>,
}

struct Shared {
    opener: Opener,
    tuning: Tuning,
    read: ReadOptions,
    write: WriteOptions,
    manifests: ManifestCache,
    /// Its lock also makes creating and dropping column families take turns.
    spaces: Mutex<Spaces>,
}

#[derive(Default)]
struct Spaces {
    states: HashMap<String, Arc<SpaceState>>,
    /// The names of all column families in the order of their making, unless a host opened them.
    names: Vec<String>,
}

/// Who opened the database, and how.
pub(crate) enum Opener {
    /// The host did, and may be using it.
    Host,
    /// This crate did, for writing.
    Writer {
        /// The same database, under the one type that has a sequence number.
        db: Arc<Db>,
        visit: Visit,
        log_dir: PathBuf,
    },
    /// This crate did, for reading.
    Reader {
        logs: Logs,
        sequence_number: u64,
        /// Why it is not open for writing, if that was wanted.
        unwritable: Option<SharedCause>,
    },
}

fn state_by(file: Option<&OptionsFile>, name: &str) -> Arc<SpaceState> {
    let comparator = file.and_then(|file| file.family_option(name, "comparator"));
    SpaceState::new(name, plug_ins(comparator.unwrap_or_default()).all(|name| name == BYTE_ORDER))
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
        let backend = Self::new(db, Opener::Host, Tuning::new(file.as_ref()), Vec::new());
        let names = file.iter().flat_map(|file| file.by_family.keys());
        let states = names.map(|name| (name.clone(), state_by(file.as_ref(), name)));
        backend.shared.spaces.lock().states.extend(states);
        backend
    }

    /// The column families of `names` are in byte order.
    pub(crate) fn new(db: Arc<D>, opener: Opener, tuning: Tuning, names: Vec<String>) -> Self {
        let states = names.iter().map(|name| (name.clone(), SpaceState::new(name, true))).collect();
        let spaces = Mutex::new(Spaces { states, names });
        let (read, write, manifests) = Default::default();
        Self { db, shared: Arc::new(Shared { opener, tuning, read, write, manifests, spaces }) }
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

    /// Creates or drops a column family, which makes RocksDB write a new OPTIONS file.
    fn alter(
        &self,
        change: impl FnOnce() -> Result<(), rocksdb::Error>,
    ) -> Result<(), BackendError> {
        self.check_writable()?;
        let (path, changed) = (self.path(), change());
        let is_attached = OWN_SPACES.iter().any(|name| self.exists(name));
        let kept = match &self.shared.opener {
            Opener::Writer { visit, .. } => visit.record(path, is_attached),
            // An earlier opening by path may have left its copy of the host's options.
            Opener::Host if !is_attached => owner::forget(path),
            _ => Ok(()),
        };
        Ok(changed.map_err(Error::engine(path)).and(kept.map_err(Error::io(path)))?)
    }

    fn exists(&self, name: &str) -> bool {
        name == DEFAULT_SPACE || self.db.family(name).is_some()
    }
}

impl RocksBackend {
    /// Where the log is, if this crate opened the database for writing and dropping this closes it.
    pub(crate) fn log_dir_if_unshared(&self) -> Option<PathBuf> {
        // The opener has the second handle.
        let is_unshared = Arc::strong_count(&self.db) == 2;
        match &self.shared.opener {
            Opener::Writer { log_dir, .. } if is_unshared => Some(log_dir.clone()),
            _ => None,
        }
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
        let path = self.path();
        let mut names = match self.shared.opener {
            // The handle does not list them, and the host may have made some since it was wrapped.
            Opener::Host => retrying(path, || {
                Db::list_cf(&Options::default(), path).map_err(Error::engine(path))
            })?,
            _ => self.shared.spaces.lock().names.clone(),
        };
        names.retain(|name| name != STATISTICS && self.exists(name));
        Ok(names)
    }

    fn has_space(&self, name: &str) -> Result<bool, BackendError> {
        Ok(name != STATISTICS && self.exists(name))
    }

    fn open_space(&self, name: &str) -> Result<RocksSpace, BackendError> {
        let mut spaces = self.shared.spaces.lock();
        if !self.exists(name) {
            let fixed =
                || Error::CannotCreate { path: self.path().into(), column_family: name.into() };
            let db = self.db.alterable().ok_or_else(fixed)?;
            self.alter(|| db.create_family(name, &self.shared.tuning.options_for(name)?))?;
            spaces.states.insert(name.into(), SpaceState::new(name, true));
            spaces.names.retain(|known| known != name);
            spaces.names.push(name.into());
        }
        let state = match spaces.states.get(name) {
            Some(state) => Arc::clone(state),
            None => {
                let path = self.path();
                let file = retrying(path, || OptionsFile::latest(path).map_err(Error::io(path)))?;
                let state = state_by(file.as_ref(), name);
                spaces.states.insert(name.into(), Arc::clone(&state));
                spaces.names.push(name.into());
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
                spaces.states.remove(name).inspect(|state| state.mark_dropped());
                spaces.names.retain(|known| known != name);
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
        match self.shared.opener {
            Opener::Reader { .. } => Ok(()),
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
        match &self.shared.opener {
            Opener::Host => None,
            Opener::Writer { db, .. } => Some(db.latest_sequence_number()),
            Opener::Reader { sequence_number, .. } => Some(*sequence_number),
        }
    }

    #[inline]
    fn check_writable(&self) -> Result<(), BackendError> {
        let Opener::Reader { unwritable, .. } = &self.shared.opener else { return Ok(()) };
        let path = self.path().into();
        Err(Box::new(match unwritable.clone() {
            Some(cause) => Error::Unwritable { path, cause },
            None => Error::ReadOnly { path },
        }))
    }

    fn check_rows(&self, space: &RocksSpace) -> Result<(), BackendError> {
        let (path, manifests) = (self.path(), &self.shared.manifests);
        let check = |logs| retrying(path, || entities::check(path, space.name(), logs, manifests));
        // A writer's opening has moved the log into tables.
        let flushed = Logs::default();
        Ok(match &self.shared.opener {
            // Its files may lie anywhere, and it knows what it wrote.
            Opener::Host => Ok(()),
            Opener::Writer { .. } => check(&flushed),
            Opener::Reader { logs, .. } => check(logs),
        }?)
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
