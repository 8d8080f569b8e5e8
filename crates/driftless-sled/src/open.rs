//! Recognising and opening a database's directory.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use crate::{Error, SledBackend};

/// sled's default is 1 GiB, and it uses a multiple of what it is told.
const CACHE_BYTES: u64 = 256 << 20;
/// sled's threads hold the lock for a moment after the last handle is dropped.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);
const LOCK_POLL: Duration = Duration::from_millis(10);
const MAX_CONF_BYTES: u64 = 4096;

impl SledBackend {
    /// Opens the database in a directory, creating both if need be.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let stored = StoredSettings::read(path);
        // RocksDB and LevelDB keep a file named CURRENT.
        if stored.is_none() && (path.is_file() || path.join("CURRENT").exists()) {
            return Err(Error::Occupied { path: path.into() });
        }
        let mut config = sled::Config::new().path(path).cache_capacity(CACHE_BYTES);
        if let Some(stored) = stored {
            config = config.segment_size(stored.segment_size).use_compression(stored.compressed);
        }
        open_patiently(&config, path).map(Self::from_db)
    }

    /// Opens a database that exists. Given any other path, it creates nothing.
    pub fn open_existing(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        if Self::detect(path) {
            Self::open(path)
        } else {
            Err(Error::NotFound { path: path.into() })
        }
    }

    /// Whether a directory holds a sled database. This changes nothing and takes no lock.
    pub fn detect(path: impl AsRef<Path>) -> bool {
        let path = path.as_ref();
        path.join("db").is_file() && StoredSettings::read(path).is_some()
    }
}

fn open_patiently(config: &sled::Config, path: &Path) -> Result<sled::Db, Error> {
    let start = Instant::now();
    loop {
        let path = path.into();
        match config.open() {
            Ok(db) => return Ok(db),
            // sled gives this failure no kind of its own.
            Err(sled::Error::Io(cause)) if cause.to_string().contains("could not acquire lock") => {
                if start.elapsed() > LOCK_PATIENCE {
                    return Err(Error::Locked { path });
                }
                thread::sleep(LOCK_POLL);
            }
            Err(sled::Error::Io(cause)) => return Err(Error::Io { path, cause }),
            Err(sled::Error::Unsupported(reason)) => {
                return Err(Error::Unsupported { path, reason });
            }
            Err(cause) => return Err(Error::Engine { path, cause }),
        }
    }
}

/// The settings that sled stores, and insists on being given again.
struct StoredSettings {
    segment_size: usize,
    compressed: bool,
}

impl StoredSettings {
    fn read(path: &Path) -> Option<Self> {
        let mut bytes = Vec::new();
        File::open(path.join("conf")).ok()?.take(MAX_CONF_BYTES).read_to_end(&mut bytes).ok()?;
        // A checksum follows the text.
        let text = String::from_utf8_lossy(&bytes);
        let setting = |name| text.lines().find_map(|line| line.strip_prefix(name));
        Some(Self {
            segment_size: setting("segment_size: ")?.parse().ok()?,
            compressed: setting("use_compression: ")?.parse().ok()?,
        })
    }
}
