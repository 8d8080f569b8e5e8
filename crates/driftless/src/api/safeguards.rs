//! What keeps a wrong sync out, and what takes one back.

use std::time::Duration;

use super::Replica;
use crate::error::{Error, Result};
use crate::store::{Replaced, ReplacedSize, Syncs, UndoOptions, Undone};

impl Replica {
    /// The name of the cluster that this replica belongs to, if it has one.
    ///
    /// # Errors
    ///
    /// [`Damaged`](Error::Damaged) if the name is lost. Every request then fails too, until
    /// [`join_cluster`](Self::join_cluster) gives it again.
    pub fn cluster(&self) -> Result<Option<String>> {
        self.store().cluster.name()
    }

    /// Stores the name of this replica's cluster. From then on, a request between it and a peer
    /// with another name, or with none, fails with [`WrongCluster`](Error::WrongCluster) before a
    /// record moves. Giving the same name again changes nothing. Release 1 can no longer open it.
    ///
    /// The name guards against a wrong address. It is no secret, and does not stop an intruder.
    ///
    /// ```
    /// use driftless::backend::MemoryBackend;
    /// use driftless::{ErrorKind, Replica, SyncOptions};
    ///
    /// let (live, test) = (Replica::open(MemoryBackend::new())?, Replica::open(MemoryBackend::new())?);
    /// live.join_cluster("live")?;
    /// let error = test.sync_with(&live, &SyncOptions::default()).unwrap_err();
    /// assert_eq!(error.peer_kind(), Some(ErrorKind::WrongCluster));
    /// # Ok::<(), driftless::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Invalid`](Error::Invalid) if it has another name, or for a name that is empty or has
    /// control characters or spaces at its ends, and [`TooLarge`](Error::TooLarge) for one that is
    /// too long. Also if [the engine fails](Error#failures-of-the-engine).
    pub fn join_cluster(&self, name: &str) -> Result<()> {
        self.require_live()?;
        self.store().cluster.join(name)
    }

    /// Removes the name of this replica's cluster, as for a copy that is to join another.
    ///
    /// # Errors
    ///
    /// If [the engine fails](Error#failures-of-the-engine).
    pub fn leave_cluster(&self) -> Result<()> {
        self.require_live()?;
        self.store().cluster.leave()
    }

    /// A snapshot shares its replica's name, and may not change it.
    fn require_live(&self) -> Result<()> {
        let engine = self.store().engine();
        if self.store().is_snapshot() { engine.check_writable() } else { engine.check() }
    }

    /// Keeps, for so long, whatever syncs and installs add, overwrite or delete here, so that they
    /// can be [undone](Self::undo). The time is stored, and applies to what is kept already. Zero,
    /// the default, keeps nothing. Once this is on, release 1 can no longer open the replica.
    ///
    /// # Errors
    ///
    /// If [the engine fails](Error#failures-of-the-engine).
    pub fn keep_replaced(&self, period: Duration) -> Result<()> {
        self.store().engine().check_writable()?;
        self.store().replaced.set_period(period)
    }

    /// For how long this replica [keeps](Self::keep_replaced) what syncs replace, if it does.
    pub fn keeps_replaced(&self) -> Option<Duration> {
        self.store().replaced.period()
    }

    /// How much is kept. It reads one small row for each of the syncs' writes.
    ///
    /// # Errors
    ///
    /// If [the engine fails](Error#failures-of-the-engine).
    pub fn replaced_size(&self) -> Result<ReplacedSize> {
        self.store().replaced.size()
    }

    /// Frees what has been kept for long enough. So does a sync that this replica starts or that
    /// changes it, and a server of `driftless-net`. Calls that follow one within a minute, or within a sixteenth of the time
    /// for which changes are kept if that is less, do nothing.
    ///
    /// # Errors
    ///
    /// If [the engine fails](Error#failures-of-the-engine).
    pub fn reclaim_replaced(&self) -> Result<()> {
        self.store().replaced.reclaim()
    }

    /// Visits what some syncs changed here, the oldest first, in bounded memory.
    ///
    /// # Errors
    ///
    /// The first failure of `visit`. Also if [the engine fails](Error#failures-of-the-engine).
    pub fn each_replaced<E: From<Error>>(
        &self,
        syncs: Syncs,
        visit: impl FnMut(&Replaced<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.store().undoer().list(syncs, visit)
    }

    /// Takes back what some syncs did here: it writes the old values back, and deletes what they
    /// added. These are new writes, which the next syncs spread, and which an observer sees.
    ///
    /// A key that has been written since is left, and counted. Where a clock gives the versions,
    /// the new writes are dated just after the sync, so they also lose to a later write that is
    /// still on another replica. When this returns, they are on disk. If it is cut short, call it
    /// again.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use driftless::backend::MemoryBackend;
    /// use driftless::{Replica, SyncOptions, Syncs, UndoOptions};
    ///
    /// let (live, test) = (Replica::open(MemoryBackend::new())?, Replica::open(MemoryBackend::new())?);
    /// live.keep_replaced(Duration::from_secs(86_400))?;
    /// test.collection("users")?.put("dummy", "0")?;
    /// let mistake = live.sync_with(&test, &SyncOptions::default())?;
    ///
    /// let undone = live.undo(Syncs::One(mistake.sync_id()), &UndoOptions::default())?;
    /// assert_eq!((undone.deleted(), undone.left()), (1, 0));
    /// assert_eq!(live.collection("users")?.get("dummy")?, None);
    /// # Ok::<(), driftless::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Invalid`](Error::Invalid) if this replica keeps nothing, or nothing of the one sync that is
    /// named. [`NeedsVerify`](Error::NeedsVerify) if a collection may have been changed without
    /// driftless, and [`Cancelled`](Error::Cancelled) or [`DeadlinePassed`](Error::DeadlinePassed)
    /// by its deadline. Also if [the engine fails](Error#failures-of-the-engine).
    pub fn undo(&self, syncs: Syncs, options: &UndoOptions) -> Result<Undone> {
        self.store().undoer().undo(syncs, options)
    }
}
