//! Recognising and opening a database's directory.

use std::fs;
use std::path::Path;
use std::time::Duration;

use crate::files::{self, Blobs, Fault, LOG_FILE, Log, Lsn, Recovery, Settings, Snapshot};
use crate::handle::Handle;
use crate::lock::{self, Access, Lock};
use crate::sweep::Sweeper;
use crate::{Error, SledBackend};

/// sled's default is 1 GiB, and it uses a multiple of what it is told.
const CACHE_BYTES: u64 = 256 << 20;
/// Whoever has the lock after this long is not one of our own threads.
const SEAL_PATIENCE: Duration = Duration::from_millis(200);

impl SledBackend {
    /// Opens the database in a directory, creating both if need be.
    ///
    /// It first checks that the files are whole, and clears away what a crash or a full disk left.
    ///
    /// # Errors
    ///
    /// [`Error::Occupied`] if the path holds something else, [`Error::Locked`] if the database is
    /// open elsewhere, and [`Error::Unsupported`] if this build cannot use it. [`Error::Damaged`]
    /// means that a file is cut short or missing, and that none was changed. Otherwise
    /// [`Error::Io`] or [`Error::Engine`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        // RocksDB and LevelDB keep a file named CURRENT.
        if Settings::read(path).is_none() && (path.is_file() || path.join("CURRENT").exists()) {
            return Err(Error::Occupied { path: path.into() });
        }
        lock::retry(lock::PATIENCE, || {
            let recovered = prepare(path)?;
            let db = start(path, sled::Config::new().cache_capacity(CACHE_BYTES))?;
            Ok(Self::from_handle(Handle::owning(db, recovered)))
        })
    }

    /// Opens a database that exists. Given any other path, it creates nothing.
    ///
    /// # Errors
    ///
    /// [`Error::NotFound`] if the path holds no database, and otherwise as [`open`](Self::open).
    pub fn open_existing(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        if Self::detect(path) {
            Self::open(path)
        } else {
            Err(Error::NotFound { path: path.into() })
        }
    }

    /// Whether a directory holds a sled database. This changes nothing and takes no lock.
    pub fn detect(path: impl AsRef<Path>) -> bool {
        let path = path.as_ref();
        path.join(LOG_FILE).is_file() && Settings::read(path).is_some()
    }
}

/// Makes the files fit for sled, and gives the place at which it will find the log to end.
fn prepare(path: &Path) -> Result<Lsn, Error> {
    if !path.join(LOG_FILE).exists() {
        return forget_cut_creation(path).map(|()| Lsn::default()).map_err(|fault| fault.at(path));
    }
    let lock = Lock::take(path, Access::Write)?;
    let repair = || -> Result<Lsn, Fault> {
        let mut end = Lsn::default();
        if let Some(settings) = Settings::read(path).filter(|found| found.obstacle().is_none()) {
            let (log, blobs) = (Log::new(lock.file()?, settings.segment_size), Blobs::of(path));
            let recovery = Recovery::run(&log, &blobs, Snapshot::read(path)?)?;
            recovery.repair(&log, &blobs)?;
            end = recovery.table.end;
        }
        files::remove_unfinished_snapshots(path)?;
        Ok(end)
    };
    repair().map_err(|fault| fault.at(path))
}

/// sled writes its settings before it creates the log, and cannot read them if they are cut.
fn forget_cut_creation(path: &Path) -> Result<(), Fault> {
    let conf = path.join(Settings::FILE);
    let Some(text) = files::if_present(fs::read(&conf))? else { return Ok(()) };
    if Snapshot::read(path)?.page_count() > 0 {
        return Err(Fault::Damaged("its file db is missing".into()));
    }
    // Anything else is not sled's, and is left for sled to refuse.
    if text.iter().zip(b"segment_size: ").all(|(found, expected)| found == expected) {
        files::if_present(fs::remove_file(conf))?;
    }
    Ok(())
}

/// Has sled open the files as they are.
fn start(path: &Path, config: sled::Config) -> Result<sled::Db, Error> {
    let mut config = config.path(path);
    if let Some(stored) = Settings::read(path) {
        config = config.segment_size(stored.segment_size).use_compression(stored.compressed);
    }
    let db = config.open().map_err(|cause| match cause {
        // sled gives this failure no kind of its own.
        sled::Error::Io(cause) if cause.to_string().contains("could not acquire lock") => {
            Error::Locked { path: path.into() }
        }
        sled::Error::Io(cause) => {
            // Other programs, which open it with sled alone, would be kept out by that file.
            if let Ok(_lock) = lock::retry(SEAL_PATIENCE, || Lock::take(path, Access::Write)) {
                let _ = files::remove_unfinished_snapshots(path);
            }
            Error::Io { path: path.into(), cause }
        }
        sled::Error::Unsupported(reason) => Error::Unsupported { path: path.into(), reason },
        cause => Error::Engine { path: path.into(), cause },
    })?;
    // It only frees space, and the next opening tries again.
    let _ = Sweeper::start(path);
    Ok(db)
}

/// Has sled save a snapshot of a database that was just closed, which it does only on opening.
///
/// Without one, a file that is later cut short looks like the log of a crash, and each reader must
/// replay the log. Nothing is lost if this fails, so it does not say.
pub(crate) fn seal(path: &Path) {
    // Opening would create a directory that was removed meanwhile.
    if SledBackend::detect(path) {
        let _ =
            lock::retry(SEAL_PATIENCE, || start(path, sled::Config::new().flush_every_ms(None)));
    }
}
