//! How a running mirror learns which keys the application writes meanwhile.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, RwLock};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::store::collection::Tracked;

const MAX_WATCHED_KEYS: usize = 3 << 20;

/// The keys that the application has written since a mirror began, which it spares.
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
        (written || keys.len() < MAX_WATCHED_KEYS).then_some(written)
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
    pub(super) fn note(&self, tracked: &Tracked, key: &[u8]) {
        if !self.any.load(SeqCst) {
            return;
        }
        let mut running = false;
        for watch in self.watches.read().iter().filter_map(Weak::upgrade) {
            running = true;
            let mut keys = watch.0.lock();
            if keys.len() < MAX_WATCHED_KEYS {
                keys.insert(MirrorWatch::hash(tracked, key));
            }
        }
        if !running {
            self.update(None);
        }
    }

    pub(super) fn watch(&self) -> Arc<MirrorWatch> {
        let watch = Arc::default();
        self.update(Some(Arc::downgrade(&watch)));
        watch
    }

    fn update(&self, new: Option<Weak<MirrorWatch>>) {
        let mut watches = self.watches.write();
        watches.retain(|watch| watch.strong_count() > 0);
        watches.extend(new);
        self.any.store(!watches.is_empty(), SeqCst);
    }
}
