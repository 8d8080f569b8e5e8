//! Writes, and the making and dropping of column families.

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use driftless::backend::{
    Backend, BackendError, DEFAULT_SPACE, Declined, Frozen, KeyRange, OWN_SPACES, Op, ReadTimes,
    Visitor, clear_row_by_row,
};
use parking_lot::{Mutex, RwLock};
use rocksdb::{ErrorKind, Options, WriteOptions};

use crate::disk::manifest::{FamilyId, STATISTICS};
use crate::disk::options_file::{OptionsFile, plug_ins};
use crate::error::{Error, SharedCause};
use crate::handle::{Batch, Database, Db, Target};
use crate::options::owner::{self, Visit};
use crate::options::table::BYTE_ORDER;
use crate::options::tuning::{INDEX_PREFIXES, Tuning};
use crate::prefetch;
use crate::read::{READ_TIMES, Reader};
use crate::retry::retrying;
use crate::space::{RocksSpace, SpaceState};
use crate::survey::{Logs, ManifestCache, entities};
use crate::tracker::is_refusal;
use crate::unlogged::Unlogged;

/// A RocksDB database as a [`Backend`]. Clones share the database.
pub struct RocksBackend<D = Db> {
    reader: Arc<Reader<D>>,
    shared: Arc<Shared>,
}

struct Shared {
    opener: Opener,
    tuning: Tuning,
    write: WriteOptions,
    /// Set where our writes skip the log.
    unlogged: Option<Unlogged>,
    /// The column families that have been opened as spaces.
    names_by_id: RwLock<HashMap<FamilyId, Arc<str>>>,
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
    let prefixes = file.and_then(|file| file.family_option(name, "prefix_extractor"));
    SpaceState::of_host(
        name,
        plug_ins(comparator.unwrap_or_default()).all(|name| name == BYTE_ORDER),
        prefixes == Some(INDEX_PREFIXES),
    )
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
        Self::of_host(db, file.as_ref(), None)
    }

    /// The same for an application that makes its own writes, perhaps without the log.
    pub(crate) fn beside_own_writes(db: Arc<D>) -> Result<Self, BackendError> {
        let path = db.directory();
        let file = retrying(path, || OptionsFile::latest(path).map_err(Error::io(path)))?;
        let unlogged = file.as_ref().is_some_and(Unlogged::is_allowed_by).then(Unlogged::default);
        let backend = Self::of_host(db, file.as_ref(), unlogged);
        if backend.shared.unlogged.is_some() {
            // Better now than at the first sync, if this handle cannot.
            backend.flush_memtables()?;
        }
        Ok(backend)
    }

    fn of_host(db: Arc<D>, file: Option<&OptionsFile>, unlogged: Option<Unlogged>) -> Self {
        let names = file.iter().flat_map(|file| file.by_family.keys());
        let states = names.map(|name| (name.clone(), state_by(file, name))).collect();
        let spaces = Spaces { states, names: Vec::new() };
        Self::assemble(db, Opener::Host, Tuning::new(file), spaces, unlogged)
    }

    /// The column families of `names` are in byte order.
    pub(crate) fn new(db: Arc<D>, opener: Opener, tuning: Tuning, names: Vec<String>) -> Self {
        let states = names.iter().map(|name| (name.clone(), SpaceState::new(name))).collect();
        Self::assemble(db, opener, tuning, Spaces { states, names }, None)
    }

    fn assemble(
        db: Arc<D>,
        opener: Opener,
        tuning: Tuning,
        spaces: Spaces,
        unlogged: Option<Unlogged>,
    ) -> Self {
        let (mut write, spaces) = (WriteOptions::default(), Mutex::new(spaces));
        write.disable_wal(unlogged.is_some());
        let (names_by_id, manifests) = Default::default();
        let shared = Shared { opener, tuning, write, unlogged, names_by_id, manifests, spaces };
        Self { reader: Arc::new(Reader::live(db)), shared: Arc::new(shared) }
    }

    /// The database. Read from it freely, but write to a tracked column family only through
    /// driftless.
    pub fn db(&self) -> &Arc<D> {
        &self.reader.db
    }

    /// The database's directory.
    pub fn path(&self) -> &Path {
        self.db().directory()
    }

    fn failed(&self, cause: rocksdb::Error) -> BackendError {
        self.reader.failed(cause)
    }

    /// The name of a column family, if it has been opened as a space.
    pub(crate) fn name_of(&self, family: FamilyId) -> Option<Arc<str>> {
        self.shared.names_by_id.read().get(&family).cloned()
    }

    /// Opens a space, and creates none.
    pub(crate) fn existing_space(&self, name: &str) -> Result<RocksSpace, BackendError> {
        if self.exists(name) { self.open_space(name) } else { Err(self.not_open(name)) }
    }

    fn not_open(&self, name: &str) -> BackendError {
        Error::NotOpen { path: self.path().into(), column_family: name.into() }.into()
    }

    /// Comes before each write that the application hands over.
    #[inline]
    pub(crate) fn prepare_for_own_write(&self, deletes_range: bool) -> Result<(), BackendError> {
        let is_due = self.shared.unlogged.as_ref().is_some_and(|own| own.take_due(deletes_range));
        if is_due { self.flush_memtables() } else { Ok(()) }
    }

    /// An atomic flush covers only the column families that it is given.
    fn flush_memtables(&self) -> Result<(), BackendError> {
        let path = self.path().into();
        if self.db().family(DEFAULT_SPACE).is_none() {
            let feature = "atomic_flush, but was opened without a list of column families".into();
            return Err(Error::Unsupported { path, feature }.into());
        }
        let flushed = self.db().flush_together(&self.spaces()?).ok_or(Error::OlderCrate {
            path,
            what: "flush the TransactionDB",
            advice: "turn atomic_flush off and keep the log on, or use 0.25",
        })?;
        flushed.map_err(|cause| self.failed(cause))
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
        name == DEFAULT_SPACE || self.db().family(name).is_some()
    }
}

