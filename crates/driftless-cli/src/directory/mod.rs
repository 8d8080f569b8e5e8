//! Opens a directory with the engine that wrote it.
//!
//! Only [`create`] makes a directory, and a database that driftless does not track is never
//! turned into a replica by accident.

mod creation;
mod database;

use std::fmt;
use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
pub(crate) use creation::unfinished;
pub(crate) use database::{Database, may_be_tracked, with_backend};
use driftless::Replica;
use driftless_sled::SledBackend;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Engine {
    Sled,
    Rocksdb,
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sled => "sled",
            Self::Rocksdb => "RocksDB",
        })
    }
}

/// A database that is sound, but is no replica.
#[derive(Debug)]
pub(crate) struct NotTracked(PathBuf);

impl fmt::Display for NotTracked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dir = self.0.display();
        write!(
            f,
            "{dir} is a database that driftless does not track: run `driftless adopt {dir}` to start"
        )
    }
}

impl std::error::Error for NotTracked {}

/// The engine of the database in a directory, if it holds one.
pub(crate) fn engine_of(dir: &Path) -> Option<Engine> {
    // The RocksDB adapter could tell this too, but it may not be compiled in.
    let mut start = [0; 9];
    let current = File::open(dir.join("CURRENT")).and_then(|mut file| file.read_exact(&mut start));
    if dir.as_os_str().is_empty() {
        None
    } else if current.is_ok() && start == *b"MANIFEST-" {
        Some(Engine::Rocksdb)
    } else {
        SledBackend::detect(dir).then_some(Engine::Sled)
    }
}

/// The engine of the database in a directory, or why there is none.
pub(crate) fn detect(dir: &Path) -> Result<Engine> {
    if let Some(engine) = engine_of(dir) {
        return Ok(engine);
    }
    creation::require_finished(dir)?;
    let shown = dir.display();
    match fs::read_dir(dir) {
        Ok(_) => bail!(
            "{shown} holds no sled or RocksDB database that can be read: check the path, or run `driftless init`"
        ),
        Err(error) if error.kind() == ErrorKind::NotFound && ends_in_port(dir) => {
            bail!("{shown} does not exist: check the path, or for a server write tcp://{shown}")
        }
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bail!(
                "{shown} does not exist: check the path, or create a replica with `driftless init {shown}`"
            )
        }
        Err(error) if error.kind() == ErrorKind::NotADirectory => {
            bail!("{shown} is not a directory: give the directory of a database")
        }
        Err(error) => Err(error).with_context(|| format!("cannot read {shown}")),
    }
}

fn ends_in_port(path: &Path) -> bool {
    path.to_string_lossy().rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok())
}

/// Opens an existing replica.
pub(crate) fn open(dir: &Path) -> Result<Replica> {
    let engine = detect(dir)?;
    creation::require_finished(dir)?;
    // Opening RocksDB for writing changes its files, so look first.
    ensure!(may_be_tracked(dir, engine)?, NotTracked(dir.into()));
    let database = Database::open(dir, engine)?;
    ensure!(database.is_tracked()?, NotTracked(dir.into()));
    database.into_replica().with_context(|| format!("cannot open {}", dir.display()))
}

/// Makes a replica in a new or empty directory.
pub(crate) fn create(dir: &Path, engine: Engine) -> Result<Replica> {
    creation::create(dir, engine)
}
