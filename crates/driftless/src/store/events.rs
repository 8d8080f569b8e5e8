//! Purge events. A collection holds an event when it is *clean* for it: none of its live records
//! was deleted by a tombstone that the purge removed.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::rows::{Meta, MetaRow};
use super::{Arrivals, Store, Tracked};
use crate::error::{Error, Result};
use crate::limits::{self, MAX_PURGE_EVENTS};
use crate::record::{Partitions, Version};

/// One purge: of records whose versions were all below `below`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Event {
    pub below: Version,
    id: [u8; 12],
}

impl Event {
    pub(super) fn new(below: Version) -> Result<Self> {
        let mut id = [0; 12];
        getrandom::fill(&mut id)
            .map_err(|cause| Error::Backend(format!("no randomness: {cause}").into()))?;
        Ok(Self { below, id })
    }

    fn bytes(self) -> Vec<u8> {
        [&self.below.get().to_be_bytes()[..], &self.id].concat()
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (below, id) = bytes.split_first_chunk()?;
        Some(Self { below: Version::new(u64::from_be_bytes(*below)), id: id.try_into().ok()? })
    }

    fn lowest(below: Version) -> Self {
        Self { below, id: [0; 12] }
    }
}

/// A hash of the events below some version. Sides that agree on one exchange only the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Rung {
    below: Version,
    hash: [u8; 8],
}

#[derive(Clone, Default)]
pub(crate) struct Events {
    set: BTreeSet<Event>,
    hash: u128,
}

impl Events {
    pub(crate) fn hash(&self) -> u128 {
        self.hash
    }

    pub(crate) fn insert(&mut self, event: Event) -> Result<()> {
        if !self.set.contains(&event) {
            limits::check("purges", self.set.len() + 1, MAX_PURGE_EVENTS)?;
            self.set.insert(event);
            self.hash ^= xxh3_128(&event.bytes());
        }
        Ok(())
    }

    fn remove(&mut self, event: Event) {
        if self.set.remove(&event) {
            self.hash ^= xxh3_128(&event.bytes());
        }
    }

    /// The events that `other` lacks, highest first.
    pub(crate) fn beyond<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = Event> + 'a {
        let count = if self.hash == other.hash { 0 } else { self.set.len() };
        self.set.iter().rev().take(count).filter(|event| !other.set.contains(event)).copied()
    }

    /// The version below which a record from `sender` may have been deleted and purged here.
    pub(crate) fn horizon(&self, sender: &Self) -> Version {
        self.beyond(sender).next().map_or(Version::ZERO, |event| event.below)
    }

    pub(crate) fn highest(&self) -> Version {
        self.set.last().map_or(Version::ZERO, |event| event.below)
    }

    /// The events from `version` up.
    pub(crate) fn from(&self, version: Version) -> impl Iterator<Item = Event> + '_ {
        self.set.range(Event::lowest(version)..).copied()
    }

    /// The events below `version`.
    pub(crate) fn under(&self, version: Version) -> Self {
        let mut rest = self.clone();
        self.from(version).for_each(|event| rest.remove(event));
        rest
    }

    fn rung(&self, below: Version) -> Rung {
        let hash = self.from(below).fold(self.hash, |hash, event| hash ^ xxh3_128(&event.bytes()));
        Rung { below, hash: (hash as u64).to_le_bytes() }
    }

    /// Rungs that leave out none of the events, then the newest 8, 64, 512 and 4,096.
    pub(crate) fn ladder(&self) -> Vec<Rung> {
        let cuts = [8, 64, 512, 4096].into_iter().filter(|&count| count < self.set.len());
        let cuts = cuts.filter_map(|count| Some(self.set.iter().nth_back(count - 1)?.below));
        let all = self.set.last().map(|event| event.below.next());
        all.into_iter().chain(cuts).map(|below| self.rung(below)).collect()
    }

    /// The highest version below which these events are the same as the ladder's.
    pub(crate) fn shared_below(&self, ladder: &[Rung]) -> Version {
        let shared = ladder.iter().take(8).find(|rung| self.rung(rung.below) == **rung);
        shared.map_or(Version::ZERO, |rung| rung.below)
    }
}

