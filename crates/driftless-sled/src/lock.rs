//! The lock that sled takes on its log, for those who read or repair the files without sled.

use std::fs::{File, OpenOptions, TryLockError};
use std::path::Path;
use std::time::{Duration, Instant};
use std::{io, thread};

use crate::Error;
use crate::files::LOG_FILE;

/// sled's threads hold the lock for a moment after the last handle is dropped.
pub(crate) const PATIENCE: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
}

pub(crate) struct Lock(File);

impl Lock {
    pub(crate) fn wait_for(directory: &Path, access: Access) -> Result<Self, Error> {
        retry(PATIENCE, || Self::take(directory, access))
    }

    pub(crate) fn take(directory: &Path, access: Access) -> Result<Self, Error> {
        let failed = |cause| Error::Io { path: directory.into(), cause };
        let mut options = OpenOptions::new();
        options.read(true).write(access == Access::Write);
        let file = options.open(directory.join(LOG_FILE)).map_err(failed)?;
        match if access == Access::Write { file.try_lock() } else { file.try_lock_shared() } {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => Err(Error::Locked { path: directory.into() }),
            Err(TryLockError::Error(cause)) => Err(failed(cause)),
        }
    }

    /// Another handle to the log's file.
    pub(crate) fn file(&self) -> io::Result<File> {
        self.0.try_clone()
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while another handle, or a child that is starting, has the file.
        let _ = self.0.unlock();
    }
}

/// Repeats an attempt while it finds the database locked, for so long at most.
pub(crate) fn retry<T>(
    patience: Duration,
    mut attempt: impl FnMut() -> Result<T, Error>,
) -> Result<T, Error> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(Error::Locked { .. }) if start.elapsed() < patience => thread::sleep(POLL),
            outcome => return outcome,
        }
    }
}
