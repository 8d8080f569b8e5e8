//! The files that hold messages above a quarter of a segment. Each is named by the place in the
//! log for which it was written, and never changes once it is whole.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::{Fault, Lsn, if_present};

#[derive(Clone, Debug)]
pub(crate) struct Blobs(PathBuf);

/// What a blob's file holds.
pub(super) enum Blob {
    Whole(Vec<u8>),
    Torn,
    Missing,
}

impl Blobs {
    pub(crate) fn of(directory: &Path) -> Self {
        Self(directory.join("blobs"))
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.0
    }

    pub(crate) fn path(&self, blob: Lsn) -> PathBuf {
        self.0.join(blob.0.to_string())
    }

    /// The blobs that exist, in any order.
    pub(crate) fn list(&self) -> io::Result<Vec<Lsn>> {
        let mut blobs = Vec::new();
        // Some ways of copying a directory leave out an empty folder.
        for entry in if_present(fs::read_dir(&self.0))?.into_iter().flatten() {
            let name = entry?.file_name();
            blobs.extend(name.to_str().and_then(|name| name.parse().ok()).map(Lsn));
        }
        Ok(blobs)
    }

    /// The length of a blob's file, which is zero if that is gone.
    pub(crate) fn size(&self, blob: Lsn) -> u64 {
        self.path(blob).metadata().map_or(0, |file| file.len())
    }

    pub(crate) fn remove(&self, blob: Lsn) -> io::Result<()> {
        if_present(fs::remove_file(self.path(blob))).map(drop)
    }

    /// The body of a message that a page needs.
    pub(crate) fn body(&self, blob: Lsn) -> Result<Vec<u8>, Fault> {
        match self.read(blob)? {
            Blob::Whole(body) => Ok(body),
            Blob::Torn | Blob::Missing => Err(Self::lost(blob)),
        }
    }

    pub(super) fn lost(blob: Lsn) -> Fault {
        Fault::Damaged(format!("its file blobs/{} is missing, cut short or changed", blob.0))
    }

    pub(super) fn read(&self, blob: Lsn) -> io::Result<Blob> {
        let Some(mut file) = if_present(File::open(self.path(blob)))? else {
            return Ok(Blob::Missing);
        };
        let (mut head, mut body) = ([0; 5], Vec::new());
        match file.read_exact(&mut head) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(Blob::Torn),
            result => result?,
        }
        file.read_to_end(&mut body)?;
        let [checksum @ .., kind] = head;
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&[kind]);
        hasher.update(&body);
        let is_whole = hasher.finalize() == u32::from_le_bytes(checksum);
        Ok(if is_whole { Blob::Whole(body) } else { Blob::Torn })
    }
}
