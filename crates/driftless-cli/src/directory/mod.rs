//! Opens a directory with the engine that wrote it, in its turn, and on its owner's behalf.
//!
//! Only [`create`] makes a directory, and a database that driftless does not track is never
//! turned into a replica by accident.

mod address;
mod creation;
mod database;
mod follower;
mod held;
mod holder;
mod owner;
mod queue;
mod still;
mod turn;
#[cfg(feature = "rocksdb")]
mod wal_dirs;

use std::fmt;
use std::fs::{self, File};
use std::io::{ErrorKind, Read};
#[cfg(unix)]
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
use driftless::Replica;
use driftless_sled::SledBackend;

pub(crate) use self::address::check_new_name;
pub(crate) use self::creation::unfinished;
pub(crate) use self::database::{Database, may_be_tracked, with_backend};
pub(crate) use self::follower::{Wishes, follow_briefly, is_follower, is_plain, open_follower};
pub(crate) use self::held::{Held, Hold, Work};
pub(crate) use self::owner::fits_this_process;
#[cfg(unix)]
pub(crate) use self::owner::owners;
#[cfg(unix)]
pub(crate) use self::turn::await_admission;
pub(crate) use self::turn::{Turn, Waiting, set_max_wait};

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
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let advice = address::advice(dir)
                .unwrap_or_else(|| format!("create a replica with `driftless init {shown}`"));
            bail!("{shown} does not exist: check the path, or {advice}")
        }
        Err(error) if error.kind() == ErrorKind::NotADirectory => {
            bail!("{shown} is not a directory: give the directory of a database")
        }
        Err(error) => Err(error).with_context(|| format!("cannot read {shown}")),
    }
}

/// As [`detect`], but waits for an `init` that is at work there. Call it before taking a turn.
pub(crate) fn detect_after_init(dir: &Path) -> Result<Engine> {
    if engine_of(dir).is_some() || !dir.is_dir() {
        return detect(dir);
    }
    // If a server has got in first, there is no turn to be had, but there is a database.
    let turn = Turn::take(dir);
    detect(dir).map_err(|absent| turn.err().unwrap_or(absent))
}

/// Takes two directories in an order that is the same for every command, so that no two commands
/// each hold what the other waits for.
pub(crate) fn in_order<'a, T>(
    a: &'a Path,
    b: &'a Path,
    take: impl Fn(&'a Path) -> Result<T>,
) -> Result<(T, T)> {
    if identity(a)? < identity(b)? {
        return Ok((take(a)?, take(b)?));
    }
    let b = take(b)?;
    Ok((take(a)?, b))
}

/// What tells directories apart, whatever path leads to them.
pub(crate) fn identity(dir: &Path) -> Result<impl Ord + use<>> {
    detect_after_init(dir)?;
    #[cfg(unix)]
    return Ok(dir.metadata().map(|dir| (dir.dev(), dir.ino()))?);
    #[cfg(not(unix))]
    Ok(dir.canonicalize()?)
}

/// Opens an existing replica.
pub(crate) fn open(turn: Turn) -> Result<Held> {
    Hold::of(turn)?.into_held(open_replica)
}

fn open_replica(dir: &Path) -> Result<Replica> {
    let engine = detect(dir)?;
    if is_follower(dir) {
        return open_follower(dir, None, &Wishes::default());
    }
    creation::require_finished(dir)?;
    // Opening a database for writing changes its files, so look first.
    ensure!(may_be_tracked(dir, engine)?, NotTracked(dir.into()));
    let open = || {
        let database = Database::open(dir, engine)?;
        ensure!(database.is_tracked()?, NotTracked(dir.into()));
        database.into_replica().with_context(|| format!("cannot open {}", dir.display()))
    };
    // If the disk has filled up meanwhile, the second try opens it for reading.
    open().or_else(|error| match error.downcast_ref() {
        Some(driftless::Error::Backend(_)) => open(),
        _ => Err(error),
    })
}

/// Fails with [`NotTracked`] as [`open`] would, but has the engines' own threads create no file.
pub(crate) fn require_tracked(turn: Turn) -> Result<()> {
    Hold::of(turn)?.open(|dir| {
        let engine = detect(dir)?;
        let is_tracked = may_be_tracked(dir, engine)?
            && (engine == Engine::Rocksdb || Database::open_for_reading(dir)?.is_tracked()?);
        ensure!(is_tracked, NotTracked(dir.into()));
        Ok(())
    })
}

/// Reads two databases side by side, tracked or not.
pub(crate) fn read_both<T>(
    a: &Path,
    b: &Path,
    read: impl FnOnce(&Database, &Database) -> Result<T>,
) -> Result<T> {
    let open = |dir| match engine_of(dir) {
        Some(Engine::Sled) => {
            let hold = Hold::take(dir)?;
            anyhow::Ok((hold.open(Database::open_for_reading)?, Some(hold)))
        }
        // RocksDB is read beside its writer, and so needs no turn.
        _ => Ok((Database::open_for_reading(dir)?, None)),
    };
    // Each database is dropped before its hold, since it comes first in its pair.
    let (a, b) = in_order(a, b, open)?;
    read(&a.0, &b.0)
}

/// Makes a replica in a new or empty directory, unless another command has just done so.
pub(crate) fn create(dir: &Path, engine: Engine) -> Result<Held> {
    check_new_name(dir)?;
    Database::require_built(dir, engine)?;
    let is_new = !dir.exists();
    fs::create_dir_all(dir)
        .with_context(|| format!("cannot create a replica in {}", dir.display()))?;
    let held = Hold::take(dir)?.into_held(|dir| match engine_of(dir) {
        Some(found) if found == engine && unfinished(dir).is_none() => open_replica(dir),
        _ => creation::create(dir, engine),
    });
    if held.is_err() && is_new {
        // This removes it only if it is empty.
        let _ = fs::remove_dir(dir);
    }
    held
}
