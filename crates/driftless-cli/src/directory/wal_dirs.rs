//! The user's word on where RocksDB databases keep their logs, if outside their directories.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use driftless_rocksdb::{Error, OpenOptions, RocksBackend};

/// Holds `DIR=WAL_DIR` for each such database, with the separator of `PATH` between them.
const VARIABLE: &str = "DRIFTLESS_WAL_DIRS";

/// Calls `open` with what the user has said of `dir`.
pub(super) fn open(
    dir: &Path,
    open: impl FnOnce(&OpenOptions) -> Result<RocksBackend, Error>,
) -> Result<RocksBackend> {
    let options = wal_dir_of(dir)?.into_iter().fold(OpenOptions::default(), OpenOptions::wal_dir);
    open(&options).map_err(|error| explain(dir, error))
}

/// Names the variable where the library would name its own option.
pub(super) fn explain(dir: &Path, error: Error) -> anyhow::Error {
    match error {
        Error::LogElsewhere { wal_dir, .. } => anyhow!(
            "{dir} keeps its log outside its directory, in the wal_dir {wal_dir}. If {dir} is a \
             copy, that log is the original's; if the log is its own, set {VARIABLE}={dir}={wal_dir}",
            dir = dir.display(),
            wal_dir = wal_dir.display()
        ),
        error => error.into(),
    }
}

pub(super) fn wal_dir_of(dir: &Path) -> Result<Option<PathBuf>> {
    let (entries, real) = (env::var_os(VARIABLE).unwrap_or_default(), dir.canonicalize()?);
    for entry in env::split_paths(&entries).filter(|entry| !entry.as_os_str().is_empty()) {
        let (database, wal_dir) = entry
            .to_str()
            .and_then(|entry| entry.split_once('='))
            .with_context(|| format!("{VARIABLE} has {entry:?}: write DIR=WAL_DIR"))?;
        if Path::new(database).canonicalize().is_ok_and(|database| database == real) {
            return Ok(Some(wal_dir.into()));
        }
    }
    Ok(None)
}
