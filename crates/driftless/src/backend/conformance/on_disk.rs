//! A harness for engines that live in a directory: a crash image is a copy of the live one.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, fs, io, thread};

use super::Harness;
use crate::backend::{Backend, BackendError};

const COPY_ATTEMPTS: usize = 1000;

/// The contents of each file, by its path inside the database. A directory has none.
type Files = BTreeMap<PathBuf, Option<Vec<u8>>>;

/// A [`Harness`] for an engine that keeps a database in a directory.
///
/// Its crash images hold what the engine has handed to the operating system, as after
/// `kill -9`. With [`tearing`](Self::tearing) they also lose part of that, as in a power cut.
pub struct OnDisk<F> {
    scratch: PathBuf,
    open: F,
    is_log: fn(&Path) -> bool,
    directories: usize,
    live: PathBuf,
    flushed: Files,
}

impl<F> OnDisk<F> {
    /// Keeps its databases under `scratch`, which the caller removes afterwards. `open` opens
    /// the database in a directory, or creates one if the directory is empty.
    pub fn new<B, E>(scratch: impl Into<PathBuf>, open: F) -> Self
    where
        F: FnMut(&Path) -> Result<B, E>,
    {
        let (live, flushed) = Default::default();
        Self { scratch: scratch.into(), open, is_log: |_| false, directories: 0, live, flushed }
    }

    /// Cuts the engine's append-only log in each crash image, somewhere past the last flush.
    /// `is_log` is given each file's path inside the database.
    #[must_use]
    pub fn tearing(self, is_log: fn(&Path) -> bool) -> Self {
        Self { is_log, ..self }
    }

    fn new_directory(&mut self) -> io::Result<PathBuf> {
        self.directories += 1;
        let path = self.scratch.join(self.directories.to_string());
        fs::create_dir_all(&self.scratch)?;
        fs::create_dir(&path)?;
        Ok(path)
    }

    /// The live files at one instant: the engine's own threads may be writing, so this reads
    /// until two readings agree.
    fn live_files(&self) -> io::Result<Files> {
        let mut last = None;
        for _ in 0..COPY_ATTEMPTS {
            let mut files = Files::new();
            match read_files(&self.live, Path::new(""), &mut files) {
                Ok(()) if last.as_ref() == Some(&files) => return Ok(files),
                Ok(()) => last = Some(files),
                Err(error) if error.kind() == io::ErrorKind::NotFound => last = None,
                Err(error) => return Err(error),
            }
            thread::sleep(Duration::from_millis(1));
        }
        Err(io::Error::other("the database's files never stop changing"))
    }

    fn tear(&self, path: &Path, bytes: &mut Vec<u8>) {
        let flushed = self.flushed.get(path).and_then(Option::as_ref).map_or(0, Vec::len);
        let unflushed = bytes.len().saturating_sub(flushed);
        // Steps of the golden ratio spread the cuts evenly.
        let lost_per_mille = self.directories * 618 % 1000;
        bytes.truncate(bytes.len() - unflushed * lost_per_mille / 1000);
    }
}

fn read_files(root: &Path, inside: &Path, files: &mut Files) -> io::Result<()> {
    for entry in fs::read_dir(root.join(inside))? {
        let entry = entry?;
        let path = inside.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            read_files(root, &path, files)?;
            files.insert(path, None);
        } else {
            files.insert(path, Some(fs::read(entry.path())?));
        }
    }
    Ok(())
}

impl<B, E, F> Harness for OnDisk<F>
where
    B: Backend,
    E: Into<BackendError>,
    F: FnMut(&Path) -> Result<B, E>,
{
    type Backend = B;

    fn create(&mut self) -> Result<B, BackendError> {
        self.live = self.new_directory()?;
        self.flushed.clear();
        (self.open)(&self.live).map_err(Into::into)
    }

    fn reopen(&mut self, live: B) -> Result<B, BackendError> {
        drop(live);
        (self.open)(&self.live).map_err(Into::into)
    }

    fn flushed(&mut self) -> Result<(), BackendError> {
        self.flushed = self.live_files()?;
        Ok(())
    }

    fn crash_image(&mut self, _live: &B) -> Result<B, BackendError> {
        let image = self.new_directory()?;
        for (path, bytes) in self.live_files()? {
            let Some(mut bytes) = bytes else {
                fs::create_dir(image.join(path))?;
                continue;
            };
            if (self.is_log)(&path) {
                self.tear(&path, &mut bytes);
            }
            fs::write(image.join(path), bytes)?;
        }
        (self.open)(&image).map_err(Into::into)
    }
}

impl<F> fmt::Debug for OnDisk<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OnDisk").field("scratch", &self.scratch).finish_non_exhaustive()
    }
}
