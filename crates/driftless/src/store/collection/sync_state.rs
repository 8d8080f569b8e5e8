//! What a collection remembers of its syncs. No deleted key returns if it is lost: it spares
//! the operator needless stale records and conflicts, and keeps a rewind from going too far.

use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::codec;
use crate::error::Result;
use crate::record::{Partitions, Version};
use crate::store::clock::CollectionClock;
use crate::store::disk::{Meta, MetaRow, UserSpace};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SyncState {
    /// The highest version that a peer may have taken from here.
    pub shared: Version,
    /// When a preference last settled conflicts. It stands against rows adopted until then.
    pub preferred_at: Version,
    /// The floor of a peer that this replica has begun to follow: by a fill, a mirror or the
    /// dropping of a stale record. Taking it as its own would make the rest of that peer's
    /// records stale, so until then it holds back only senders that have not reached it.
    pub borrowed: Version,
    /// Set from the first record that a sync delivers until a sync ends.
    unfinished: Option<Unfinished>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Unfinished {
    oldest: Version,
    partitions: Partitions,
}

impl SyncState {
    /// Notes that a sync of `partitions` is delivering a record of this version.
    pub(crate) fn begin_delivery(&mut self, version: Version, partitions: Partitions) {
        let (oldest, partitions) = self.unfinished.map_or((version, partitions), |before| {
            (before.oldest.min(version), before.partitions.union(partitions))
        });
        self.unfinished = Some(Unfinished { oldest, partitions });
    }

    /// Notes that a peer has nothing more to deliver in `partitions`.
    pub(crate) fn end_delivery(&mut self, partitions: Partitions) {
        self.unfinished = self.unfinished.and_then(|before| {
            let partitions = before.partitions.without(partitions);
            (partitions != Partitions::NONE).then_some(Unfinished { partitions, ..before })
        });
    }

    /// A purge from this version up would make stale what an unfinished sync has yet to deliver.
    pub(crate) fn purge_limit(&self) -> Option<Version> {
        self.unfinished.map(|unfinished| unfinished.oldest)
    }
}

/// A collection's [`SyncState`], in memory and on disk.
pub(crate) struct SavedSyncState {
    /// Held while the row is written, so that the disk gets the states in order.
    state: Mutex<SyncState>,
    data: Arc<UserSpace>,
    clock: Arc<CollectionClock>,
}

impl SavedSyncState {
    pub(super) fn new(data: &Arc<UserSpace>, clock: &Arc<CollectionClock>) -> Self {
        Self { state: Mutex::default(), data: Arc::clone(data), clock: Arc::clone(clock) }
    }

    pub(super) fn frozen(&self, data: &Arc<UserSpace>) -> Self {
        Self { state: Mutex::new(self.get()), ..Self::new(data, &self.clock) }
    }

    pub(crate) fn get(&self) -> SyncState {
        *self.state.lock()
    }

    /// Changes the state, and writes it if that made a difference.
    pub(crate) fn update(&self, change: impl FnOnce(&mut SyncState)) -> Result<()> {
        let mut state = self.state.lock();
        let mut new = *state;
        change(&mut new);
        if new == *state {
            return Ok(());
        }
        // Under the lock, so that no row is written after a drop has removed the others.
        self.data.require_present()?;
        self.tell_clock(&new);
        *state = new;
        self.data.disk.write_meta(&[MetaRow::put(self.key(), codec::encode(&new))])
    }

    pub(super) fn load(&self) -> Result<()> {
        let mut state = SyncState::default();
        self.data.disk.scan_meta(&self.key(), |_, body| match body.and_then(codec::decode) {
            Some(sound) => state = sound,
            None => state.begin_delivery(Version::ZERO, Partitions::ALL),
        })?;
        self.tell_clock(&state);
        *self.state.lock() = state;
        Ok(())
    }

    /// Returns when whoever was writing the row at the call has finished.
    pub(super) fn wait_for_writer(&self) {
        drop(self.state.lock());
    }

    fn tell_clock(&self, state: &SyncState) {
        self.clock.receive(state.shared);
        self.clock.observe(state.borrowed);
    }

    fn key(&self) -> Vec<u8> {
        Meta::SyncState.of(self.data.id, &[])
    }
}
