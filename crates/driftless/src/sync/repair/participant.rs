//! What either side holds while one collection syncs: what it knows of both sides' purges, and
//! what it must remember before a record leaves or arrives.

use std::sync::Arc;
use std::time::Duration;

use super::permissions::Permissions;
use super::spread::{PurgeSpread, disputed};
use crate::error::{Attempt, Error, Result};
use crate::limits::MAX_PURGE_EVENTS;
use crate::record::{Entry, Mode, Partitions, Span, Stamp, Version};
use crate::side::Side;
use crate::store::{
    Applied, Event, Horizon, Incoming, Inherited, Purges, Sender, Store, SyncState, Tracked, View,
};
use crate::sync::protocol::messages::PurgeStatus;
use crate::sync::wire::Channel;
use crate::sync::wire::Revision;

/// How far beyond a record's version a side may note its versions as shared, so that a run of
/// live writes does not cost a flush each.
const SHARING_SLACK: Duration = Duration::from_secs(1);

/// One side of a collection's sync. In its methods, [`Side::Local`] is this side.
pub(in crate::sync) struct Participant {
    pub permissions: Permissions,
    pub tracked: Arc<Tracked>,
    /// Ours, when the sync began.
    purges: Purges,
    /// The later of the two sides' last preferences.
    pub preferred_at: Version,
    sender: Sender,
    spread: PurgeSpread,
    /// Our events that the peer lacks, until it has been told.
    untold: Option<Vec<Event>>,
    has_heard_status: bool,
    /// No version up to this one needs to be noted as shared again.
    shared: Version,
}

impl Participant {
    /// This must come before any view of the collection is frozen.
    pub(in crate::sync) fn new(permissions: &Permissions, tracked: Arc<Tracked>) -> Self {
        let is_one_way = permissions.rules.is_one_way();
        if let Some(install) = &permissions.install {
            // So that one which is empty at the source is created too.
            install.staging.cover(&tracked, Inherited::default());
        }
        Self {
            permissions: permissions.clone(),
            purges: tracked.purges(),
            preferred_at: tracked.sync_state.get().preferred_at,
            tracked,
            sender: Sender {
                mirror: permissions.mirror.clone(),
                is_one_way,
                ..Sender::new(permissions.cause.clone())
            },
            spread: PurgeSpread::new(),
            untold: None,
            has_heard_status: false,
            shared: Version::ZERO,
        }
    }

    pub(in crate::sync) fn store(&self) -> &Store {
        &self.permissions.store
    }

    /// Fails if the collection was dropped, which must not pass for its being empty.
    pub(in crate::sync) fn require_present(&self) -> Result<()> {
        if self.tracked.data.is_dropped() { self.tracked.data.require_present() } else { Ok(()) }
    }

    pub(in crate::sync) fn freeze(&self, span: Span) -> Result<View> {
        let Permissions { store, rules, .. } = &self.permissions;
        let view = store.views.freeze(&self.tracked, span, rules.partitions())?;
        self.require_present().map(|()| view)
    }

    /// Takes the highest version that the peer has held.
    pub(in crate::sync) fn hear_clock(&self, peer: Version) -> Result<()> {
        self.check_clock(peer)?;
        if self.tracked.mode() == Mode::Versioned {
            self.permissions.hear_clock(peer)
        } else {
            Ok(())
        }
    }

    /// Fails if a version of the peer's lies too far in the future, unless nothing will move.
    fn check_clock(&self, peer: Version) -> Result<()> {
        if self.permissions.rules.dry_run { Ok(()) } else { self.tracked.check_skew(peer) }
    }

    pub(in crate::sync) fn purges(&self, side: Side) -> &Purges {
        side.pick(&self.purges, &self.sender.purges)
    }

    /// What `side` holds back of the other's records.
    pub(in crate::sync) fn horizon(&self, side: Side) -> Horizon {
        self.purges(side).horizon(self.purges(side.other()))
    }

    /// Whether the other side has purged further than the floor of `side`.
    pub(in crate::sync) fn is_behind_in_purges(&self, side: Side) -> bool {
        self.horizon(side.other()).purged > self.purges(side).floor
    }

    /// Takes it that both sides have the same events below a version.
    pub(in crate::sync) fn agree_below(&mut self, version: Version) {
        self.sender.purges.events = self.purges.events.under(version).into();
        self.untold = Some(self.purges.events.from(version).collect());
    }

    /// Only the first call has anything to say. The protocol has a list at each of them.
    pub(in crate::sync) async fn send_purges(&mut self, channel: &mut Channel) -> Attempt<()> {
        let untold = self.untold.take();
        channel.send_list(untold.as_deref().unwrap_or_default()).await?;
        if untold.is_none() || !self.exchanges_status(channel) {
            return Ok(());
        }
        let Purges { floor, borrowed, .. } = self.purges;
        channel.send(&PurgeStatus { floor, borrowed, preferred_at: self.preferred_at }).await
    }

