//! Makes what sled has written survive a loss of power.
//!
//! On Linux sled's flush ends in `sync_file_range`, which commits neither the file's length nor
//! the drive's cache. And sled never syncs its blobs, the files that hold large pages. This
//! syncs both, and then lets go of the blobs that they have replaced.

use std::fs::{File, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};

use crate::files::{Blobs, LOG_FILE, Lsn, if_present};
use crate::sweep::Sweeper;

/// Dead blobs are sought once this many bytes of new ones have been written.
const SWEEP_BYTES: u64 = 8 << 20;

#[derive(Debug)]
pub(crate) struct Syncer {
    directory: PathBuf,
    blobs: Blobs,
    /// The blobs before this place are synced. They never change, so each is synced once.
    synced: Lsn,
    unswept_bytes: u64,
    sweeper: Option<Sweeper>,
}

impl Syncer {
    pub(crate) fn new(directory: &Path, synced: Lsn) -> Self {
        let blobs = Blobs::of(directory);
        Self { directory: directory.into(), blobs, synced, unswept_bytes: 0, sweeper: None }
    }

    /// Syncs all that lies before `written`, which sled has handed to the operating system.
    pub(crate) fn sync(&mut self, written: Lsn) -> io::Result<()> {
        let mut new_blobs = self.blobs.list()?;
        new_blobs.retain(|blob| (self.synced..written).contains(blob));
        for &blob in &new_blobs {
            // It is gone if sled has replaced that page since.
            if_present(sync_file(&self.blobs.path(blob)))?;
            self.unswept_bytes += self.blobs.size(blob);
        }
        if cfg!(unix) && !new_blobs.is_empty() {
            File::open(self.blobs.folder())?.sync_all()?;
        }
        // Elsewhere sled syncs the log itself.
        if cfg!(target_os = "linux") {
            sync_file(&self.directory.join(LOG_FILE))?;
        }
        self.synced = self.synced.max(written);
        self.sweep_if_due();
        Ok(())
    }

    /// A sweep only frees space, so one that fails is left to the next.
    fn sweep_if_due(&mut self) {
        if self.unswept_bytes < SWEEP_BYTES {
            return;
        }
        if self.sweeper.is_none() {
            self.sweeper = Sweeper::start(&self.directory).ok().flatten();
        }
        // The log that it reads stays in proportion to the blobs that were written.
        if let Some(sweeper) = &mut self.sweeper
            && sweeper.cost(self.synced) <= 4 * self.unswept_bytes
        {
            let _ = sweeper.advance(self.synced);
            self.unswept_bytes = 0;
        }
    }
}

fn sync_file(path: &Path) -> io::Result<()> {
    OpenOptions::new().write(true).open(path)?.sync_data()
}
