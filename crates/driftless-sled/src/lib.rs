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
//! # Durability
//!
//! All trees share one log, and sled recovers a prefix of it, so a killed process loses only
//! its latest writes. A flush through this backend also survives a loss of power, which
//! sled's own does not on Linux. One gap remains: sled keeps a page above 128 KiB in a file of
//! its own, and if power fails before the next flush it may recover later writes without that
//! page. Verify a replica with large values after a power cut.

mod backend;
mod durability;
mod error;
mod names;
mod open;

pub use backend::{SledBackend, SledSpace};
pub use error::Error;
pub use sled;
