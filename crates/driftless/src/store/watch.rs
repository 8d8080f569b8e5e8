//! How a running sync learns of writes that others make meanwhile.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Store, Tracked};
use crate::record::{Stamp, Version};

/// The oldest live record that has been written, or brought in by others, since a sync began.
/// That sync has not compared it, so it cannot vouch for it against the peer's purges.
pub(crate) struct Arrivals(AtomicU64);

impl Default for Arrivals {
    fn default() -> Self {
        Self(AtomicU64::new(Version::MAX.get()))
    }
}

impl Arrivals {
    pub(crate) fn note(&self, version: Version) {
        self.0.fetch_min(version.get(), SeqCst);
    }

    pub(super) fn oldest(&self) -> Version {
        Version::new(self.0.load(SeqCst))
    }
}

/// The syncs that are running on a collection. Repair tells them of a peer's records, and the
/// indexer of local writes.
#[derive(Default)]
pub(super) struct Syncs(Mutex<Vec<Weak<Arrivals>>>);

impl Syncs {
    pub(super) fn add(&self, arrivals: &Arc<Arrivals>) {
        let mut syncs = self.0.lock();
        syncs.retain(|sync| sync.strong_count() > 0);
        syncs.push(Arc::downgrade(arrivals));
    }

    /// Tells every sync but `author` of the live records among `stamps`.
    pub(super) fn note(&self, stamps: impl Iterator<Item = Stamp>, author: Option<&Arrivals>) {
        let mut others: Vec<_> = self.0.lock().iter().filter_map(Weak::upgrade).collect();
        others.retain(|sync| !author.is_some_and(|own| std::ptr::eq(own, &**sync)));
        if !others.is_empty()
            && let Some(oldest) = stamps.filter(Stamp::is_live).map(|stamp| stamp.version()).min()
        {
            others.iter().for_each(|sync| sync.note(oldest));
        }
    }
}

const MOST_WATCHED_KEYS: usize = 3 << 20;

/// The keys written since a mirror began, which it spares.
#[derive(Default)]
pub(crate) struct MirrorWatch(Mutex<HashSet<u64>>);

impl MirrorWatch {
    fn hash(tracked: &Tracked, key: &[u8]) -> u64 {
        xxh3_64_with_seed(&tracked.hasher.key(key).to_le_bytes(), u64::from(tracked.id.0))
    }

    /// Whether a key has been written. `None` if there were too many writes to remember.
    pub(super) fn was_written(&self, tracked: &Tracked, key: &[u8]) -> Option<bool> {
        let keys = self.0.lock();
        let written = keys.contains(&Self::hash(tracked, key));
        (written || keys.len() < MOST_WATCHED_KEYS).then_some(written)
    }
}

#[derive(Default)]
pub(super) struct Mirrors {
    /// Lets a write skip the lock while no mirror runs.
    any: AtomicBool,
    watches: RwLock<Vec<Weak<MirrorWatch>>>,
}

impl Mirrors {
    #[inline]
    pub(super) fn note(&self, tracked: &Tracked, key: &[u8], author: Option<&MirrorWatch>) {
        if !self.any.load(SeqCst) {
            return;
        }
        let mut running = false;
        for watch in self.watches.read().iter().filter_map(Weak::upgrade) {
            running = true;
            let mut keys = watch.0.lock();
            if keys.len() < MOST_WATCHED_KEYS
                && !author.is_some_and(|own| std::ptr::eq(own, &*watch))
            {
                keys.insert(MirrorWatch::hash(tracked, key));
            }
        }
        if !running {
            self.update(None);
        }
    }

    fn update(&self, new: Option<Weak<MirrorWatch>>) {
        let mut watches = self.watches.write();
        watches.retain(|watch| watch.strong_count() > 0);
        watches.extend(new);
        self.any.store(!watches.is_empty(), SeqCst);
    }
}

impl Store {
    /// Watches every write until the result is dropped.
    pub(crate) fn watch_for_mirror(&self) -> Arc<MirrorWatch> {
        let watch = Arc::default();
        self.mirrors.update(Some(Arc::downgrade(&watch)));
        watch
    }
}
