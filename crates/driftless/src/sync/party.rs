//! What either side holds while one collection syncs: what it knows of both sides' purges, and
//! what it must remember before a record leaves or arrives.

use std::sync::Arc;
use std::time::Duration;

use super::Channel;
use super::messages::Standing;
use super::spread::{Spread, disputed};
use super::terms::Terms;
use super::wire::Revision;
use crate::error::{Attempt, Error, Result, Side};
use crate::limits::MAX_PURGE_EVENTS;
use crate::record::{Entry, Mode, Partitions, Span, Stamp, Version};
use crate::store::{
    Applied, Event, Horizon, Incoming, Purges, Repair, Sender, Store, SyncState, Tracked, View,
};

/// How far beyond a record's version a side may note its versions as shared, so that a run of
/// live writes does not cost a flush each.
const SHARING_SLACK: Duration = Duration::from_secs(1);

/// One side of a collection's sync. In its methods, [`Side::Local`] is this side.
pub(super) struct Party {
    pub terms: Terms,
    pub tracked: Arc<Tracked>,
    /// Ours, when the sync began.
    purges: Purges,
    /// The later of the two sides' last preferences.
    pub preferred_at: Version,
    sender: Sender,
    spread: Spread,
    /// Our events that the peer lacks, until it has been told.
    untold: Option<Vec<Event>>,
    has_heard_standing: bool,
    /// No version up to this one needs to be noted as shared again.
    shared: Version,
}

impl Party {
    /// This must come before any view of the collection is frozen.
    pub(super) fn new(terms: &Terms, tracked: Arc<Tracked>) -> Self {
        let is_one_way = terms.rules.is_one_way();
        Self {
            terms: terms.clone(),
            purges: tracked.purges(),
            preferred_at: tracked.sync_state().preferred_at,
            tracked,
            sender: Sender { purges: Purges::default(), mirror: terms.mirror.clone(), is_one_way },
            spread: Spread::new(),
            untold: None,
            has_heard_standing: false,
            shared: Version::ZERO,
        }
    }

    pub(super) fn store(&self) -> &Store {
        &self.terms.store
    }

    /// Fails if the collection was dropped, which must not pass for its being empty.
    pub(super) fn require_present(&self) -> Result<()> {
        if self.tracked.is_dropped() { self.tracked.space().map(drop) } else { Ok(()) }
    }

    pub(super) fn freeze(&self, span: Span) -> Result<View> {
        let Terms { store, rules, .. } = &self.terms;
        let view = View::freeze(store, &self.tracked, span, rules.partitions())?;
        self.require_present().map(|()| view)
    }

    /// Takes the highest version that the peer has held.
    pub(super) fn hear_clock(&self, peer: Version) -> Result<()> {
        self.check_clock(peer)?;
        if self.tracked.mode() == Mode::Versioned { self.terms.hear_clock(peer) } else { Ok(()) }
    }

    /// Fails if a version of the peer's lies too far in the future, unless nothing will move.
    fn check_clock(&self, peer: Version) -> Result<()> {
        if self.terms.rules.dry_run { Ok(()) } else { self.store().check_skew(&self.tracked, peer) }
    }

    pub(super) fn purges(&self, side: Side) -> &Purges {
        side.pick(&self.purges, &self.sender.purges)
    }

    /// What `side` holds back of the other's records.
    pub(super) fn horizon(&self, side: Side) -> Horizon {
        self.purges(side).horizon(self.purges(side.other()))
    }

    /// Whether the other side has purged further than the floor of `side`.
    pub(super) fn is_behind_in_purges(&self, side: Side) -> bool {
        self.horizon(side.other()).purged > self.purges(side).floor
    }

    /// Takes it that both sides have the same events below a version.
    pub(super) fn agree_below(&mut self, version: Version) {
        self.sender.purges.events = self.purges.events.under(version).into();
        self.untold = Some(self.purges.events.from(version).collect());
    }

    /// Only the first call has anything to say. The protocol has a list at each of them.
    pub(super) async fn send_purges(&mut self, channel: &mut Channel) -> Attempt<()> {
        let untold = self.untold.take();
        channel.send_list(untold.as_deref().unwrap_or_default()).await?;
        if untold.is_none() || !self.has_standing(channel) {
            return Ok(());
        }
        let Purges { floor, borrowed, .. } = self.purges;
        channel.send(&Standing { floor, borrowed, preferred_at: self.preferred_at }).await
    }

