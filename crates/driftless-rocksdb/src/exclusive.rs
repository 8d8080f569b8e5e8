//! A database to which nobody else has a handle, so that it can be closed and opened again.
//!
//! RocksDB writes and verifies the options of all column families each time that it creates one,
//! so creating many takes quadratic time. An opening creates any number for the price of one.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use driftless::backend::{Backend, BackendError, Frozen, KeyRange, Op, ReadTimes, Visitor};
use parking_lot::{MappedRwLockReadGuard, Mutex, RwLock, RwLockReadGuard};

use crate::backend::RocksBackend;
use crate::error::Error;
use crate::handle::Db;
use crate::open::OpenOptions;
use crate::plan::max_new_families;
use crate::read::READ_TIMES;
use crate::space::RocksSpace;

/// How long to wait for the calls that are under way, before giving up on a new opening.
const MAX_WAIT: Duration = Duration::from_secs(2);

/// A [`RocksBackend`] that creates many column families in linear time, as when a sync fills an
/// empty replica with a thousand collections.
///
/// For that it closes the database and opens it again, while other calls wait. So it gives no
/// access to the database. If a clone of the backend or of its [`db`](RocksBackend::db) is kept
/// elsewhere, it creates column families one by one.
///
/// ```
/// use driftless::Replica;
/// use driftless_rocksdb::{ExclusiveBackend, RocksBackend};
/// # let path = tempfile::tempdir()?;
///
/// let replica = Replica::open(ExclusiveBackend::new(RocksBackend::open(&path)?))?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct ExclusiveBackend {
    path: PathBuf,
    /// Each call holds this for reading. It is empty after an opening that failed.
    backend: RwLock<Option<RocksBackend>>,
    slots: Mutex<Vec<Weak<Slot>>>,
    /// Keeps the address that is this database's identity from becoming another's.
    first: Weak<Db>,
    /// Each snapshot has a clone. The database is not closed under one.
    snapshots: Arc<()>,
}

struct Snapshot {
    rows: Box<dyn Frozen<RocksSpace>>,
    path: PathBuf,
    _counted: Arc<()>,
}

/// A space of an [`ExclusiveBackend`].
#[derive(Debug)]
pub struct ExclusiveSpace(Arc<Slot>);

#[derive(Debug)]
struct Slot {
    name: String,
    /// The handle of the current opening, unless the column family was dropped before that.
    space: RwLock<Option<RocksSpace>>,
}

type Held<'a, T> = MappedRwLockReadGuard<'a, T>;

/// A scan's visitor may read too, so a reader must not queue behind a waiting writer.
fn hold<T>(lock: &RwLock<Option<T>>) -> Option<Held<'_, T>> {
    RwLockReadGuard::try_map(lock.read_recursive(), Option::as_ref).ok()
}

impl ExclusiveSpace {
    fn handle(&self, path: &Path) -> Result<Held<'_, RocksSpace>, Error> {
        let Slot { name, space } = &*self.0;
        hold(space).ok_or_else(|| Error::NotOpen { path: path.into(), column_family: name.clone() })
    }
}

impl ExclusiveBackend {
    /// Takes over a database.
    pub fn new(backend: RocksBackend) -> Self {
        let (path, first) = (backend.path().into(), Arc::downgrade(backend.db()));
        let (slots, snapshots) = Default::default();
        Self { path, backend: RwLock::new(Some(backend)), slots, first, snapshots }
    }

    fn backend(&self) -> Result<Held<'_, RocksBackend>, Error> {
        hold(&self.backend).ok_or_else(|| Error::Closed { path: self.path.clone() })
    }

    /// The caller holds the backend, so that the handle is of the same opening.
    fn space<'a>(&self, space: &'a ExclusiveSpace) -> Result<Held<'a, RocksSpace>, Error> {
        space.handle(&self.path)
    }

    /// Opens the database again with these column families, unless it is in use.
    fn reopen_with(&self, names: &[&str]) -> Result<(), BackendError> {
        let Some(mut current) = self.backend.try_write_for(MAX_WAIT) else { return Ok(()) };
        let Some(old) = current.take_if(|_| Arc::strong_count(&self.snapshots) == 1) else {
            return Ok(());
        };
        let mut slots: Vec<_> = self.slots.lock().iter().filter_map(Weak::upgrade).collect();
        // Each handle keeps the database open. A dropped space's must not lead to a new namesake.
        slots.retain(|slot| {
            slot.space.write().take().is_some_and(|space| space.check_open(old.db()).is_ok())
        });
        let backend = match old.log_dir_if_unshared() {
            Some(log_dir) => {
                let number = old.flush().map(|()| old.sequence_number())?;
                drop(old);
                let new = OpenOptions::default().wal_dir(log_dir).open_with(&self.path, names)?;
                // RocksDB's lock was free for a moment, and another program may have written.
                if new.sequence_number() != number {
                    return Err(Error::Locked { path: self.path.clone() }.into());
                }
                new
            }
            None => old,
        };
        for slot in slots {
            *slot.space.write() = Some(backend.open_space(&slot.name)?);
        }
        *current = Some(backend);
        Ok(())
    }
}

impl Backend for ExclusiveBackend {
    type Space = ExclusiveSpace;

