//! The files that tell whose a database is.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// RocksDB's and sled's.
pub(crate) fn lock_file(dir: &Path) -> Option<PathBuf> {
    ["LOCK", "db"].into_iter().map(|name| dir.join(name)).find(|file| file.is_file())
}

/// The file that belongs to the database's owner. A copy of a RocksDB may lack its lock file.
pub(super) fn owned_file(dir: &Path) -> Option<PathBuf> {
    lock_file(dir).or_else(|| Some(dir.join("CURRENT")).filter(|file| file.is_file()))
}

/// The users to whom a directory and its database belong. They are mostly the same.
pub(crate) fn owners(dir: &Path) -> Vec<u32> {
    let paths = owned_file(dir).into_iter().chain([dir.to_owned()]);
    paths.filter_map(|path| Some(path.metadata().ok()?.uid())).collect()
}
