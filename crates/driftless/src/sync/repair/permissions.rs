//! What one side may do in a sync, which follows from the rules and from its own options.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::record::Version;
use crate::scope::Scope;
use crate::side::Side;
use crate::store::{Cause, Install, MirrorWatch, Store, Tracked};
use crate::sync::options::Rules;

#[derive(Clone)]
pub(in crate::sync) struct Permissions {
    /// The replica's store, or a snapshot of it.
    pub store: Arc<Store>,
    pub rules: Rules,
    pub read_only: bool,
    /// Set on the destination of a mirror.
    pub mirror: Option<Arc<MirrorWatch>>,
    /// Set on the destination of a snapshot, which stages what it receives.
    pub install: Option<Arc<Install>>,
    pub cause: Cause,
    /// Which side this is in the rules, where the initiator is [`Side::Local`].
    side: Side,
}

impl Permissions {
    /// A mirror spares the writes from this call on, and a snapshot holds those until it.
    pub(in crate::sync) fn new(
        store: &Arc<Store>,
        rules: Rules,
        scope: &Scope,
        side: Side,
        read_only: bool,
        cause: Cause,
    ) -> Result<Self> {
        let rules = rules.completed();
        // A follower's rows agree with its digests only in a snapshot.
        let sends_followed = store.is_follower() && !rules.dry_run;
        if sends_followed && rules.is_one_way() && rules.receives(side) {
            store.engine().check_writable()?;
        }
        let install = match rules.installs() && rules.receives(side) {
            true if read_only => return Err(Error::not_installed("that replica is read-only")),
            true => Some(Arc::new(Install::begin(store, scope.clone(), cause.clone())?)),
            false => None,
        };
        let store = match &install {
            Some(install) => Arc::clone(&install.base),
            None if rules.snapshot || sends_followed => store.snapshot()?,
            None => Arc::clone(store),
        };
        // A source needs no room. A side that is to receive fails at its first write, and says why.
        let read_only = read_only || (store.engine().is_read_only && !rules.receives(side));
        let permissions = Self { store, rules, read_only, mirror: None, install, cause, side };
        let watches = rules.mirror && permissions.applies();
        let mirror = watches.then(|| permissions.store.writer.watch_for_mirror());
        Ok(Self { mirror, ..permissions })
    }

    /// Whether this side may write anything, if only what it remembers of the sync.
    pub(in crate::sync) fn may_write(&self) -> bool {
        !self.read_only && !self.rules.dry_run
    }

    /// Whether its records and tombstones may change.
    pub(in crate::sync) fn receives(&self) -> bool {
        self.may_write() && self.rules.receives(self.side)
    }

    /// Whether it writes to [its store](Self::store), which a follower and a side that stages do not.
    pub(in crate::sync) fn remembers(&self) -> bool {
        self.may_write() && self.install.is_none() && self.store.engine().source.is_none()
    }

    /// Whether it applies records as they arrive.
    pub(in crate::sync) fn applies(&self) -> bool {
        self.receives() && self.install.is_none()
    }

    /// Makes this side's later writes follow all that the peer holds.
    pub(in crate::sync) fn hear_clock(&self, peer: Version) -> Result<()> {
        if self.may_write() { self.store.clock.hear(peer) } else { Ok(()) }
    }

    /// Notes that the peer has nothing more to deliver to a collection.
    pub(in crate::sync) fn end_delivery(&self, tracked: &Tracked) -> Result<()> {
        if !self.applies() || tracked.data.is_dropped() {
            return Ok(());
        }
        tracked.sync_state.update(|state| state.end_delivery(self.rules.partitions()))
    }
}
