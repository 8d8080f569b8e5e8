//! The open database that a backend, its clones and its spaces share: how it flushes and closes.

use std::io;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;

use crate::durability::Syncer;
use crate::files::{Blobs, Lsn};
use crate::watchdog::{self, Abandoned, Watchdog};
use crate::{Error, open};

pub(crate) struct Handle {
    /// Present until the handle is dropped.
    db: Option<sled::Db>,
    /// As it was given, for messages.
    pub(crate) path: PathBuf,
    /// A flush must find the files even if the process changes its directory.
    directory: PathBuf,
    syncer: Mutex<Syncer>,
    /// Where the log ended on opening, unless the host opened the database.
    recovered: Option<Lsn>,
    has_failed: AtomicBool,
    /// Why the log takes no more. Handles are leaked from then on, since dropping one would hang.
    stuck: OnceLock<io::Error>,
}

impl Handle {
    /// A database that the host has opened.
    pub(crate) fn sharing(db: sled::Db) -> Self {
        Self::new(db, None)
    }

    /// A database that was opened here, with its log ending at `recovered`.
    pub(crate) fn owning(db: sled::Db, recovered: Lsn) -> Self {
        Self::new(db, Some(recovered))
    }

    fn new(db: sled::Db, recovered: Option<Lsn>) -> Self {
        let path = db.context.get_path();
        let directory = std::path::absolute(&path).unwrap_or_else(|_| path.clone());
        let syncer = Mutex::new(Syncer::new(&directory, Lsn::written_by(&db.context.pagecache)));
        let (has_failed, stuck) = Default::default();
        Self { db: Some(db), path, directory, syncer, recovered, has_failed, stuck }
    }

    #[inline]
    pub(crate) fn db(&self) -> &sled::Db {
        self.db.as_ref().expect("the database is present until the handle is dropped")
    }

    /// The error for a call to sled that failed.
    #[cold]
    pub(crate) fn failed(&self, cause: sled::Error) -> Error {
        Error::Engine { path: self.path.clone(), cause }
    }

    /// The same for a write, which may have stopped the log.
    #[cold]
    pub(crate) fn write_failed(&self, cause: sled::Error) -> Error {
        self.has_failed.fetch_or(matches!(cause, sled::Error::Io(_)), SeqCst);
        self.failed(cause)
    }

    pub(crate) fn flush(&self) -> Result<(), Error> {
        self.write_out()?;
        let written = Lsn::written_by(&self.db().context.pagecache);
        self.syncer
            .lock()
            .sync(written)
            .map_err(|cause| Error::Io { path: self.path.clone(), cause })
    }

    /// Whether dropping a tree, which flushes, would hang.
    pub(crate) fn is_stuck(&self) -> bool {
        if self.has_failed.load(SeqCst) {
            let _ = self.write_out();
        }
        self.stuck.get().is_some()
    }

    /// Has sled hand every finished write to the operating system.
    fn write_out(&self) -> Result<(), Error> {
        let context = &self.db().context;
        if self.stuck.get().is_none() {
            let pages = context.pagecache.clone();
            let mark = watchdog::mark(&pages).map_err(|cause| self.failed(cause))?;
            match self
                .watchdog(context, &context.pagecache)
                .run(move || pages.log.make_stable(mark))
            {
                Ok(Ok(_)) => return Ok(()),
                Ok(Err(cause)) | Err(Abandoned::Failed(cause)) => return Err(self.failed(cause)),
                Err(Abandoned::Stuck(cause)) => drop(self.stuck.set(cause)),
            }
        }
        let cause = self.stuck.get().map(|cause| io::Error::new(cause.kind(), cause.to_string()));
        cause.map_or(Ok(()), |cause| Err(Error::Io { path: self.path.clone(), cause }))
    }

    fn watchdog<'a, P>(&'a self, config: &'a sled::Config, pages: &'a P) -> Watchdog<'a, P> {
        let has_failed = self.has_failed.load(SeqCst);
        Watchdog { directory: &self.directory, config, pages, has_failed }
    }

    /// Whether the log has grown in a way that the snapshot of its opening does not vouch for.
    fn has_outgrown(&self, recovered: Lsn, written: Lsn, segment_size: u64) -> bool {
        let segment = |end: Lsn| end.0.div_ceil(segment_size);
        let blobs = || Blobs::of(&self.directory).list().unwrap_or_default();
        segment(written) > segment(recovered) || blobs().iter().any(|&blob| blob >= recovered)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let is_stuck = self.is_stuck();
        let Some(db) = self.db.take() else { return };
        if is_stuck {
            // The lock stays until the process ends.
            return std::mem::forget(db);
        }
        let (config, pages) = (sled::Config::clone(&db.context), db.context.pagecache.clone());
        let closed = self.watchdog(&config, &pages).run(move || drop(db));
        if matches!(closed, Err(Abandoned::Stuck(_))) {
            return std::mem::forget(pages);
        }
        let written = Lsn::written_by(&pages);
        drop(pages);
        if let Some(recovered) = self.recovered
            && closed.is_ok()
            && config.global_error().is_ok()
            && self.has_outgrown(recovered, written, config.segment_size as u64)
        {
            open::seal(&self.directory);
        }
    }
}
