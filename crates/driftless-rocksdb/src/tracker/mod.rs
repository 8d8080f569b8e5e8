//! Committing an application's own batches and transactions, with driftless's rows added.

mod describe;
mod error;
mod ingest;

use std::fmt;
use std::sync::Arc;

use driftless::backend::{Backend, BackendError, JOURNAL_SPACE, META_SPACE};
use driftless::{HandOver, LogIndex, OwnRow, Replica, ReplicaOptions};
use rocksdb::{Transaction, WriteOptions};

pub use self::error::WriteError;
pub(crate) use self::error::is_refusal;
use self::error::{declined, of_write};
use crate::backend::RocksBackend;
use crate::handle::{Batch, Database, Db, Family, Target, with_family};
use crate::space::RocksSpace;

/// A replica on an application's database, which commits the application's own writes.
///
/// Build a `WriteBatch` or a `Transaction` as before, and commit it here instead. It is written
/// under your `WriteOptions`, in one atomic write with the row that keeps the digests exact. It may
/// hold puts, deletes, merges and range deletions, in any column families. A clone is another
/// handle to the same tracker.
///
/// ```
/// use std::sync::Arc;
///
/// use driftless::{LogIndex, Mode, Settings};
/// use driftless_rocksdb::rocksdb::{Options, WriteBatch};
/// use driftless_rocksdb::{Db, Tracker, column_families};
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path();
/// # let mut options = Options::default();
/// # options.create_if_missing(true);
///
/// let db = Arc::new(Db::open_cf_descriptors(&options, path, column_families(path, [])?)?);
/// let tracker = Tracker::open(Arc::clone(&db))?;
/// let all = tracker.replica().create_collection("default", &Settings::new(Mode::Content))?;
///
/// let mut batch = WriteBatch::default();
/// batch.put("ada", "1815");
/// tracker.at(LogIndex::new(7)).write(batch)?;
/// assert_eq!(all.status()?.records(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # With the log off
///
/// A database with `atomic_flush` may be written with `disable_wal`. On such a database all of
/// driftless's own writes skip the log too, and [`Replica::flush`] flushes every memtable. A flush
/// that you start yourself must name driftless's column families with your own.
pub struct Tracker<D = Db> {
    open: Arc<Open<D>>,
    log_index: Option<LogIndex>,
}

struct Open<D> {
    replica: Replica,
    journal: RocksSpace,
    meta: RocksSpace,
    defaults: WriteOptions,
    backend: RocksBackend<D>,
}

impl<D: Database> Tracker<D> {
    /// Opens the replica in a database that is open, or starts one. See
    /// [`RocksBackend::from_db`] for the column families that it needs.
    ///
    /// # Errors
    ///
    /// As [`Replica::open`], and [`Backend`](driftless::Error::Backend) if the database has
    /// `atomic_flush`, and this handle cannot flush all of its column families.
    pub fn open(db: Arc<D>) -> driftless::Result<Self> {
        Self::open_with(db, ReplicaOptions::default())
    }

    /// [`open`](Self::open), with options.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open).
    pub fn open_with(db: Arc<D>, options: ReplicaOptions) -> driftless::Result<Self> {
        let backend = RocksBackend::beside_own_writes(db).map_err(driftless::Error::Backend)?;
        let replica = Replica::open_with(backend.clone(), options)?;
        let own = |name| backend.open_space(name).map_err(driftless::Error::Backend);
        let (journal, meta, defaults) = (own(JOURNAL_SPACE)?, own(META_SPACE)?, Default::default());
        Ok(Self {
            open: Arc::new(Open { replica, journal, meta, defaults, backend }),
            log_index: None,
        })
    }

    /// The replica, by which collections are adopted, synced and served.
    pub fn replica(&self) -> &Replica {
        &self.open.replica
    }

    /// The database. Read from it freely, and write to it directly what no collection covers.
    pub fn db(&self) -> &Arc<D> {
        self.open.backend.db()
    }

