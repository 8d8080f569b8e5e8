//! What one side may do in a sync, which follows from the rules and from its own options.

use std::sync::Arc;

use super::options::Rules;
use crate::error::{Result, Side};
use crate::record::Version;
use crate::store::{MirrorWatch, Store, Tracked};

#[derive(Clone)]
pub(super) struct Terms {
    pub store: Arc<Store>,
    pub rules: Rules,
    pub read_only: bool,
    /// Set on the destination of a mirror.
    pub mirror: Option<Arc<MirrorWatch>>,
    /// Which side this is in the rules, where the initiator is [`Side::Local`].
    side: Side,
}

impl Terms {
    /// A mirror spares the writes from this call on.
    pub(super) fn new(store: &Arc<Store>, rules: Rules, side: Side, read_only: bool) -> Self {
        // A source needs no room. A side that is to receive fails at its first write, and says why.
        let read_only = read_only || (store.is_read_only() && !rules.receives(side));
        let terms = Self { store: Arc::clone(store), rules, read_only, mirror: None, side };
        let mirror = (rules.mirror && terms.receives()).then(|| store.watch_for_mirror());
        Self { mirror, ..terms }
    }

    /// Whether this side may write anything, if only what it remembers of the sync.
    pub(super) fn may_write(&self) -> bool {
        !self.read_only && !self.rules.dry_run
    }

    /// Whether its records and tombstones may change.
    pub(super) fn receives(&self) -> bool {
        self.may_write() && self.rules.receives(self.side)
    }

    /// Makes this side's later writes follow all that the peer holds.
    pub(super) fn hear_clock(&self, peer: Version) -> Result<()> {
        if self.may_write() { self.store.hear_clock(peer) } else { Ok(()) }
    }

    /// Notes that the peer has nothing more to deliver to a collection.
    pub(super) fn end_delivery(&self, tracked: &Tracked) -> Result<()> {
        if !self.receives() || tracked.is_dropped() {
            return Ok(());
        }
        self.store.update_sync_state(tracked, |state| state.end_delivery(self.rules.partitions()))
    }
}
