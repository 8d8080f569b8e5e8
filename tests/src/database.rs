//! A database of any engine, which can be opened again and again.

use std::path::Path;
use std::{fs, io};

use driftless::backend::MemoryBackend;
use driftless::{Replica, ReplicaOptions};
use driftless_sled::SledBackend;
use tempfile::TempDir;

/// An engine that this build can test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    /// [`MemoryBackend`].
    Memory,
    /// sled, on disk.
    Sled,
    /// RocksDB, on disk.
    #[cfg(feature = "rocksdb")]
    RocksDb,
}

impl Engine {
    /// Every one.
    pub const ALL: &[Self] = &[
        Self::Memory,
        Self::Sled,
        #[cfg(feature = "rocksdb")]
        Self::RocksDb,
    ];

    /// Those that keep files.
    pub const ON_DISK: &[Self] = Self::ALL.split_at(1).1;

    /// Opens the replica in a directory, with an engine that keeps files.
    pub fn open(self, path: &Path, options: ReplicaOptions) -> Replica {
        match self {
            Self::Memory => panic!("this engine keeps no files"),
            Self::Sled => Replica::open_with(SledBackend::open(path).unwrap(), options),
            #[cfg(feature = "rocksdb")]
            Self::RocksDb => {
                Replica::open_with(driftless_rocksdb::RocksBackend::open(path).unwrap(), options)
            }
        }
        .unwrap()
    }
}

/// A database that is removed when this is dropped.
#[derive(Debug)]
pub struct Database {
    engine: Engine,
    directory: TempDir,
    memory: MemoryBackend,
}

impl Database {
    /// An empty one.
    pub fn new(engine: Engine) -> Self {
        Self { engine, directory: TempDir::new().unwrap(), memory: MemoryBackend::new() }
    }

    /// Where an engine on disk keeps it.
    pub fn path(&self) -> &Path {
        self.directory.path()
    }

    /// An independent copy. The replica must not be open.
    pub fn copy(&self) -> Self {
        let copy = Self { memory: self.memory.deep_copy(), ..Self::new(self.engine) };
        copy_directory(self.path(), copy.path()).unwrap();
        copy
    }

    /// Opens its replica, which must not be open already.
    pub fn open(&self) -> Replica {
        self.open_with(ReplicaOptions::default())
    }

    /// The same, with options.
    pub fn open_with(&self, options: ReplicaOptions) -> Replica {
        match self.engine {
            Engine::Memory => Replica::open_with(self.memory.clone(), options).unwrap(),
            engine => engine.open(self.path(), options),
        }
    }
}

/// A new, empty replica in memory.
pub fn in_memory() -> Replica {
    Replica::open(MemoryBackend::new()).unwrap()
}

/// Copies a database's files. RocksDB's logs are left out: they are no part of the data.
///
/// # Errors
///
/// If a file cannot be read or written.
pub fn copy_directory(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            copy_directory(&entry.path(), &to.join(entry.file_name()))?;
        } else if !entry.file_name().to_string_lossy().starts_with("LOG") {
            fs::copy(entry.path(), to.join(entry.file_name()))?;
        }
    }
    Ok(())
}
