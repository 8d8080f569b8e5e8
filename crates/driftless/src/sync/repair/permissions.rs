//! What one side may do in a sync, which follows from the rules and from its own options.

use std::sync::Arc;

use crate::error::Result;
use crate::record::Version;
use crate::side::Side;
use crate::store::{MirrorWatch, Store, Tracked};
use crate::sync::options::Rules;

#[derive(Clone)]
pub(in crate::sync) struct Permissions {
    pub store: Arc<Store>,
    pub rules: Rules,
    pub read_only: bool,
    /// Set on the destination of a mirror.
    pub mirror: Option<Arc<MirrorWatch>>,
    /// Which side this is in the rules, where the initiator is [`Side::Local`].
    side: Side,
}

impl Permissions {
    /// A mirror spares the writes from this call on.
    pub(in crate::sync) fn new(
        store: &Arc<Store>,
        rules: Rules,
        side: Side,
        read_only: bool,
    ) -> Self {
        // A source needs no room. A side that is to receive fails at its first write, and says why.
        let read_only = read_only || (store.engine().is_read_only && !rules.receives(side));
        let permissions = Self { store: Arc::clone(store), rules, read_only, mirror: None, side };
        let mirror =
            (rules.mirror && permissions.receives()).then(|| store.writer.watch_for_mirror());
        Self { mirror, ..permissions }
    }

    /// Whether this side may write anything, if only what it remembers of the sync.
    pub(in crate::sync) fn may_write(&self) -> bool {
        !self.read_only && !self.rules.dry_run
    }

    /// Whether its records and tombstones may change.
    pub(in crate::sync) fn receives(&self) -> bool {
        self.may_write() && self.rules.receives(self.side)
    }

    /// Makes this side's later writes follow all that the peer holds.
    pub(in crate::sync) fn hear_clock(&self, peer: Version) -> Result<()> {
        if self.may_write() { self.store.clock.hear(peer) } else { Ok(()) }
    }

    /// Notes that the peer has nothing more to deliver to a collection.
    pub(in crate::sync) fn end_delivery(&self, tracked: &Tracked) -> Result<()> {
        if !self.receives() || tracked.data.is_dropped() {
            return Ok(());
        }
        tracked.sync_state.update(|state| state.end_delivery(self.rules.partitions()))
    }
}
