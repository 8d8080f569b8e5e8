//! The names of a database's files. One counter numbers them all, in the order of their making.

use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};

/// The file that tells a follower's directory from a database of the user's.
pub(crate) const FOLLOWER_MARK: &str = "driftless-follower";

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct FileNumber(pub u64);

impl FileNumber {
    pub(crate) fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Log,
    Table,
    Blob,
    Manifest,
    Options,
}

impl Kind {
    /// What stands before and after the number.
    fn affixes(self) -> (&'static str, &'static str) {
        match self {
            Self::Log => ("", ".log"),
            Self::Table => ("", ".sst"),
            Self::Blob => ("", ".blob"),
            Self::Manifest => ("MANIFEST-", ""),
            Self::Options => ("OPTIONS-", ""),
        }
    }

    pub(crate) fn name(self, number: FileNumber) -> String {
        let (prefix, suffix) = self.affixes();
        format!("{prefix}{:06}{suffix}", number.0)
    }

    pub(crate) fn path(self, directory: &Path, number: FileNumber) -> PathBuf {
        let path = directory.join(self.name(number));
        let from_leveldb = path.with_extension("ldb");
        if self == Self::Table && !path.exists() && from_leveldb.exists() {
            return from_leveldb;
        }
        path
    }

    pub(crate) fn parse(self, name: &str) -> Option<FileNumber> {
        let (prefix, suffix) = self.affixes();
        let rest = name.strip_prefix(prefix)?;
        let from_leveldb = rest.strip_suffix(".ldb").filter(|_| self == Self::Table);
        from_leveldb.or(rest.strip_suffix(suffix))?.parse().ok().map(FileNumber)
    }

    /// The files of this kind in a directory, oldest first.
    pub(crate) fn list(self, directory: &Path) -> io::Result<Vec<FileNumber>> {
        let mut numbers = Vec::new();
        for entry in fs::read_dir(directory)? {
            numbers.extend(entry?.file_name().to_str().and_then(|name| self.parse(name)));
        }
        numbers.sort_unstable();
        Ok(numbers)
    }
}

/// Whether a directory holds a database, by the file that names its manifest.
pub(crate) fn is_database(directory: &Path) -> bool {
    let mut start = [0; 9];
    let read = fs::File::open(directory.join("CURRENT"))
        .and_then(|mut file| io::Read::read_exact(&mut file, &mut start));
    read.is_ok() && start == *b"MANIFEST-"
}
