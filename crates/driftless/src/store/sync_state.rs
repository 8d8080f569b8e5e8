//! What a collection remembers of its syncs. No deleted key returns if it is lost: it spares
//! the operator needless stale records and conflicts, and keeps a rewind from going too far.

use serde::{Deserialize, Serialize};

use super::rows::{Meta, MetaRow};
use super::{Store, Tracked};
use crate::codec;
use crate::error::Result;
use crate::record::{Partitions, Version};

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

impl Tracked {
    pub(crate) fn sync_state(&self) -> SyncState {
        *self.sync_state.lock()
    }
}

impl Store {
    /// Changes the state, and writes it if that made a difference.
    pub(crate) fn update_sync_state(
        &self,
        tracked: &Tracked,
        change: impl FnOnce(&mut SyncState),
    ) -> Result<()> {
        let mut state = tracked.sync_state.lock();
        let mut new = *state;
        change(&mut new);
        if new == *state {
            return Ok(());
        }
        tracked.space()?;
        tracked.clock.receive(new.shared);
        tracked.clock.observe(new.borrowed);
        *state = new;
        self.write_meta(&[MetaRow::put(Meta::SyncState.of(tracked.id, &[]), codec::encode(&new))])
    }

    pub(super) fn load_sync_state(&self, tracked: &Tracked) -> Result<()> {
        let mut state = SyncState::default();
        self.scan_meta(&Meta::SyncState.of(tracked.id, &[]), |_, body| {
            match body.and_then(codec::decode) {
                Some(sound) => state = sound,
                None => state.begin_delivery(Version::ZERO, Partitions::ALL),
            }
        })?;
        tracked.clock.receive(state.shared);
        tracked.clock.observe(state.borrowed);
        *tracked.sync_state.lock() = state;
        Ok(())
    }
}