    pub(super) async fn receive_purges(&mut self, channel: &mut Channel) -> Attempt<()> {
        for event in channel.receive_list::<Event>("purges", MAX_PURGE_EVENTS).await? {
            if !self.tracked.mode().has_versions() {
                return Err(Error::protocol("a purge of a collection without versions").into());
            }
            self.check_clock(event.below)?;
            Arc::make_mut(&mut self.sender.purges.events).insert(event)?;
        }
        if !self.has_standing(channel) || std::mem::replace(&mut self.has_heard_standing, true) {
            return Ok(());
        }
        let Standing { floor, borrowed, preferred_at } = channel.receive().await?;
        self.check_clock(floor.max(borrowed))?;
        (self.sender.purges.floor, self.sender.purges.borrowed) = (floor, borrowed);
        if self.store().is_credible(preferred_at) {
            self.preferred_at = self.preferred_at.max(preferred_at);
        }
        Ok(())
    }

    fn has_standing(&self, channel: &Channel) -> bool {
        channel.revision() >= Revision::Second && self.tracked.mode().has_versions()
    }

    /// Comes before the peer can take a record of this version, so that a rewind after any
    /// crash or restart stays above it.
    pub(super) fn share(&mut self, version: Version) -> Result<()> {
        if version <= self.shared || self.tracked.mode() != Mode::Versioned {
            return Ok(());
        }
        self.shared = self.tracked.clock.highest().clamp(version, version.after(SHARING_SLACK));
        if !self.terms.may_write() || self.tracked.is_stand_in() {
            self.tracked.clock.receive(self.shared);
            return Ok(());
        }
        self.update(|state| state.shared = state.shared.max(self.shared))?;
        self.store().flush()
    }

    /// Comes before the first record arrives.
    pub(super) fn prepare_to_receive(&self) -> Result<()> {
        self.require_present()?;
        if !self.terms.receives() || !self.tracked.mode().has_versions() {
            return Ok(());
        }
        if self.terms.rules.mirror {
            // An event would go on vouching for this side's records, which the mirror replaces.
            self.store().raise_floor(&self.tracked, self.horizon(Side::Local).purged)?;
        }
        if self.terms.rules.mirror || self.tracked.totals(Partitions::ALL).records() == 0 {
            self.borrow_floor()?;
        }
        self.update(|state| state.preferred_at = state.preferred_at.max(self.preferred_at))
    }

    fn borrow_floor(&self) -> Result<()> {
        let theirs = self.sender.purges.highest();
        self.update(|state| state.borrowed = state.borrowed.max(theirs))
    }

    /// Applies records with distinct keys, in one atomic write.
    pub(super) fn apply(&self, records: &mut [Incoming]) -> Result<Applied> {
        let (store, rules) = (self.store(), self.terms.rules);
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
            let present = store.present();
            self.update(|state| state.preferred_at = state.preferred_at.max(present))?;
        }
        Repair { store, tracked: &self.tracked, sender: &self.sender }.apply(records)
    }

    /// Notes that the sync leaves a key with these two stamps.
    pub(super) fn dispute(&mut self, ours: Option<Stamp>, theirs: Option<Stamp>) {
        // A record that lies below the floor already would hold it there for ever.
        if let Some(version) = disputed(ours, theirs).filter(|&old| old >= self.purges.floor) {
            self.limit_floor(version);
        }
    }

    pub(super) fn limit_floor(&mut self, version: Version) {
        self.spread.limit_to(version);
    }

    /// Takes a tombstone that the peer has purged.
    pub(super) fn erase_later(&mut self, tombstone: &Entry) {
        self.spread.erase_later(tombstone);
    }

    /// Ends a sync in which every pass was proved and settled.
    pub(super) fn close(&mut self) -> Result<()> {
        if !self.terms.receives() {
            return Ok(());
        }
        let floor = self.terms.rules.is_whole().then(|| self.horizon(Side::Peer).purged);
        self.spread.finish(&self.terms.store, &self.tracked, floor)?;
        self.terms.end_delivery(&self.tracked)
    }

    fn update(&self, change: impl FnOnce(&mut SyncState)) -> Result<()> {
        self.store().update_sync_state(&self.tracked, change)
    }
}
