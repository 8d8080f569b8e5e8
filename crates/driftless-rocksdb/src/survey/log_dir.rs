//! Finds the directory of a database's write-ahead log.
//!
//! The option `wal_dir` may name any directory, and a copy of a database names the same one as its
//! original. No file says whose a log is. So one outside the directory needs the user's word.

use std::path::{Path, PathBuf};

use crate::disk::manifest::Manifest;
use crate::disk::names::{FileNumber, Kind, is_database};
use crate::disk::options_file::{OptionsFile, unescape};
use crate::error::Error;

pub(super) fn find(
    path: &Path,
    file: &OptionsFile,
    manifest: &Manifest,
    given: Option<&Path>,
) -> Result<PathBuf, Error> {
    let newest = |directory: &Path| Kind::Log.list(directory).ok()?.pop();
    let first = manifest.first_log(file.has_transactions());
    let named = PathBuf::from(unescape(file.db_option("wal_dir").unwrap_or_default()));
    if let Some(given) = given {
        let fault = if is_database(given) && !is_same(given, path) {
            "it is another database's directory"
        } else if newest(given).is_none_or(|log| log < first) {
            "it holds none of the logs that the database needs"
        } else {
            return Ok(given.into());
        };
        return Err(Error::damaged(path, format!("the wal_dir {given:?}"), fault));
    }
    if named.as_os_str().is_empty() || is_same(&named, path) {
        return Ok(path.into());
    }
    // Each opening starts a log just before or after its manifest. An older log may be one that
    // was left behind when the owner took up a `wal_dir`.
    let is_current = |log: FileNumber| log >= first && log.next() >= manifest.number;
    // Old releases always wrote the database's own directory into this option.
    if newest(path).is_some_and(|log| is_current(log) || (is_database(&named) && log >= first)) {
        return Ok(path.into());
    }
    // A directory below the database's own, which went with it if it was copied or moved.
    let parts: Vec<_> = named.iter().collect();
    let below = (0..parts.len()).map(|from| path.join(PathBuf::from_iter(&parts[from..])));
    let mut below = below.filter(|below| is_inside(below, path) && !is_database(below));
    below
        .find(|below| newest(below).is_some_and(|log| log >= first))
        .ok_or(Error::LogElsewhere { path: path.into(), wal_dir: named.clone() })
}

fn is_same(a: &Path, b: &Path) -> bool {
    is_inside(a, b) && is_inside(b, a)
}

fn is_inside(inner: &Path, outer: &Path) -> bool {
    let both = inner.canonicalize().ok().zip(outer.canonicalize().ok());
    both.is_some_and(|(inner, outer)| inner.starts_with(outer))
}
