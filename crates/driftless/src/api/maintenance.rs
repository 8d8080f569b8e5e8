//! Looking after a collection: its status, verification, purges and clock.

use super::{Collection, Status};
use crate::deadline::Deadline;
use crate::error::Result;
use crate::record::Version;
use crate::store::{Verification, VerifyOptions};

impl Collection {
    /// Its size and root, counting every write that has finished.
    ///
    /// # Errors
    ///
    /// [`UnknownCollection`](crate::Error::UnknownCollection) if the collection has been dropped.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn status(&self) -> Result<Status> {
        self.store().journal.catch_up()?;
        self.tracked.data.require_present()?;
        Ok(Status::of(&self.tracked))
    }

    /// Recounts the digests from the data, and names each row that disagrees. It reads the
    /// whole collection, and may run beside writes and syncs. A [follower](crate::Replica::follow)
    /// takes each such row as it is, whatever the remedy.
    ///
    /// # Errors
    ///
    /// [`Adopting`](crate::Error::Adopting) until the adoption has finished,
    /// [`Cancelled`](crate::Error::Cancelled) if the progress callback breaks, or as [`Deadline::check`],
    /// [`TooLarge`](crate::Error::TooLarge) if a remedy meets a key past the limit, and
    /// [`UnknownCollection`](crate::Error::UnknownCollection) if the collection has been dropped.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine). A row that disagrees is no
    /// error.
    pub fn verify(&self, options: &VerifyOptions) -> Result<Verification> {
        if self.store().is_follower() {
            return self.verify_followed(options);
        }
        self.maintain().verify(options)
    }

    /// Takes what a row holds now, or its absence, as a new write. Call it for each key that the
    /// engine changed by itself: by a merge operator, ingestion or expiry. Gives whether the
    /// row had changed.
    ///
    /// # Errors
    ///
    /// [`TooLarge`](crate::Error::TooLarge) for a key past the limit, and
    /// [`UnknownCollection`](crate::Error::UnknownCollection) if the collection has been dropped.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn reindex(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        let changed = self.maintain().reindex(key.as_ref())?;
        self.store().writer.finish(self.store().writer.durability).map(|()| changed)
    }

    /// Removes the tombstones below a version, and counts them. Syncs spread the purge.
    ///
    /// No deleted key can return because of it. But a replica that has not synced since `below`
    /// has its older records held back as [stale](crate::StalePolicy) wherever they are missing.
    /// Tombstones from the [purge limit](Self::purge_limit) up are left for a later call.
    ///
    /// # Errors
    ///
    /// [`Invalid`](crate::Error::Invalid) if `below` is a clock's version that lies in the future,
    /// [`Adopting`](crate::Error::Adopting) until the adoption has finished, and
    /// [`UnknownCollection`](crate::Error::UnknownCollection) if the collection has been dropped.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn purge(&self, below: Version) -> Result<u64> {
        self.maintain().purge(below, false)
    }

    /// [`purge`](Self::purge), which stops between two writes at a deadline. Another call goes on.
    ///
    /// # Errors
    ///
    /// As [`purge`](Self::purge) and [`Deadline::check`].
    pub fn purge_until(&self, below: Version, deadline: &Deadline) -> Result<u64> {
        self.maintain().until(deadline).purge(below, false)
    }

    /// How many tombstones [`purge`](Self::purge) would remove.
    ///
    /// # Errors
    ///
    /// As [`purge`](Self::purge).
    pub fn purgeable(&self, below: Version) -> Result<u64> {
        self.maintain().purge(below, true)
    }

    /// The version at which purges stop for now, if there is one.
    ///
    /// A sync that is running, or that was cut, has delivered a record of this version and may
    /// have older ones to come, which a purge would make stale. The next sync that finishes
    /// lifts the limit.
    pub fn purge_limit(&self) -> Option<Version> {
        self.tracked.sync_state.get().purge_limit()
    }

    /// The [named](crate::SyncOptions::peer_name) peers that no sync from here has proved equal
    /// since the [time](Version::at) of `since`.
    ///
    /// # Errors
    ///
    /// If [the engine fails](crate::Error#failures-of-the-engine).
    pub fn peers_behind(&self, since: Version) -> Result<Vec<String>> {
        self.store().peers().behind(self.tracked.id, since)
    }

    /// Gives a version of the present to each record that a wrong clock dated so far in the
    /// future that [peers refuse it](crate::ReplicaOptions::max_clock_skew), and counts them.
    /// Correct the clock first.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`](crate::Error::Invalid) if a peer holds such versions too. Then this
    /// clock is probably slow, and a rewind would let the peer's records undo later writes.
    pub fn rewind_clock(&self) -> Result<u64> {
        self.maintain().rewind(false)
    }

    /// [`rewind_clock`](Self::rewind_clock), even if peers hold versions from the future. It is
    /// for a cluster whose clocks were all ahead: call it on each replica before they sync again.
    ///
    /// # Errors
    ///
    /// [`UnknownCollection`](crate::Error::UnknownCollection) if the collection has been dropped.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn force_rewind_clock(&self) -> Result<u64> {
        self.maintain().rewind(true)
    }
}
