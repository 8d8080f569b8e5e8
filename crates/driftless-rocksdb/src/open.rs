//! Opens a database's directory, once a survey has found nothing against it.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use driftless::backend::META_SPACE;
use parking_lot::Mutex;
use rocksdb::{ErrorKind, WriteOptions};

use crate::backend::{Opener, RocksBackend};
use crate::disk::names::{FOLLOWER_MARK, Kind, is_database};
use crate::error::{Error, SharedCause};
use crate::handle::Db;
use crate::options::owner::{self, Visit};
use crate::options::table::Access;
use crate::plan::Plan;
use crate::retry::retrying;
use crate::survey::{self, Survey};
use crate::tidy;

/// A disk with less room than this is full: an opening and a closing write about as much.
const MIN_ROOM_BYTES: usize = 64 << 10;
/// No row of a store has this key.
const UNUSED_META_KEY: &[u8] = b"";

/// How to open a database by its path, where [`RocksBackend::open`] and its like do not suffice.
///
/// ```
/// use driftless_rocksdb::OpenOptions;
/// # let dir = tempfile::tempdir()?;
/// # let (path, wal) = (dir.path().join("db"), dir.path().join("wal"));
/// # let mut owner = driftless_rocksdb::rocksdb::Options::default();
/// # owner.create_if_missing(true);
/// # owner.set_wal_dir(&wal);
/// # drop(driftless_rocksdb::Db::open(&owner, &path)?);
///
/// let backend = OpenOptions::default().wal_dir(wal).open_existing(path)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    wal_dir: Option<PathBuf>,
}

impl OpenOptions {
    /// Says that the database's write-ahead log is in this directory, and is no other database's.
    /// A writer replays the files there, and deletes them.
    #[must_use]
    pub fn wal_dir(mut self, directory: impl Into<PathBuf>) -> Self {
        self.wal_dir = Some(directory.into());
        self
    }

    /// Opens a database that exists, for writing.
    ///
    /// # Errors
    ///
    /// As [`RocksBackend::open_existing`].
    pub fn open_existing(&self, path: impl AsRef<Path>) -> Result<RocksBackend, Error> {
        self.open_with(existing(path.as_ref())?, &[])
    }

    /// Opens a database for reading.
    ///
    /// # Errors
    ///
    /// As [`RocksBackend::open_secondary`].
    pub fn open_secondary(&self, path: impl AsRef<Path>) -> Result<RocksBackend, Error> {
        self.read(existing(path.as_ref())?, None)
    }

    /// Opens a database for writing if it can be written. In a read-only directory or on a full
    /// disk, it opens it for reading, and each write then fails with [`Error::Unwritable`].
    ///
    /// # Errors
    ///
    /// As [`RocksBackend::open_existing`].
    pub fn open_existing_or_read(&self, path: impl AsRef<Path>) -> Result<RocksBackend, Error> {
        let path = existing(path.as_ref())?;
        // An opening that fails halfway leaves files behind, so look first.
        let cause: SharedCause = match check_room(path).map(|()| self.open_with(path, &[])) {
            Err(cause) | Ok(Err(Error::Io { cause, .. })) => Arc::new(cause),
            Ok(Err(Error::Engine { cause, .. })) if cause.kind() == ErrorKind::IOError => {
                Arc::new(cause)
            }
            Ok(opened) => return opened,
        };
        self.read(path, Some(cause))
    }

    fn survey(&self, path: &Path, access: Access) -> Result<Survey, Error> {
        Survey::of(path, access, self.wal_dir.as_deref())
    }

    /// Opens or creates a database for writing, with these column families among its own.
    pub(crate) fn open_with(&self, path: &Path, more: &[&str]) -> Result<RocksBackend, Error> {
        let survey = match is_database(path) {
            true => retrying(path, || self.survey(path, Access::Write))?,
            false => Survey::of_nothing(path),
        };
        let mut plan = Plan::new(path, &survey, Access::Write, |_| {})?;
        plan.add(path, more)?;
        let Plan { options, families, names, tuning } = plan;
        let foreign = survey.origin.clone().filter(|origin| origin.is_foreign);
        if let Some(origin) = foreign.as_ref().filter(|origin| origin.is_displaced) {
            // This opening pushes the last of the owner's files out.
            origin.save(path).map_err(Error::io(path))?;
        }
        // RocksDB changes no file before it has the lock.
        let db = Db::open_cf_descriptors(&options, path, families).map_err(Error::engine(path))?;
        if let Some(meta) = db.cf_handle(META_SPACE).filter(|_| survey.has_unnumbered_change) {
            // This gives the change a number, by which the replica knows of it.
            let mut durably = WriteOptions::default();
            durably.set_sync(true);
            db.delete_cf_opt(&meta, UNUSED_META_KEY, &durably).map_err(Error::engine(path))?;
        }
        // After the number is durable: this note makes the next survey pass over the change.
        let manifest = survey::manifest(path)?;
        let visit = Visit { foreign, next_file: manifest.next_file };
        let recorded = owner::sweep(path).and_then(|()| visit.record(path, manifest.is_attached()));
        recorded.map_err(Error::io(path))?;
        tidy::merge_small_tables(&db, survey.file()).map_err(Error::engine(path))?;
        let db = Arc::new(db);
        let opener = Opener::Writer { db: Arc::clone(&db), visit, log_dir: survey.log_dir };
        Ok(RocksBackend::new(db, opener, tuning, names))
    }

