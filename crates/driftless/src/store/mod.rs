//! The store: user rows, and the journal, index and digests that follow them.
//!
//! A write commits its rows together with a journal row ([`write`]). The indexer applies journal
//! rows, strictly in order, to the index and digests in memory ([`indexer`]). A checkpoint saves
//! those and trims the journal ([`checkpoint`]); opening replays the unsaved rows ([`recovery`]).
//!
//! Locks are taken in this order: catalog changes, key locks (ascending), a collection's purge
//! events, the checkpoint, the indexer, a collection's memory. The one exception is a drop, which
//! waits for key locks before it takes the checkpoint's.

mod catalog;
mod checkpoint;
mod clock;
mod engine;
mod events;
mod fetch;
mod floor;
mod format;
mod hooks;
mod index;
mod indexer;
mod journal;
mod local;
mod options;
mod peers;
mod purge;
mod reading;
mod recent;
mod recovery;
mod reindex;
mod repair;
mod rewind;
mod ring;
mod rows;
mod stored_rows;
mod subtrie;
mod sync_state;
mod tracked;
mod verification;
mod verify;
mod view;
mod watch;
mod write;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Mutex, RwLock};

pub(crate) use catalog::Unavailable;
pub(crate) use engine::{Engine, Space};
pub(crate) use events::{Event, PrefixHash};
pub(crate) use fetch::Fetched;
pub(crate) use floor::{Horizon, Purges};
pub(crate) use format::{detach, is_tracked};
pub(crate) use hooks::{ActiveHooks, MAX_REFUSALS};
pub use hooks::{Hooks, Repaired, SideWrites, Untracked};
pub(crate) use indexer::Background;
pub(crate) use local::Edit;
pub use local::Written;
pub use options::{Durability, ReplicaOptions};
pub(crate) use repair::{Applied, Incoming, Outcome, Repair, Sender};
pub(crate) use subtrie::Subtrie;
pub(crate) use sync_state::SyncState;
pub(crate) use tracked::Tracked;
pub use verification::{Mismatch, MismatchKind, Remedy, Verification, VerifyOptions};
pub(crate) use view::{MOST_ASIDE_WEIGHT, View};
pub(crate) use watch::MirrorWatch;
use write::{Origin, Row, Write};

use crate::error::Result;

pub(crate) struct Store {
    pub engine: Arc<Engine>,
    pub options: ReplicaOptions,
    meta: Space,
    journal: Space,
    index: Space,
    catalog: RwLock<catalog::Catalog>,
    /// Held while a collection is created, dropped or changes its phase.
    catalog_changes: Mutex<()>,
    locks: write::KeyLocks,
    pipeline: indexer::Pipeline,
    ring: ring::Ring,
    /// Held by whoever writes a checkpoint. It guards the last journal row that is saved.
    checkpoint: Mutex<journal::Sequence>,
    mirrors: watch::Mirrors,
    peer_clock: clock::PeerClock,
    /// The engine's count of writes when a flush last began.
    flushed: AtomicU64,
}

impl Store {
    /// Makes every finished write durable. It costs nothing if they already are.
    pub(crate) fn flush(&self) -> Result<()> {
        self.engine.check()?;
        let writes = self.engine.writes();
        if self.flushed.load(Ordering::Acquire) < writes {
            self.engine.flush()?;
            self.flushed.fetch_max(writes, Ordering::Release);
        }
        Ok(())
    }

    /// Whether the engine takes no changes at all.
    pub(crate) fn is_read_only(&self) -> bool {
        self.engine.is_read_only
    }
}