    fn engine(&self) -> &'static str {
        "rocksdb"
    }

    fn identity(&self) -> Option<usize> {
        Some(self.first.as_ptr().addr())
    }

    fn spaces(&self) -> Result<Vec<String>, BackendError> {
        self.backend()?.spaces()
    }

    fn has_space(&self, name: &str) -> Result<bool, BackendError> {
        self.backend()?.has_space(name)
    }

    fn open_space(&self, name: &str) -> Result<ExclusiveSpace, BackendError> {
        // Held until the slot is listed, or a new opening would miss it.
        let backend = self.backend()?;
        let space = RwLock::new(Some(backend.open_space(name)?));
        let slot = Arc::new(Slot { name: name.into(), space });
        let mut slots = self.slots.lock();
        if slots.len() == slots.capacity() {
            slots.retain(|slot| slot.strong_count() > 0);
        }
        slots.push(Arc::downgrade(&slot));
        Ok(ExclusiveSpace(slot))
    }

    fn prefers_creating_together(&self) -> bool {
        true
    }

    fn create_spaces(&self, names: &[&str]) -> Result<(), BackendError> {
        // A name that RocksDB refuses must not cost the open database.
        if names.iter().all(|name| !name.is_empty() && !name.contains('\0')) {
            names.chunks(max_new_families()).try_for_each(|some| self.reopen_with(some))?;
        }
        let backend = self.backend()?;
        names.iter().try_for_each(|name| backend.open_space(name).map(drop))
    }

    fn drop_space(&self, name: &str) -> Result<(), BackendError> {
        self.backend()?.drop_space(name)
    }

    #[inline]
    fn get(&self, space: &ExclusiveSpace, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        self.backend()?.get(&*self.space(space)?, key)
    }

    fn get_many(
        &self,
        space: &ExclusiveSpace,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Vec<u8>>>, BackendError> {
        self.backend()?.get_many(&*self.space(space)?, keys)
    }

    fn scan(
        &self,
        space: &ExclusiveSpace,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.scan_many(space, &[range], visit)
    }

    fn scan_many(
        &self,
        space: &ExclusiveSpace,
        ranges: &[KeyRange<'_>],
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.backend()?.scan_many(&*self.space(space)?, ranges, visit)
    }

    fn read_times(&self) -> ReadTimes {
        READ_TIMES
    }

    fn prefetch(&self, space: &ExclusiveSpace, reads: usize) -> bool {
        matches!((self.backend(), self.space(space)), (Ok(backend), Ok(space)) if backend.prefetch(&space, reads))
    }

    fn is_in_byte_order(&self, space: &ExclusiveSpace) -> bool {
        let _backend = self.backend();
        self.space(space).map_or(true, |space| space.in_byte_order())
    }

    fn scan_in_own_order(
        &self,
        space: &ExclusiveSpace,
        from: Option<&[u8]>,
        until: Option<&[u8]>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.backend()?.scan_in_own_order(&*self.space(space)?, from, until, visit)
    }

    fn snapshot(&self) -> Result<Option<Box<dyn Frozen<ExclusiveSpace>>>, BackendError> {
        let (backend, path) = (self.backend()?, self.path.clone());
        let _counted = Arc::clone(&self.snapshots);
        Ok(backend.snapshot()?.map(|rows| Box::new(Snapshot { rows, path, _counted }) as _))
    }

    fn write(&self, ops: &[Op<'_, ExclusiveSpace>]) -> Result<(), BackendError> {
        let backend = self.backend()?;
        let spaces =
            ops.iter().map(|(Op::Put { space, .. } | Op::Delete { space, .. })| self.space(space));
        let spaces = spaces.collect::<Result<Vec<_>, _>>()?;
        let ops = ops.iter().zip(&spaces).map(|(op, space)| match *op {
            Op::Put { key, value, .. } => Op::Put { space: &**space, key, value },
            Op::Delete { key, .. } => Op::Delete { space: &**space, key },
        });
        backend.write(&ops.collect::<Vec<_>>())
    }

    fn flush(&self) -> Result<(), BackendError> {
        self.backend()?.flush()
    }

    fn clear(&self, space: &ExclusiveSpace, start: &[u8], end: &[u8]) -> Result<(), BackendError> {
        self.backend()?.clear(&*self.space(space)?, start, end)
    }

    fn compact(&self, space: &ExclusiveSpace, start: &[u8], end: &[u8]) {
        if let (Ok(backend), Ok(space)) = (self.backend(), self.space(space)) {
            backend.compact(&space, start, end);
        }
    }

    fn sequence_number(&self) -> Option<u64> {
        self.backend().ok()?.sequence_number()
    }

    fn check_writable(&self) -> Result<(), BackendError> {
        self.backend()?.check_writable()
    }

    fn check_rows(&self, space: &ExclusiveSpace) -> Result<(), BackendError> {
        self.backend()?.check_rows(&*self.space(space)?)
    }
}

impl Frozen<ExclusiveSpace> for Snapshot {
    fn get(&self, space: &ExclusiveSpace, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        self.rows.get(&*space.handle(&self.path)?, key)
    }

    fn get_many(
        &self,
        space: &ExclusiveSpace,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Vec<u8>>>, BackendError> {
        self.rows.get_many(&*space.handle(&self.path)?, keys)
    }

    fn scan(
        &self,
        space: &ExclusiveSpace,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.scan_many(space, &[range], visit)
    }

    fn scan_many(
        &self,
        space: &ExclusiveSpace,
        ranges: &[KeyRange<'_>],
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.rows.scan_many(&*space.handle(&self.path)?, ranges, visit)
    }

    fn scan_in_own_order(
        &self,
        space: &ExclusiveSpace,
        from: Option<&[u8]>,
        until: Option<&[u8]>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.rows.scan_in_own_order(&*space.handle(&self.path)?, from, until, visit)
    }
}

impl fmt::Debug for ExclusiveBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ExclusiveBackend").field("path", &self.path).finish_non_exhaustive()
    }
}
