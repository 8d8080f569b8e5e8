//! Anti-entropy for key-value stores that pays only for what differs.
//!
//! A [`Replica`] wraps a storage engine. Every write to one of its [`Collection`]s also updates
//! three digests, which are kept on disk: the Merkle values of a trie, the cells of an
//! invertible Bloom filter, and evaluations of a polynomial. A sync finds the records that
//! differ from those alone, repairs them, and proves the result against a 128-bit root.
//!
//! ```
//! use driftless::backend::MemoryBackend;
//! use driftless::{Replica, SyncOptions};
//!
//! let a = Replica::open(MemoryBackend::new())?;
//! let b = Replica::open(MemoryBackend::new())?;
//! a.collection("users")?.put("ada", "1815")?;
//! b.collection("users")?.put("alan", "1912")?;
//!
//! let report = a.sync_with(&b, &SyncOptions::default())?;
//! assert_eq!(report.repaired(), 2);
//! assert_eq!(b.collection("users")?.get("ada")?, Some(b"1815".to_vec()));
//! # Ok::<(), driftless::Error>(())
//! ```
//!
//! | to | use |
//! |---|---|
//! | store on disk | the `driftless-rocksdb` or `driftless-sled` crate, or your own [`backend`] |
//! | track a database that already exists | [`Replica::adopt`] |
//! | keep your own batches and transactions | the `Tracker` of either of those crates |
//! | track only some keys of a space | [`Settings::keys`] |
//! | compare or install the state at one log index | [`Replica::snapshot`] |
//! | check a RocksDB database that another program writes | `FollowOptions` of `driftless-rocksdb` |
//! | sync over a socket or a pipe | [`Replica::sync`] and [`Replica::serve`] |
//! | sync over your own RPC | [`Session`] |
//! | ask which keys a peer has, with no store of your own | [`RemoteCollection`] |
//! | refuse the wrong peer, or take a sync back | [`Replica::join_cluster`] and [`Replica::undo`] |
//! | give up on a call | [`Deadline`] |
//! | sync periodically, over TLS | the `driftless-net` crate |

mod api;
pub mod backend;
mod codec;
mod deadline;
mod digest;
mod error;
mod estimate;
mod keys;
pub mod limits;
mod parallel;
mod plain;
mod presence;
mod record;
mod scope;
mod serve;
mod side;
mod store;
mod summary;
mod sync;

pub use api::{
    Batch, Collection, KeepUp, Records, Replica, Root, Snapshot, Staged, Status, detach, is_tracked,
};
pub use backend::source::Following;
pub use deadline::{Deadline, Guarded, GuardedPipes, Socket};
pub use error::{Error, ErrorKind, Result};
pub use estimate::{Estimate, Profile, Ranked};
pub use keys::KeyScope;
pub use plain::{PlainDiff, diff_plain, diff_plain_keys, diff_plain_until};
pub use presence::{RemoteCollection, Transfer};
pub use record::{LogIndex, Mode, Partition, Partitions, Settings, Version};
pub use scope::Scope;
pub use side::Side;
pub use store::{
    Durability, HandOver, HeldSnapshot, Hooks, Mismatch, MismatchKind, OwnRow, Remedy, Repaired,
    ReplicaOptions, SideWrites, SpaceId, Touched, Untracked, Verification, VerifyOptions, Written,
};
pub use store::{
    Replaced, ReplacedKind, ReplacedSize, SyncId, Syncs, UndoOptions, UndoOutcome, Undone,
};
pub use summary::{Summary, SummaryKind, SummaryReport};
pub use sync::{
    CollectionReport, Direction, Link, Notice, NoticeKind, Plan, Price, Report, ServeOptions,
    Served, Session, StalePolicy, Step, Strategy, SyncOptions, relay,
};
