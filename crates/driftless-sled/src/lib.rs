//! The [sled] backend of driftless. Each space is a tree, and `"default"` is the default tree.
//!
//! ```
//! use driftless::Replica;
//! use driftless_sled::{SledBackend, sled};
//! # let dir = tempfile::tempdir()?;
//! # let (path, other_path) = (dir.path().join("a"), dir.path().join("b"));
//!
//! let replica = Replica::open(SledBackend::open(path)?)?;
//!
//! // Or share a database that the program has opened with its own settings.
//! let db = sled::Config::new().path(other_path).cache_capacity(64 << 20).open()?;
//! let replica = Replica::open(SledBackend::from_db(db.clone()))?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`Tracker`] takes an application's own batches and transactions.
//!
//! # Durability
//!
//! All trees share one log, and sled recovers a prefix of it, so a killed process loses only
//! its latest writes. A flush through this backend also survives a loss of power, which
//! sled's own does not on Linux. One gap remains: sled keeps a page above 128 KiB in a file of
//! its own, and if power fails before the next flush it may recover later writes without that
//! page. Verify a replica with large values after a power cut.
//!
//! # Full disks and damaged files
//!
//! [`SledBackend::open`] checks the files before sled sees them, and refuses a database of which a
//! file is cut short or missing. The check is exact for a database that this backend has closed.
//! After a crash, a log that has lost its end cannot be told from one that was never written.
//!
//! On a full disk, writes and flushes fail, and the next opening finds all that was flushed and no
//! part of an unfinished batch. If the write that failed was that of a large page, sled cannot be
//! closed: its lock stays until the process ends. [`SledReader`] reads without writing anything,
//! and [`Opened`] falls back on it where nothing can be written.
//!
//! # Space
//!
//! sled leaves old copies of large pages behind. This backend removes them on opening, on closing,
//! and at a flush after every 8 MiB of large pages.

mod backend;
mod changes;
mod durability;
mod error;
mod files;
mod handle;
mod lock;
mod names;
mod open;
mod opened;
mod reader;
mod sweep;
mod tracker;
mod watchdog;

pub use backend::{SledBackend, SledSpace};
pub use changes::{Batch, TransactionalTree};
pub use error::Error;
pub use opened::Opened;
pub use reader::{SledReader, SledReaderSpace};
pub use sled;
pub use tracker::Tracker;
