//! Makes a flush survive a loss of power.
//!
//! On Linux sled's flush ends in `sync_file_range`, which commits neither the file's length nor
//! the drive's cache. And sled never syncs its blobs, the files that hold large pages. This
//! syncs both.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use crate::Error;

#[derive(Debug)]
pub(crate) struct Flusher {
    directory: PathBuf,
    /// Blobs never change, so each is synced once.
    synced_blobs: Mutex<HashSet<OsString>>,
}

impl Flusher {
    pub(crate) fn new(directory: &Path) -> Self {
        // If the listing fails now, the first flush syncs every blob or reports why it cannot.
        let synced_blobs = Mutex::new(list_blobs(directory).unwrap_or_default());
        Self { directory: directory.into(), synced_blobs }
    }

    pub(crate) fn flush(&self, db: &sled::Db) -> Result<(), Error> {
        let io_error = |cause| Error::Io { path: self.directory.clone(), cause };
        let mut synced = self.synced_blobs.lock();
        // Listed first: sled's flush then waits for any of these that is still being written.
        let blobs = list_blobs(&self.directory).map_err(io_error)?;
        db.flush().map_err(|cause| Error::Engine { path: self.directory.clone(), cause })?;
        self.sync_files(blobs.difference(&synced).collect()).map_err(io_error)?;
        *synced = blobs;
        Ok(())
    }

    fn sync_files(&self, new_blobs: Vec<&OsString>) -> io::Result<()> {
        let blobs = self.directory.join("blobs");
        for name in &new_blobs {
            match sync_file(&blobs.join(name)) {
                // sled has replaced that page since.
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                result => result?,
            }
        }
        if cfg!(unix) && !new_blobs.is_empty() {
            File::open(blobs)?.sync_all()?;
        }
        // Elsewhere sled syncs the log itself.
        if cfg!(target_os = "linux") { sync_file(&self.directory.join("db")) } else { Ok(()) }
    }
}

fn sync_file(path: &Path) -> io::Result<()> {
    OpenOptions::new().write(true).open(path)?.sync_data()
}

fn list_blobs(directory: &Path) -> io::Result<HashSet<OsString>> {
    fs::read_dir(directory.join("blobs"))?.map(|entry| Ok(entry?.file_name())).collect()
}