impl RocksBackend {
    /// Where the log is, if this crate opened the database for writing and dropping this closes it.
    pub(crate) fn log_dir_if_unshared(&self) -> Option<PathBuf> {
        // The opener has the second handle.
        let is_unshared = Arc::strong_count(self.db()) == 2 && Arc::strong_count(&self.reader) == 1;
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
        self.db().alterable().is_some()
    }

    fn identity(&self) -> Option<usize> {
        Some(Arc::as_ptr(self.db()).addr())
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
            let db = self.db().alterable().ok_or_else(fixed)?;
            self.alter(|| db.create_family(name, &self.shared.tuning.options_for(name)?))?;
            spaces.states.insert(name.into(), SpaceState::new(name));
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
        let space = RocksSpace::new(self.db(), state);
        if space.family().is_none() && name != DEFAULT_SPACE {
            // The host dropped it just now, and no handle would mean the default one.
            return Err(self.not_open(name));
        }
        self.shared.names_by_id.write().extend(space.id().map(|id| (id, name.into())));
        self.shared.unlogged.iter().for_each(Unlogged::note_opened_space);
        Ok(space)
    }

    fn drop_space(&self, name: &str) -> Result<(), BackendError> {
        let Some(db) = self.db().alterable().filter(|_| name != DEFAULT_SPACE) else {
            if self.exists(name) {
                clear_row_by_row(self, &self.open_space(name)?, KeyRange::ALL)?;
            }
            return Ok(());
        };
        if self.exists(name) {
            // RocksDB makes the drop durable at once, so it must not overtake earlier writes.
            self.flush()?;
        }
        let mut spaces = self.shared.spaces.lock();
        if self.exists(name) {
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
        self.reader.get(space, key)
    }

    fn get_many(
        &self,
        space: &RocksSpace,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Vec<u8>>>, BackendError> {
        self.reader.get_many(space, keys)
    }

    fn scan(
        &self,
        space: &RocksSpace,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.reader.scan(space, range, visit)
    }

    fn scan_many(
        &self,
        space: &RocksSpace,
        ranges: &[KeyRange<'_>],
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.reader.scan_many(space, ranges, visit)
    }

    fn read_times(&self) -> ReadTimes {
        READ_TIMES
    }

    fn prefetch(&self, space: &RocksSpace, reads: usize) -> bool {
        !self.shared.tuning.reads_directly && prefetch::tables(&**self.db(), space.name(), reads)
    }

    fn is_in_byte_order(&self, space: &RocksSpace) -> bool {
        space.in_byte_order()
    }

    fn scan_in_own_order(
        &self,
        space: &RocksSpace,
        from: Option<&[u8]>,
        until: Option<&[u8]>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.reader.scan_in_own_order(space, from, until, visit)
    }

    fn snapshot(&self) -> Result<Option<Box<dyn Frozen<RocksSpace>>>, BackendError> {
        Ok(self.shared.tuning.has_snapshots.then(|| Box::new(self.reader.frozen()) as _))
    }

    fn write(&self, ops: &[Op<'_, RocksSpace>]) -> Result<(), BackendError> {
        self.check_writable()?;
        for Op::Put { space, .. } | Op::Delete { space, .. } in ops {
            space.check_open(self.db())?;
            if let Some(unlogged) = self.shared.unlogged.as_ref().filter(|_| !space.is_own()) {
                unlogged.note_records();
            }
        }
        self.db().commit(Batch::of(ops), &self.shared.write).map_err(|cause| {
            // A transaction of the application's may hold the lock of a row.
            let (is_refusal, cause) = (is_refusal(&cause), self.failed(cause));
            if is_refusal { Box::new(Declined(cause)) } else { cause }
        })
    }

    fn flush(&self) -> Result<(), BackendError> {
        match (&self.shared.opener, &self.shared.unlogged) {
            (Opener::Reader { .. }, _) => Ok(()),
            (_, None) => self.db().sync_log().map_err(|cause| self.failed(cause)),
            (_, Some(_)) => self.flush_memtables(),
        }
    }

    fn clear(&self, space: &RocksSpace, start: &[u8], end: &[u8]) -> Result<(), BackendError> {
        self.check_writable()?;
        space.check_open(self.db())?;
        if start >= end {
            return Ok(());
        }
        // Some table formats cannot hold a range deletion, and the host's transactions would not
        // see it as a conflict. So it is only for the spaces that driftless made.
        let own_family = space.family().filter(|_| space.is_own());
        let options = &self.shared.write;
        match own_family.and_then(|family| self.db().delete_range(family, start, end, options)) {
            Some(Ok(())) => Ok(()),
            // A database with a row cache refuses it.
            Some(Err(cause)) if cause.kind() != ErrorKind::NotSupported => Err(self.failed(cause)),
            _ => clear_row_by_row(self, space, KeyRange::between(start, end)),
        }
    }

    fn compact(&self, space: &RocksSpace, start: &[u8], end: &[u8]) {
        let is_usable = self.check_writable().is_ok() && space.check_open(self.db()).is_ok();
        if let Some(family) = space.family().filter(|_| is_usable) {
            self.db().compact(family, start, end);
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
        Self { reader: Arc::clone(&self.reader), shared: Arc::clone(&self.shared) }
    }
}

impl<D: Database> fmt::Debug for RocksBackend<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RocksBackend").field("path", &self.path()).finish_non_exhaustive()
    }
}
