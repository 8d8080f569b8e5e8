//! What either side holds while one collection syncs. Most of it is about purge events: learning
//! the peer's, making new ones, and taking the peer's once every live record below them is
//! accounted for.

use std::sync::Arc;

use super::Channel;
use super::options::Rules;
use crate::error::{Attempt, Error, Result, Side};
use crate::limits::MAX_PURGE_EVENTS;
use crate::record::{Entry, Stamp, Version};
use crate::store::{Arrivals, Event, Events, MirrorWatch, Repair, Sender, Store, Tracked};

/// One side of a collection's sync.
pub(super) struct Party {
    pub store: Arc<Store>,
    pub tracked: Arc<Tracked>,
    /// Our events when the sync began.
    pub events: Arc<Events>,
    /// Whether records, and with them events, may be applied here.
    pub receives: bool,
    rules: Rules,
    sender: Sender,
    /// Our events that the peer has yet to hear of.
    untold: Vec<Event>,
}

impl Party {
    /// This must come before any view of the collection is frozen.
    pub(super) fn new(
        store: &Arc<Store>,
        tracked: Arc<Tracked>,
        rules: Rules,
        receives: bool,
        mirror: Option<Arc<MirrorWatch>>,
    ) -> Self {
        let (events, arrivals): (_, Arc<Arrivals>) = tracked.begin_sync();
        let sender = Sender { events: Events::default(), arrivals, mirror };
        Self {
            store: Arc::clone(store),
            tracked,
            events,
            receives,
            rules,
            sender,
            untold: Vec::new(),
        }
    }

    /// Fails if the peer has versions from too far in the future, unless nothing will move.
    pub(super) fn check_clock(&self, peer: Version) -> Result<()> {
        if self.rules.dry_run { Ok(()) } else { self.store.check_skew(&self.tracked, peer) }
    }

    /// Takes it that both sides have the same events below a version.
    pub(super) fn share_below(&mut self, version: Version) {
        self.sender.events = self.events.under(version);
        self.untold = self.events.from(version).collect();
    }

    pub(super) async fn send_events(&mut self, channel: &mut Channel) -> Attempt<()> {
        channel.send_list(&std::mem::take(&mut self.untold)).await
    }

    /// The peer sends these only once it has checked our clock.
    pub(super) async fn receive_events(&mut self, channel: &mut Channel) -> Attempt<()> {
        if !self.rules.dry_run {
            self.tracked.clock.note_accepted();
        }
        for event in channel.receive_list::<Event>("purges", MAX_PURGE_EVENTS).await? {
            if !self.tracked.mode().has_versions() {
                return Err(Error::protocol("a purge of a collection without versions").into());
            }
            self.check_clock(event.below)?;
            self.sender.events.insert(event)?;
        }
        Ok(())
    }

    pub(super) fn events_differ(&self) -> bool {
        self.events.hash() != self.sender.events.hash()
    }

    /// The version below which a record that `side` lacks may have been purged there.
    pub(super) fn horizon(&self, side: Side) -> Version {
        let (ours, theirs) = (&*self.events, &self.sender.events);
        side.pick(ours, theirs).horizon(side.pick(theirs, ours))
    }

    pub(super) fn repair(&self) -> Repair<'_> {
        Repair { store: &self.store, tracked: &self.tracked, sender: &self.sender }
    }

    /// Notes that this sync cannot vouch for a record of ours with this version.
    pub(super) fn doubt(&self, version: Version) {
        self.sender.arrivals.note(version);
    }

    /// Notes that a record of ours, if there is one, stays although it should have gone.
    pub(super) fn doubt_record(&self, stamp: Option<Stamp>) {
        if let Some(stamp) = stamp.filter(|stamp| !stamp.is_tombstone()) {
            self.doubt(stamp.version());
        }
    }

    /// Removes tombstones that the peer has purged, and stale records that are to be dropped.
    pub(super) fn erase(&mut self, entries: &[Entry]) -> Result<()> {
        let (Some(event), erased) = self.store.erase(&self.tracked, entries)? else {
            return Ok(());
        };
        for (_, entry) in
            entries.iter().enumerate().filter(|(at, _)| erased.binary_search(at).is_err())
        {
            self.doubt_record(Some(entry.stamp));
        }
        self.untold.push(event);
        // The peer was just proved to have no live record for these keys.
        self.sender.events.insert(event)
    }

    /// Comes before the first record, so that a fill that is cut short is still clean.
    pub(super) fn take_events_if_empty(&self) -> Result<()> {
        if self.receives {
            self.store.take_events_if_empty(&self.tracked, &self.sender.events)
        } else {
            Ok(())
        }
    }

    /// Ends a sync in which every pass was proved and settled.
    pub(super) fn close(&self) -> Result<()> {
        if !self.receives || !self.rules.is_whole() {
            return Ok(());
        }
        if self.rules.mirror {
            self.store.drop_events_beyond(&self.tracked, &self.sender.events)?;
        }
        self.store.take_events(&self.tracked, &self.sender.events, &self.sender.arrivals)
    }
}
