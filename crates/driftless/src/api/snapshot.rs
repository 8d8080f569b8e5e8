//! Snapshots, and the log index that they carry.

use std::ops::Deref;

use super::Replica;
use crate::error::Result;
use crate::record::LogIndex;
use crate::store::HeldSnapshot;

/// Every collection of a replica at one instant, with the log index of that instant.
///
/// It is a [`Replica`] that takes no writes: read it, serve it, or sync from it, while its replica
/// goes on. A [dry run](crate::SyncOptions::dry_run) compares two snapshots exactly, and
/// [`SyncOptions::snapshot`](crate::SyncOptions::snapshot) installs one.
///
/// What later writes replace stays on disk until the snapshot is dropped, with its clones and
/// collections. It keeps its replica open, and does not outlive the process. It holds no untracked
/// space, and loses a collection that is dropped.
///
/// ```
/// use driftless::backend::MemoryBackend;
/// use driftless::{Batch, LogIndex, Replica, SyncOptions};
///
/// let (leader, follower) = (Replica::open(MemoryBackend::new())?, Replica::open(MemoryBackend::new())?);
/// let users = leader.collection("users")?;
/// let mut batch = Batch::new();
/// batch.put(&users, "ada", "1815");
/// batch.set_log_index(LogIndex::new(7));
/// leader.write(&batch)?;
///
/// let snapshot = leader.snapshot()?;
/// users.put("ada", "too late")?;
///
/// snapshot.sync_with(&follower, &SyncOptions::default().snapshot(true))?;
/// assert_eq!(follower.collection("users")?.get("ada")?, Some(b"1815".to_vec()));
/// assert_eq!(follower.log_index()?, Some(LogIndex::new(7)));
/// # Ok::<(), driftless::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Snapshot(Replica);

impl Deref for Snapshot {
    type Target = Replica;

    fn deref(&self) -> &Replica {
        &self.0
    }
}

impl Replica {
    /// Takes a snapshot of every write that has finished. It reads no data. A hook must not call it.
    ///
    /// # Errors
    ///
    /// If [the engine fails](crate::Error#failures-of-the-engine).
    pub fn snapshot(&self) -> Result<Snapshot> {
        Ok(Snapshot(self.standing_on(self.store().snapshot()?)))
    }

    /// The snapshots of this replica that are held, the oldest first. Those of running installs
    /// are among them.
    pub fn snapshots(&self) -> Vec<HeldSnapshot> {
        self.store().held_snapshots()
    }

    /// The log index that was last written or installed, if there is one.
    ///
    /// # Errors
    ///
    /// If [the engine fails](crate::Error#failures-of-the-engine).
    pub fn log_index(&self) -> Result<Option<LogIndex>> {
        self.store().log_index()
    }

    /// Whether a peer's snapshot is arriving, or is being applied.
    pub fn is_installing(&self) -> bool {
        self.store().is_installing()
    }
}