    fn read(&self, path: &Path, unwritable: Option<SharedCause>) -> Result<RocksBackend, Error> {
        retrying(path, || {
            let survey = self.survey(path, Access::Read)?;
            let replayed = Arc::new(Mutex::new(HashSet::new()));
            let on_replay = {
                let replayed = Arc::clone(&replayed);
                move |log| _ = replayed.lock().insert(log)
            };
            let Plan { options, families, names, tuning } =
                Plan::new(path, &survey, Access::Read, on_replay)?;
            // Unlike RocksDB's secondary instance, this fails on a missing table, and ends on a
            // recycled log.
            let db = Db::open_cf_descriptors_read_only(&options, path, families, false)
                .map_err(Error::engine(path))?;
            let Survey { logs, log_dir, has_unnumbered_change, .. } = survey;
            // A live writer may have moved a log into a table after RocksDB had listed the tables,
            // or may have overwritten it while it was read.
            let is_read = |log| {
                Kind::Log.path(&log_dir, log).exists()
                    || (!logs.are_recycled && replayed.lock().contains(&log))
            };
            if let Some(&log) = logs.numbers.iter().find(|&&log| !is_read(log)) {
                return Err(Error::damaged(path, Kind::Log.name(log), "it went while it was read"));
            } else if db.latest_sequence_number() < logs.last_sequence.0 {
                return Err(Error::damaged(path, "the log", "RocksDB stops before its end"));
            }
            let sequence_number = db.latest_sequence_number() + u64::from(has_unnumbered_change);
            let opener = Opener::Reader { logs, sequence_number, unwritable: unwritable.clone() };
            Ok(RocksBackend::new(Arc::new(db), opener, tuning, names))
        })
    }
}

impl RocksBackend {
    /// Opens the database in a directory, creating both if need be.
    ///
    /// An existing database keeps its options and all of its column families.
    ///
    /// # Errors
    ///
    /// A database that cannot be read exactly is refused untouched: with [`Error::NeedsOwner`] if
    /// it needs its owner's code, and otherwise with an error that names the option or the file.
    /// One that is open elsewhere gives [`Error::Locked`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let is_sled = path.join("conf").is_file() && path.join("db").is_file();
        if !Self::detect(path) && (path.is_file() || is_sled) {
            return Err(Error::Occupied { path: path.into() });
        }
        OpenOptions::default().open_with(unless_follower(path)?, &[])
    }

    /// Opens a database that exists, as [`open`](Self::open) does.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open). Any other path gives [`Error::NotFound`], and nothing is created.
    pub fn open_existing(path: impl AsRef<Path>) -> Result<Self, Error> {
        OpenOptions::default().open_existing(path)
    }

    /// Opens a database for reading.
    ///
    /// This changes no file and takes no lock, so it works beside a live writer. It shows all
    /// that was in the writer's log when it was called, and does not follow later writes.
    ///
    /// # Errors
    ///
    /// If there is no database, or it cannot be read exactly and whole.
    pub fn open_secondary(path: impl AsRef<Path>) -> Result<Self, Error> {
        OpenOptions::default().open_secondary(path)
    }

    /// Whether a directory holds a RocksDB database. This changes nothing and takes no lock.
    pub fn detect(path: impl AsRef<Path>) -> bool {
        is_database(path.as_ref())
    }
}

fn existing(path: &Path) -> Result<&Path, Error> {
    if is_database(path) {
        unless_follower(path)
    } else {
        Err(Error::NotFound { path: path.into() })
    }
}

/// Without the rows that it follows, its digests would pass for damaged.
fn unless_follower(path: &Path) -> Result<&Path, Error> {
    match path.join(FOLLOWER_MARK).exists() {
        true => Err(Error::Follower { path: path.into() }),
        false => Ok(path),
    }
}

/// Writes a file that has no name.
fn check_room(path: &Path) -> io::Result<()> {
    tempfile::tempfile_in(path)?.write_all(&vec![1; MIN_ROOM_BYTES])
}