    /// A handle whose writes also store this log index.
    #[must_use]
    pub fn at(&self, index: LogIndex) -> Self {
        Self { open: Arc::clone(&self.open), log_index: Some(index) }
    }

    /// Writes a batch, as the database's own `write` does.
    ///
    /// # Errors
    ///
    /// As [`write_opt`](Self::write_opt).
    pub fn write(&self, batch: D::Batch) -> Result<(), WriteError> {
        self.write_opt(batch, &self.open.defaults)
    }

    /// Writes a batch, as the database's own `write_opt` does.
    ///
    /// A merge costs a read of its key. A range deletion costs a read of the keys in the range,
    /// for which other writes to collections wait.
    ///
    /// # Errors
    ///
    /// [`Engine`](WriteError::Engine) with RocksDB's own error.
    /// [`NotUnderstood`](WriteError::NotUnderstood) for bytes that are no plain batch, and
    /// [`Replica`](WriteError::Replica) as [`HandOver::put`] and [`HandOver::commit`] say.
    pub fn write_opt(&self, mut batch: D::Batch, options: &WriteOptions) -> Result<(), WriteError> {
        let (changes, deletes_range) = self.describe(batch.bytes())?;
        Ok(changes.commit(|own| {
            self.each_own(own, deletes_range, |family, row| {
                batch.add(Some(family), row.key, row.value);
                Ok(())
            })?;
            self.db().commit(batch, options).map_err(of_write)
        })?)
    }

    /// Commits a transaction of this database, as its own `commit` does. One that is in conflict
    /// leaves no trace, and nor does one that is rolled back or dropped instead.
    ///
    /// # Errors
    ///
    /// As [`write_opt`](Self::write_opt). A transaction that has been prepared takes no more rows,
    /// and gives [`NotUnderstood`](WriteError::NotUnderstood).
    pub fn commit(&self, transaction: Transaction<'_, D>) -> Result<(), WriteError> {
        let (changes, deletes_range) = self.describe(transaction.get_writebatch().data())?;
        Ok(changes.commit(|own| {
            self.each_own(own, deletes_range, |family, OwnRow { key, value, .. }| {
                with_family!(family, |family| transaction.put_cf(family, key, value))
                    .map_err(declined)
            })?;
            transaction.commit().map_err(of_write)
        })?)
    }

    fn describe(&self, batch: &[u8]) -> Result<(HandOver<'_>, bool), WriteError> {
        // Before any column family is looked up, since no collection is created from here on.
        let mut changes = self.replica().hand_over()?;
        let deletes_range = describe::describe(batch, &mut changes, |family, changes| {
            // One that the backend has never opened holds no collection, as none without a name does.
            changes.space(self.open.backend.name_of(family).as_deref().unwrap_or_default())
        })?;
        if let Some(index) = &self.log_index {
            changes.set_log_index(index.clone());
        }
        Ok((changes, deletes_range))
    }

    /// Comes just before the write, while its keys are locked.
    fn each_own(
        &self,
        rows: &[OwnRow<'_>],
        deletes_range: bool,
        mut add: impl FnMut(&Family<'_>, &OwnRow<'_>) -> Result<(), BackendError>,
    ) -> Result<(), BackendError> {
        let Open { journal, meta, backend, .. } = &*self.open;
        backend.prepare_for_own_write(deletes_range)?;
        rows.iter().try_for_each(|row| {
            let space = if row.space == JOURNAL_SPACE { journal } else { meta };
            add(space.family().expect("only the default column family may lack a handle"), row)
        })
    }
}

impl<D> Clone for Tracker<D> {
    fn clone(&self) -> Self {
        Self { open: Arc::clone(&self.open), log_index: self.log_index.clone() }
    }
}

impl<D: Database> fmt::Debug for Tracker<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tracker").field("path", &self.open.backend.path()).finish_non_exhaustive()
    }
}