/// Whoever brings in a record with an old version holds this for reading until it is committed.
#[derive(Default)]
pub(super) struct Purges {
    pub events: Arc<Events>,
}

impl Purges {
    /// Adds an event in memory, and gives the row that must be written before the lock is freed.
    pub(super) fn add(&mut self, tracked: &Tracked, event: Event) -> Result<MetaRow> {
        Arc::make_mut(&mut self.events).insert(event)?;
        tracked.clock.observe(event.below);
        Ok(MetaRow::put(Meta::Event.of(tracked.id, &event.bytes()), Vec::new()))
    }

    pub(super) fn remove(&mut self, tracked: &Tracked, event: Event) -> MetaRow {
        Arc::make_mut(&mut self.events).remove(event);
        MetaRow::delete(Meta::Event.of(tracked.id, &event.bytes()))
    }
}

impl Tracked {
    pub(crate) fn events(&self) -> Arc<Events> {
        Arc::clone(&self.purges.read().events)
    }

    /// The events as a sync begins, with a watch on what arrives from then on. Views must be
    /// frozen after this, since an event says nothing of what the collection held before it.
    pub(crate) fn begin_sync(&self) -> (Arc<Events>, Arc<Arrivals>) {
        let arrivals = Arc::default();
        // No peer's record is between being noted and being committed.
        let purges = self.purges.write();
        self.syncs.add(&arrivals);
        (Arc::clone(&purges.events), arrivals)
    }
}

impl Store {
    /// Comes after the replay, since it may need the clock.
    pub(super) fn load_events(&self, tracked: &Tracked) -> Result<()> {
        let (mut events, mut mends) = (Vec::new(), Vec::new());
        self.scan_meta(&Meta::Event.of(tracked.id, &[]), |rest, body| {
            match body.and(Event::from_bytes(rest)) {
                Some(event) => events.push(event),
                None => mends.push(MetaRow::delete(Meta::Event.of(tracked.id, rest))),
            }
        })?;
        let mut purges = tracked.purges.write();
        events.into_iter().try_for_each(|event| purges.add(tracked, event).map(drop))?;
        if mends.is_empty() {
            return Ok(());
        }
        // Nobody knows how far the damaged purge reached. One of everything so far may hold
        // back too much, and lets no deleted key in.
        tracing::warn!(collection = ?tracked.name, "a purge event is damaged");
        mends.push(purges.add(tracked, Event::new(tracked.clock.highest().next())?)?);
        self.write_meta(&mends)
    }

    /// Takes the peer's events, as far as they lie below every record that is unaccounted for.
    pub(crate) fn take_events(
        &self,
        tracked: &Tracked,
        theirs: &Events,
        unproved: &Arrivals,
    ) -> Result<()> {
        self.take_events_if(tracked, theirs, || unproved.oldest())
    }

    /// Takes all of the peer's events if there is no record that they could condemn.
    pub(crate) fn take_events_if_empty(&self, tracked: &Tracked, theirs: &Events) -> Result<()> {
        self.take_events_if(tracked, theirs, || {
            let is_empty = tracked.totals(Partitions::ALL).records() == 0;
            if is_empty { Version::MAX } else { Version::ZERO }
        })
    }

    fn take_events_if(
        &self,
        tracked: &Tracked,
        theirs: &Events,
        up_to: impl FnOnce() -> Version,
    ) -> Result<()> {
        if theirs.beyond(&tracked.events()).next().is_none() {
            return Ok(());
        }
        let mut purges = tracked.purges.write();
        tracked.space()?;
        self.drain()?;
        let up_to = up_to();
        let new: Vec<_> =
            theirs.beyond(&purges.events).filter(|event| event.below <= up_to).collect();
        limits::check("purges", purges.events.set.len() + new.len(), MAX_PURGE_EVENTS)?;
        let rows: Vec<_> =
            new.into_iter().map(|event| purges.add(tracked, event)).collect::<Result<_>>()?;
        if rows.is_empty() { Ok(()) } else { self.write_meta(&rows) }
    }
}
