//! The [RocksDB](rocksdb) backend of driftless. Each space is a column family.
//!
//! ```
//! use std::sync::Arc;
//!
//! use driftless::Replica;
//! use driftless_rocksdb::rocksdb::{ColumnFamilyDescriptor, Options};
//! use driftless_rocksdb::{Db, RocksBackend, column_families};
//! # let dir = tempfile::tempdir()?;
//! # let (path, other_path) = (dir.path().join("a"), dir.path().join("b"));
//!
//! let replica = Replica::open(RocksBackend::open(path)?)?;
//!
//! // Or share a database that the program opens with its own options.
//! let mut options = Options::default();
//! options.create_if_missing(true);
//! options.create_missing_column_families(true);
//! let users = ColumnFamilyDescriptor::new("users", Options::default());
//! let families = column_families(&other_path, [users])?;
//! let db = Arc::new(Db::open_cf_descriptors(&options, &other_path, families)?);
//! let replica = Replica::open(RocksBackend::from_db(Arc::clone(&db)))?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`Tracker`] takes an application's own batches and transactions.
//!
//! A program can link only one RocksDB, so this crate takes whichever `rocksdb` crate from 0.22 to
//! 0.25 the program has, and exports it. Opening a database by its path needs 0.25. The package
//! `driftless-rust-rocksdb` is the same crate for the fork `rust-rocksdb`.
//!
//! # Another program's database
//!
//! [`RocksBackend::open`] first reads a database's files, and refuses it untouched unless it knows
//! every option and can read every row exactly. It keeps the options that bear on the files, and
//! leaves the OPTIONS file as the owner's RocksDB can read it. Meanwhile it caps an unset
//! `max_total_wal_size`, to bound the log that a restart replays. A host that opens the database
//! itself should set that too.

mod backend;
mod compat;
mod disk;
mod error;
mod exclusive;
#[cfg(unix)]
mod follow;
mod handle;
mod host;
mod open;
mod options;
mod plan;
mod prefetch;
mod read;
mod retry;
mod space;
mod survey;
mod tidy;
mod tracker;
mod unlogged;

pub use backend::RocksBackend;
pub use error::Error;
pub use exclusive::{ExclusiveBackend, ExclusiveSpace};
#[cfg(unix)]
pub use follow::FollowOptions;
pub use handle::{Database, Db};
pub use host::{column_families, create_own_column_families};
pub use open::OpenOptions;
pub use rocksdb;
pub use space::RocksSpace;
pub use tracker::{Tracker, WriteError};
