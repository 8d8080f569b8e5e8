//! Opens a database for writing where that can be done, and otherwise for reading.

use std::io::{self, Write};
use std::path::Path;

use crate::{Error, SledBackend, SledReader};

/// A disk with less room is full, since sled's log grows by segments of this size.
const LEAST_ROOM_BYTES: usize = 512 << 10;

/// A database that is open in the best way that its disk allows.
#[derive(Clone, Debug)]
pub enum Opened {
    /// It can be read and written.
    Writable(SledBackend),
    /// Its disk is full or read-only, and each write fails with [`Error::Unwritable`].
    ReadOnly(SledReader),
}

impl Opened {
    /// Opens a database that exists. Given any other path, it creates nothing.
    ///
    /// # Errors
    ///
    /// As [`SledBackend::open_existing`], or as [`SledReader::open`] if nothing can be written.
    pub fn existing(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        if !SledBackend::detect(path) {
            return Err(Error::NotFound { path: path.into() });
        }
        // sled may open on a full disk, and fail only later, so look first.
        let cause = match check_room(path).map(|()| SledBackend::open_existing(path)) {
            Err(cause) | Ok(Err(Error::Io { cause, .. })) => cause,
            Ok(opened) => return opened.map(Self::Writable),
        };
        SledReader::open_because(path, Some(cause)).map(Self::ReadOnly)
    }
}

/// Writes a file that has no name.
fn check_room(path: &Path) -> io::Result<()> {
    tempfile::tempfile_in(path)?.write_all(&vec![1; LEAST_ROOM_BYTES])
}