    pub(in crate::sync) async fn receive_purges(&mut self, channel: &mut Channel) -> Attempt<()> {
        for event in channel.receive_list::<Event>("purges", MAX_PURGE_EVENTS).await? {
            if !self.tracked.mode().has_versions() {
                return Err(Error::protocol("a purge of a collection without versions").into());
            }
            self.check_clock(event.below)?;
            Arc::make_mut(&mut self.sender.purges.events).insert(event)?;
        }
        if !self.exchanges_status(channel) || std::mem::replace(&mut self.has_heard_status, true) {
            return Ok(());
        }
        let PurgeStatus { floor, borrowed, preferred_at } = channel.receive().await?;
        self.check_clock(floor.max(borrowed))?;
        (self.sender.purges.floor, self.sender.purges.borrowed) = (floor, borrowed);
        if self.store().clock.is_credible(preferred_at) {
            self.preferred_at = self.preferred_at.max(preferred_at);
        }
        Ok(())
    }

    fn exchanges_status(&self, channel: &Channel) -> bool {
        channel.revision() >= Revision::Second && self.tracked.mode().has_versions()
    }

    /// Comes before the peer can take a record of this version, so that a rewind after any
    /// crash or restart stays above it.
    pub(in crate::sync) fn share(&mut self, version: Version) -> Result<()> {
        if version <= self.shared || self.tracked.mode() != Mode::Versioned {
            return Ok(());
        }
        self.shared = self.tracked.clock.highest().clamp(version, version.after(SHARING_SLACK));
        if !self.permissions.remembers() || self.tracked.data.is_placeholder() {
            self.tracked.clock.receive(self.shared);
            return Ok(());
        }
        self.update(|state| state.shared = state.shared.max(self.shared))?;
        self.store().flush()
    }

    /// Comes before the first record arrives.
    pub(in crate::sync) fn prepare_to_receive(&self) -> Result<()> {
        self.require_present()?;
        self.store().writer.begin_repair();
        if !self.permissions.applies() || !self.tracked.mode().has_versions() {
            return Ok(());
        }
        if self.permissions.rules.mirror {
            // An event would go on letting in this side's records, which the mirror replaces.
            self.tracked.floor.raise(self.horizon(Side::Local).purged)?;
        }
        if self.permissions.rules.mirror || self.tracked.totals(Partitions::ALL).records() == 0 {
            self.borrow_floor()?;
        }
        self.update(|state| state.preferred_at = state.preferred_at.max(self.preferred_at))
    }

    fn borrow_floor(&self) -> Result<()> {
        let theirs = self.sender.purges.highest();
        self.update(|state| state.borrowed = state.borrowed.max(theirs))
    }

    /// Applies records with distinct keys.
    pub(in crate::sync) fn apply(&self, records: &mut [Incoming]) -> Result<Applied> {
        if let Some(install) = &self.permissions.install {
            return install.staging.add(&self.tracked, records);
        }
        let (store, rules) = (self.store(), self.permissions.rules);
        let versions = || records.iter().filter_map(|record| Some(record.stamp?.version()));
        // The state goes first, so that no crash keeps the records without it.
        if let Some(oldest) = versions().min().filter(|_| self.tracked.mode().has_versions()) {
            self.update(|state| state.begin_delivery(oldest, rules.partitions()))?;
        }
        if !rules.mirror && records.iter().any(|record| record.stamp.is_none()) {
            self.borrow_floor()?;
        }
        let is_preferred = |record: &Incoming| {
            record.preferred && record.stamp.is_some_and(|stamp| stamp.time.is_marked())
        };
        if rules.prefer.is_some() && records.iter().any(is_preferred) {
            let present = store.clock.present();
            self.update(|state| state.preferred_at = state.preferred_at.max(present))?;
        }
        store.writer.repair(&self.tracked, &self.sender, records)
    }

    /// Notes that the sync leaves a key with these two stamps.
    pub(in crate::sync) fn dispute(&mut self, ours: Option<Stamp>, theirs: Option<Stamp>) {
        // A record that lies below the floor already would hold it there for ever.
        if let Some(version) = disputed(ours, theirs).filter(|&old| old >= self.purges.floor) {
            self.limit_floor(version);
        }
    }

    pub(in crate::sync) fn limit_floor(&mut self, version: Version) {
        self.spread.limit_to(version);
    }

    /// Takes a tombstone that the peer has purged.
    pub(in crate::sync) fn erase_later(&mut self, tombstone: &Entry) {
        self.spread.erase_later(tombstone);
    }

    /// Ends a sync in which every pass was proved and settled.
    pub(in crate::sync) fn close(&mut self) -> Result<()> {
        if let Some(install) = &self.permissions.install {
            let floor = self.horizon(Side::Peer).purged.max(self.horizon(Side::Local).purged);
            let (borrowed, preferred_at) = (self.sender.purges.highest(), self.preferred_at);
            install.staging.cover(&self.tracked, Inherited { floor, borrowed, preferred_at });
        }
        if !self.permissions.applies() {
            return Ok(());
        }
        let floor = self.permissions.rules.is_whole().then(|| self.horizon(Side::Peer).purged);
        self.spread.finish(&self.permissions.store, &self.tracked, floor)?;
        self.permissions.end_delivery(&self.tracked)
    }

    fn update(&self, change: impl FnOnce(&mut SyncState)) -> Result<()> {
        self.tracked.sync_state.update(change)
    }
}
