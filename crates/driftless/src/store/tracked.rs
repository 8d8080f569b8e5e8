//! What an open replica holds in memory for one collection.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use driftless_sketch::Leaf;
use parking_lot::{Mutex, RwLock};

use super::catalog::Phase;
use super::clock::Clock;
use super::recent::Recent;
use super::rows::CollectionId;
use super::view::Undo;
use super::{ActiveHooks, Hooks, Purges, Space, SyncState};
use crate::digest::{Digests, Totals};
use crate::error::{Error, Result};
use crate::record::{Content, Hasher, Mode, Partitions, Place, Position, Settings, Stamp, Version};

/// Index rows that replace others in a scan. `None` is a removal.
pub(super) type Overlay = BTreeMap<Place, Option<Stamp>>;

/// A collection's index and digests, as of the last journal row that was indexed.
pub(super) struct Memory {
    pub digests: Digests,
    pub overlay: Recent,
    /// The overlay that the running checkpoint is writing.
    pub saving: Arc<Recent>,
    /// Changes when rows move from `saving` to the disk, where a scan may already have passed.
    pub generation: u64,
    /// The partitions whose digests the next checkpoint must write. `None` if the collection
    /// needs no checkpoint at all.
    pub dirty: Option<Partitions>,
    pub undos: Vec<Weak<Mutex<Undo>>>,
}

impl Memory {
    /// What the index holds for `place`, unless only the disk can tell.
    pub(super) fn get(&self, place: &Place) -> Option<Option<Stamp>> {
        self.overlay.get(place).or_else(|| self.saving.get(place))
    }

    pub(super) fn touch(&mut self) -> &mut Partitions {
        self.dirty.get_or_insert(Partitions::NONE)
    }
}

pub(crate) struct Tracked {
    pub(super) id: CollectionId,
    pub name: String,
    pub settings: Settings,
    pub hasher: Hasher,
    /// `None` in the empty stand-in for a collection that this replica lacks.
    space: Option<Space>,
    pub clock: Clock,
    hooks: RwLock<Arc<ActiveHooks>>,
    pub(super) phase: Mutex<Phase>,
    pub(super) needs_verify: AtomicBool,
    pub(super) dropped: AtomicBool,
    pub(super) purges: RwLock<Purges>,
    pub(super) sync_state: Mutex<SyncState>,
    pub(super) memory: RwLock<Memory>,
}

impl Tracked {
    pub(super) fn new(
        id: CollectionId,
        name: &str,
        settings: Settings,
        space: Option<Space>,
    ) -> Self {
        Self {
            id,
            name: name.to_owned(),
            hasher: settings.hasher(),
            settings,
            space,
            clock: Clock::default(),
            hooks: RwLock::default(),
            phase: Mutex::new(Phase::Ready),
            needs_verify: AtomicBool::new(false),
            dropped: AtomicBool::new(false),
            purges: RwLock::default(),
            sync_state: Mutex::default(),
            memory: RwLock::new(Memory {
                digests: Digests::default(),
                overlay: Recent::default(),
                saving: Arc::default(),
                generation: 0,
                dirty: None,
                undos: Vec::new(),
            }),
        }
    }

    /// An empty collection that is in no catalog and takes no writes.
    pub(crate) fn stand_in(name: &str, settings: Settings) -> Self {
        Self::new(CollectionId(0), name, settings, None)
    }

    pub(crate) fn is_stand_in(&self) -> bool {
        self.space.is_none()
    }

    pub(crate) fn mode(&self) -> Mode {
        self.settings.mode
    }

    /// The stamp of a put, or of a delete: none where deletes leave nothing.
    pub(crate) fn stamp(&self, version: Version, live: bool, content: Content) -> Option<Stamp> {
        (live || self.mode().has_versions()).then(|| Stamp::new(live, version, content))
    }

    /// The user's space, unless the collection has been dropped.
    #[inline]
    pub(crate) fn space(&self) -> Result<&Space> {
        let space = self.space.as_ref().filter(|_| !self.dropped.load(Ordering::SeqCst));
        space.ok_or_else(|| Error::UnknownCollection { collection: self.name.clone() })
    }

    /// As of the last journal row that was indexed.
    pub(crate) fn totals(&self, partitions: Partitions) -> Totals {
        self.memory.read().digests.totals(partitions)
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

    pub(crate) fn is_dropped(&self) -> bool {
        self.dropped.load(Ordering::SeqCst)
    }

    pub(crate) fn is_adopting(&self) -> bool {
        matches!(*self.phase.lock(), Phase::Adopting { .. })
    }

    pub(crate) fn needs_verify(&self) -> bool {
        self.needs_verify.load(Ordering::SeqCst)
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
