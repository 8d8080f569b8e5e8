//! What an application can add to repair.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use driftless_sketch::Leaf;
use parking_lot::Mutex;

use super::untracked::SideWrites;
use crate::record::{Mode, Position, Version};

type Merge = dyn Fn(&[u8], &[u8], &[u8]) -> Vec<u8> + Send + Sync;
type Validator = dyn Fn(&[u8], Option<&[u8]>) -> bool + Send + Sync;
type Observer = dyn Fn(&Repaired<'_>, &mut SideWrites) + Send + Sync;

/// Functions that a collection calls when a peer's record arrives. They are not stored: set
/// them after each opening, before any sync.
///
/// They run while the record's key is locked. They may read from the replica, and must not
/// write to it other than through [`SideWrites`]. A hook that owns a `Replica` or `Collection`
/// keeps the replica open until the hooks are replaced.
///
/// ```
/// use driftless::backend::MemoryBackend;
/// use driftless::{Hooks, Mode, Replica, Settings, SyncOptions};
///
/// let open = |score: [u8; 1]| {
///     let replica = Replica::open(MemoryBackend::new())?;
///     let scores = replica.create_collection("scores", &Settings::new(Mode::Content))?;
///     scores.set_hooks(Hooks::default().merge(|_key, ours, theirs| ours.max(theirs).to_vec()));
///     scores.put("ada", score).map(|()| replica)
/// };
/// let (a, b) = (open([3])?, open([7])?);
/// a.sync_with(&b, &SyncOptions::default())?;
/// assert_eq!(a.collection("scores")?.get("ada")?, Some(vec![7]));
/// # Ok::<(), driftless::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Hooks {
    merge: Option<Arc<Merge>>,
    validator: Option<Arc<Validator>>,
    observer: Option<Arc<Observer>>,
}

impl Hooks {
    /// Settles two values for a key in a content collection: `merge(key, ours, theirs)`.
    /// Replicas converge if it is commutative, associative and idempotent, and all use it.
    /// It goes before a sync's [preference](crate::SyncOptions::prefer), and is never called by
    /// a mirror or in a collection with versions.
    pub fn merge(
        mut self,
        merge: impl Fn(&[u8], &[u8], &[u8]) -> Vec<u8> + Send + Sync + 'static,
    ) -> Self {
        self.merge = Some(Arc::new(merge));
        self
    }

    /// Decides whether to accept a key with a value, or its deletion. A refused record is
    /// reported by every sync, and not fetched again while these hooks are set.
    /// It is not asked about a stale record that a sync [drops](crate::StalePolicy::Drop).
    pub fn validator(
        mut self,
        accept: impl Fn(&[u8], Option<&[u8]>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.validator = Some(Arc::new(accept));
        self
    }

    /// Sees each value that repair changes, and may add writes that commit atomically with it.
    /// Records commit in batches, so what it added for one is not yet there to read for the next.
    pub fn observer(
        mut self,
        observe: impl Fn(&Repaired<'_>, &mut SideWrites) + Send + Sync + 'static,
    ) -> Self {
        self.observer = Some(Arc::new(observe));
        self
    }
}

/// How many refused records a collection remembers.
pub(crate) const MAX_REFUSALS: usize = 100_000;

/// The hooks that are set on a collection, with what their validator has refused. A repair keeps
/// the set that it began with, so a refusal never outlives its validator.
#[derive(Default)]
pub(crate) struct ActiveHooks {
    /// Only in a content collection. With versions, the later write wins.
    pub merge: Option<Arc<Merge>>,
    pub validator: Option<Arc<Validator>>,
    pub observer: Option<Arc<Observer>>,
    /// Records that are not fetched again.
    refused: Mutex<BTreeSet<(Position, Leaf)>>,
}

impl ActiveHooks {
    pub(super) fn new(Hooks { merge, validator, observer }: Hooks, mode: Mode) -> Self {
        let merge = merge.filter(|_| mode == Mode::Content);
        Self { merge, validator, observer, refused: Mutex::default() }
    }

    pub(crate) fn note_refusal(&self, position: Position, leaf: Leaf) {
        let mut refused = self.refused.lock();
        if refused.len() < MAX_REFUSALS {
            refused.insert((position, leaf));
        }
    }

    pub(super) fn has_refused(&self, position: Position, leaf: impl FnOnce() -> Leaf) -> bool {
        let refused = self.refused.lock();
        !refused.is_empty() && refused.contains(&(position, leaf()))
    }

    /// The leaves of the refused records at the positions that are `wanted`.
    pub(crate) fn refusals(&self, wanted: impl Fn(Position) -> bool) -> Vec<Leaf> {
        self.refused.lock().iter().filter(|(at, _)| wanted(*at)).map(|(_, leaf)| *leaf).collect()
    }
}

impl fmt::Debug for Hooks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hooks")
            .field("merge", &self.merge.is_some())
            .field("validator", &self.validator.is_some())
            .field("observer", &self.observer.is_some())
            .finish()
    }
}

/// A change that repair is about to commit.
#[derive(Debug)]
pub struct Repaired<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) old: Option<&'a [u8]>,
    pub(crate) new: Option<&'a [u8]>,
    pub(crate) version: Version,
}

impl Repaired<'_> {
    /// The key.
    pub fn key(&self) -> &[u8] {
        self.key
    }

    /// The value that the key held, if any.
    pub fn old_value(&self) -> Option<&[u8]> {
        self.old
    }

    /// The value that it will hold, unless it is deleted.
    pub fn new_value(&self) -> Option<&[u8]> {
        self.new
    }

    /// The new version: zero in a content collection.
    pub fn version(&self) -> Version {
        self.version
    }
}
