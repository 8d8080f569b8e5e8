//! Databases as sled alone writes them, and ways to look at their rows and files.

use std::collections::BTreeMap;
use std::fs::{self, OpenOptions};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use driftless::backend::{Backend, BackendError, KeyRange};
use driftless_sled::sled;
use tempfile::TempDir;

/// Each value, by its space and key.
pub(crate) type Rows = BTreeMap<(String, Vec<u8>), Vec<u8>>;
/// The bytes of each file, by its path within the database.
pub(crate) type Files = BTreeMap<PathBuf, Vec<u8>>;

/// Small, so that a little data fills and frees many segments, and a kilobyte makes a blob.
const SEGMENT_BYTES: usize = 4096;

/// Opens a database as another program would. It writes its log only when it must.
pub(crate) fn plain_sled(path: &Path) -> sled::Db {
    let began = Instant::now();
    loop {
        match sled::Config::new().path(path).segment_size(SEGMENT_BYTES).flush_every_ms(None).open()
        {
            Ok(db) => return db,
            // The last handle's threads may still hold the lock.
            Err(error) => assert!(began.elapsed() < Duration::from_secs(10), "{error}"),
        }
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// A directory in memory where the system has one, since sled syncs each small segment.
pub(crate) fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

pub(crate) fn rows_of(backend: &impl Backend) -> Result<Rows, BackendError> {
    let mut rows = Rows::new();
    for name in backend.spaces()? {
        backend.scan(&backend.open_space(&name)?, KeyRange::ALL, &mut |key, value| {
            rows.insert((name.clone(), key.to_vec()), value.to_vec());
            ControlFlow::Continue(())
        })?;
    }
    Ok(rows)
}

pub(crate) fn files_of(directory: &Path) -> Files {
    let folders = [directory.to_owned(), directory.join("blobs")];
    let paths = folders.iter().flat_map(fs::read_dir).flatten().map(|entry| entry.unwrap().path());
    let read =
        |path: PathBuf| Some((path.strip_prefix(directory).ok()?.into(), fs::read(&path).ok()?));
    paths.filter_map(read).collect()
}

/// A new directory with these files.
pub(crate) fn lay_out(files: &Files) -> TempDir {
    let directory = scratch();
    fs::create_dir(directory.path().join("blobs")).unwrap();
    for (name, bytes) in files {
        fs::write(directory.path().join(name), bytes).unwrap();
    }
    directory
}

pub(crate) fn truncate(file: &Path, length: usize) {
    OpenOptions::new().write(true).open(file).unwrap().set_len(length as u64).unwrap();
}
