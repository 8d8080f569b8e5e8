//! One collection of an open replica, assembled from the parts below: its data, clock, index and
//! purge floor. It adds the application's hooks, and whether the collection is fit to sync.

mod hooks;
mod rebuild;
mod sync_state;
mod untracked;

use std::sync::Arc;

use driftless_sketch::Leaf;
use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};

pub(crate) use self::hooks::{ActiveHooks, MAX_REFUSALS};
pub use self::hooks::{Hooks, Repaired};
use self::sync_state::SavedSyncState;
pub(crate) use self::sync_state::SyncState;
pub use self::untracked::{SideWrites, Untracked};
use super::clock::{CollectionClock, ReplicaClock};
use super::disk::{CollectionId, Disk, UserSpace};
use super::index::{Image, Index};
use super::purge::{Floor, Purges};
use crate::digest::Totals;
use crate::error::{Error, Result};
use crate::record::{Content, Hasher, Mode, Partitions, Position, Settings, Stamp, Version};
use crate::side::Side;

/// Where a collection is in its life. It is stored, so new kinds go last.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Phase {
    #[default]
    Ready,
    /// `since` is when the adoption began. Release 1 notes that the rows below `resume_at` are in
    /// the index.
    Adopting { since: Version, resume_at: Vec<u8> },
    /// Opening finishes the drop.
    Dropping,
    /// Remembered, so that a sync does not bring the collection back.
    Dropped,
}

/// What the catalog saves of a collection, besides its name and settings.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Condition {
    pub phase: Phase,
    /// Rows may have changed without driftless.
    pub needs_verify: bool,
}

/// A collection whose digests follow its data.
pub(crate) struct Tracked {
    pub id: CollectionId,
    pub name: String,
    pub settings: Settings,
    pub hasher: Hasher,
    pub data: Arc<UserSpace>,
    pub clock: Arc<CollectionClock>,
    pub floor: Floor,
    pub sync_state: SavedSyncState,
    pub(in crate::store) index: Index,
    hooks: RwLock<Arc<ActiveHooks>>,
    condition: Mutex<Condition>,
    adoption: Mutex<()>,
}

impl Tracked {
    pub(in crate::store) fn new(
        data: UserSpace,
        settings: Settings,
        clock: &Arc<ReplicaClock>,
    ) -> Self {
        let (data, hasher) = (Arc::new(data), settings.hasher());
        let clock = Arc::new(CollectionClock::new(clock, settings.mode));
        Self {
            id: data.id,
            name: data.name.clone(),
            floor: Floor::new(&data, &clock),
            sync_state: SavedSyncState::new(&data, &clock),
            index: Index::new(&data.disk, data.id, hasher),
            hooks: RwLock::default(),
            condition: Mutex::default(),
            adoption: Mutex::default(),
            settings,
            hasher,
            data,
            clock,
        }
    }

    /// This collection in a snapshot. The two share a clock, so that what a peer takes from the
    /// snapshot counts as taken from the replica.
    pub(in crate::store) fn frozen(&self, disk: &Arc<Disk>, image: Image) -> Self {
        let data = Arc::new(self.data.on(disk));
        Self {
            name: self.name.clone(),
            settings: self.settings.clone(),
            clock: Arc::clone(&self.clock),
            floor: self.floor.frozen(&data),
            sync_state: self.sync_state.frozen(&data),
            index: self.index.frozen(disk, image),
            hooks: RwLock::new(self.hooks()),
            condition: Mutex::new(self.condition()),
            adoption: Mutex::default(),
            data,
            ..*self
        }
    }

    /// The name of its column family or tree.
    pub(crate) fn space(&self) -> &str {
        self.settings.space_of(&self.name)
    }

    /// Loads what it knows of syncs and purges. It comes after the journal's replay.
    pub(in crate::store) fn load_history(&self) -> Result<()> {
        self.sync_state.load().and_then(|()| self.floor.load())
    }

    /// Makes every later use fail, and waits for whoever is writing one of its meta rows.
    pub(in crate::store) fn begin_drop(&self) {
        self.data.mark_dropped();
        self.floor.wait_for_writer();
        self.sync_state.wait_for_writer();
    }

    pub(crate) fn mode(&self) -> Mode {
        self.settings.mode
    }

    /// As of the last journal row that was indexed.
    pub(crate) fn totals(&self, partitions: Partitions) -> Totals {
        self.index.totals(partitions)
    }

    pub(crate) fn purges(&self) -> Purges {
        Purges { borrowed: self.sync_state.get().borrowed, ..self.floor.own() }
    }

    /// The stamp of a put, or of a delete: none where deletes leave nothing.
    pub(crate) fn stamp(&self, version: Version, live: bool, content: Content) -> Option<Stamp> {
        (live || self.mode().has_versions()).then(|| Stamp::new(live, version, content))
    }

    /// The stamp of a new local write over `old`.
    pub(in crate::store) fn stamp_over(
        &self,
        old: Option<Stamp>,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Option<Stamp> {
        let above = old.map_or_else(|| self.purges().highest(), |old| old.time);
        self.stamp(self.clock.next_version(above), value.is_some(), self.hasher.content(key, value))
    }

    /// Fails if a peer's version lies too far in this replica's future.
    pub(crate) fn check_skew(&self, version: Version) -> Result<()> {
        self.clock.excess_skew(version).map_or(Ok(()), |skew| {
            Err(Error::ClockSkew { collection: self.name.clone(), ahead: Side::Peer, skew })
        })
    }

    pub(crate) fn hooks(&self) -> Arc<ActiveHooks> {
        Arc::clone(&self.hooks.read())
    }

    pub(crate) fn set_hooks(&self, hooks: Hooks) {
        let new = Arc::new(ActiveHooks::new(hooks, self.mode()));
        let replaced = std::mem::replace(&mut *self.hooks.write(), new);
        // Outside the lock, since a hook may own the last handle to the replica.
        drop(replaced);
    }

    pub(crate) fn has_refused(&self, position: Position, leaf: impl FnOnce() -> Leaf) -> bool {
        self.hooks.read().has_refused(position, leaf)
    }

    pub(in crate::store) fn condition(&self) -> Condition {
        self.condition.lock().clone()
    }

    /// Only the catalog calls this, since it saves the result.
    pub(in crate::store) fn change_condition(&self, change: impl FnOnce(&mut Condition)) {
        change(&mut self.condition.lock());
    }

    /// No other call works on its adoption until the result is dropped.
    pub(in crate::store) fn adopt_alone(&self) -> impl Drop {
        self.adoption.lock()
    }

    pub(crate) fn is_adopting(&self) -> bool {
        matches!(self.condition.lock().phase, Phase::Adopting { .. })
    }

    pub(crate) fn needs_verify(&self) -> bool {
        self.condition.lock().needs_verify
    }

    pub(crate) fn require_adopted(&self) -> Result<()> {
        if self.is_adopting() {
            return Err(Error::Adopting { collection: self.name.clone() });
        }
        Ok(())
    }

    /// Fails unless the digests can be trusted to cover the data.
    pub(crate) fn require_trusted(&self) -> Result<()> {
        self.require_adopted()?;
        if self.needs_verify() {
            return Err(Error::NeedsVerify { collection: self.name.clone() });
        }
        Ok(())
    }
}
