//! An open database of either engine. Its callers need not know whether RocksDB is built in.

use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Result, bail};
use driftless::backend::{Backend, OWN_SPACES};
use driftless::limits::MAX_KEY_BYTES;
use driftless::{KeyScope, Replica};
#[cfg(feature = "rocksdb")]
use driftless_rocksdb::{Db, ExclusiveBackend, RocksBackend, rocksdb};
use driftless_sled::{Opened, SledBackend, SledReader};

use super::Engine;
#[cfg(feature = "rocksdb")]
use super::wal_dirs;

const MAX_SHOWN_KEY_BYTES: usize = 32;

pub(crate) enum Database {
    Sled(SledBackend),
    SledReader(SledReader),
    #[cfg(feature = "rocksdb")]
    Rocksdb(RocksBackend),
}

/// Evaluates an expression with a [`Database`]'s backend, whichever type that has.
macro_rules! with_backend {
    ($database:expr, |$backend:ident| $body:expr) => {
        match $database {
            $crate::directory::Database::Sled($backend) => $body,
            $crate::directory::Database::SledReader($backend) => $body,
            #[cfg(feature = "rocksdb")]
            $crate::directory::Database::Rocksdb($backend) => $body,
        }
    };
}
pub(crate) use with_backend;

/// Evaluates an expression that needs RocksDB, or explains how to get it.
macro_rules! with_rocksdb {
    ($dir:expr, $body:expr) => {{
        #[cfg(feature = "rocksdb")]
        return Ok($body);
        #[cfg(not(feature = "rocksdb"))]
        anyhow::bail!(
            "{} needs RocksDB, and this driftless was built without it: \
             build it with `--features rocksdb`, which needs a C++ compiler and libclang",
            $dir.display()
        )
    }};
}

impl Database {
    /// Fails if this build lacks the engine.
    #[cfg_attr(feature = "rocksdb", expect(unused_variables))]
    pub(super) fn require_built(dir: &Path, engine: Engine) -> Result<()> {
        match engine {
            Engine::Sled => Ok(()),
            Engine::Rocksdb => with_rocksdb!(dir, ()),
        }
    }

    pub(super) fn create(dir: &Path, engine: Engine) -> Result<Self> {
        match engine {
            Engine::Sled => Ok(Self::Sled(SledBackend::open(dir)?)),
            Engine::Rocksdb => with_rocksdb!(dir, Self::Rocksdb(RocksBackend::open(dir)?)),
        }
    }

    /// Where nothing can be written, it is opened for reading, and each change then says why it fails.
    pub(crate) fn open(dir: &Path, engine: Engine) -> Result<Self> {
        super::creation::require_finished(dir)?;
        match engine {
            Engine::Sled => Ok(match Opened::existing(dir)? {
                Opened::Writable(backend) => Self::Sled(backend),
                Opened::ReadOnly(reader) => Self::SledReader(reader),
            }),
            Engine::Rocksdb => with_rocksdb!(dir, {
                Self::Rocksdb(wal_dirs::open(dir, |options| options.open_existing_or_read(dir))?)
            }),
        }
    }

    /// Changes no file. RocksDB is read beside its writer, while sled must be closed.
    pub(crate) fn open_for_reading(dir: &Path) -> Result<Self> {
        match super::detect(dir)? {
            Engine::Sled => Ok(Self::SledReader(SledReader::open(dir)?)),
            Engine::Rocksdb => with_rocksdb!(dir, {
                Self::Rocksdb(wal_dirs::open(dir, |options| options.open_secondary(dir))?)
            }),
        }
    }

    pub(crate) fn is_tracked(&self) -> Result<bool> {
        Ok(with_backend!(self, |backend| driftless::is_tracked(backend))?)
    }

    /// The names of the user's column families or trees, in order.
    pub(crate) fn spaces(&self) -> Result<Vec<String>> {
        let mut names =
            with_backend!(self, |backend| backend.spaces()).map_err(anyhow::Error::from_boxed)?;
        names.retain(|name| !OWN_SPACES.contains(&name.as_str()));
        names.sort();
        Ok(names)
    }

    /// Reads a space through, and fails on anything that would stop its adoption halfway.
    pub(crate) fn check_adoptable(&self, name: &str, keys: &KeyScope) -> Result<()> {
        let (mut long_key, ranges) = (None, keys.ranges().collect::<Vec<_>>());
        with_backend!(self, |backend| backend.open_space(name).and_then(|space| {
            backend.check_rows(&space)?;
            backend.scan_many(&space, &ranges, &mut |key, _| {
                long_key = (key.len() > MAX_KEY_BYTES).then(|| key.to_vec());
                if long_key.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })
        }))
        .map_err(anyhow::Error::from_boxed)?;
        if let Some(key) = long_key {
            bail!(
                "it holds a key of {} bytes that begins \"{}\", and the limit is {MAX_KEY_BYTES}; \
                 remove it with the engine's own tools, and adopt again",
                key.len(),
                key[..MAX_SHOWN_KEY_BYTES].escape_ascii()
            );
        }
        Ok(())
    }

    /// Starts tracking the database, if it is not tracked yet.
    pub(crate) fn into_replica(self) -> Result<Replica> {
        Ok(match self {
            Self::Sled(backend) => Replica::open(backend),
            Self::SledReader(backend) => Replica::open(backend),
            #[cfg(feature = "rocksdb")]
            Self::Rocksdb(backend) => Replica::open(ExclusiveBackend::new(backend)),
        }?)
    }

    pub(crate) fn detach(self) -> Result<()> {
        Ok(with_backend!(self, |backend| driftless::detach(&backend))?)
    }
}

/// False if the database is known, without changing a file, to hold nothing of driftless.
pub(crate) fn may_be_tracked(dir: &Path, engine: Engine) -> Result<bool> {
    let has_own_space =
        |names: Vec<String>| names.iter().any(|name| OWN_SPACES.contains(&name.as_str()));
    // If the list cannot be read, opening the database tells why.
    match engine {
        Engine::Sled => {
            let trees = SledReader::open(dir).ok().and_then(|reader| reader.spaces().ok());
            Ok(trees.is_none_or(has_own_space))
        }
        Engine::Rocksdb => with_rocksdb!(dir, {
            let families = Db::list_cf(&rocksdb::Options::default(), dir).ok();
            families.is_none_or(has_own_space)
        }),
    }
}
