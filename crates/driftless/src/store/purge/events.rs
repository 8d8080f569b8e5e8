//! Purge events: the form in which purges are stored, and in which they travel.
//!
//! Protocol revision 1 knows purges only as a growing set of events, each with a random id. A
//! collection holds an event when none of its live records was deleted by a tombstone that the
//! purge removed, so an event holds back only the records of a sender that lacks it. Today a
//! collection has one event, which stands for its [floor](super). It keeps the events
//! that it inherited, with their old meaning, until its floor passes them.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use crate::error::{Error, Result};
use crate::limits::{self, MAX_PURGE_EVENTS};
use crate::record::Version;

/// One purge: of records whose versions were all below `below`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Event {
    pub below: Version,
    id: [u8; 12],
}

impl Event {
    /// The id is random, so that no peer takes two replicas' equal floors for one purge.
    pub(super) fn new(below: Version) -> Result<Self> {
        let mut id = [0; 12];
        getrandom::fill(&mut id).map_err(|cause| Error::system("no randomness", cause))?;
        Ok(Self { below, id })
    }

    pub(super) fn bytes(self) -> Vec<u8> {
        [&self.below.get().to_be_bytes()[..], &self.id].concat()
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (below, id) = bytes.split_first_chunk()?;
        Some(Self { below: Version::new(u64::from_be_bytes(*below)), id: id.try_into().ok()? })
    }

    fn lowest(below: Version) -> Self {
        Self { below, id: [0; 12] }
    }

    fn hash(self) -> u128 {
        xxh3_128(&self.bytes())
    }
}

/// A hash of the events below some version. Sides that agree on one exchange only the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PrefixHash {
    below: Version,
    hash: [u8; 8],
}

#[derive(Clone, Default)]
pub(crate) struct Events {
    set: BTreeSet<Event>,
    hash: u128,
}

impl Events {
    pub(crate) fn insert(&mut self, event: Event) -> Result<()> {
        if !self.set.contains(&event) {
            // A full set must have room for the floor that will replace it.
            limits::check("purges", self.set.len(), MAX_PURGE_EVENTS)?;
            self.set.insert(event);
            self.hash ^= event.hash();
        }
        Ok(())
    }

    pub(super) fn remove(&mut self, event: Event) {
        if self.set.remove(&event) {
            self.hash ^= event.hash();
        }
    }

    /// A hash in which the events up to `floor` count only as that number.
    pub(super) fn hash_with_floor(&self, floor: Version) -> u128 {
        let floor_hash = if floor == Version::ZERO { 0 } else { Event::lowest(floor).hash() };
        self.up_to(floor).fold(self.hash ^ floor_hash, |hash, event| hash ^ event.hash())
    }

    /// The version of the highest event that `other` lacks, or zero.
    pub(super) fn highest_beyond(&self, other: &Self) -> Version {
        if self.hash == other.hash {
            return Version::ZERO;
        }
        let lacked = self.set.iter().rev().find(|event| !other.set.contains(event));
        lacked.map_or(Version::ZERO, |event| event.below)
    }

    pub(super) fn highest(&self) -> Version {
        self.set.last().map_or(Version::ZERO, |event| event.below)
    }

    /// The events from `version` up.
    pub(crate) fn from(&self, version: Version) -> impl Iterator<Item = Event> + '_ {
        self.set.range(Event::lowest(version)..).copied()
    }

    /// The events up to `version`, and at it.
    pub(super) fn up_to(&self, version: Version) -> impl Iterator<Item = Event> + '_ {
        self.set.iter().copied().take_while(move |event| event.below <= version)
    }

    /// The events below `version`.
    pub(crate) fn under(&self, version: Version) -> Self {
        let mut rest = self.clone();
        self.from(version).for_each(|event| rest.remove(event));
        rest
    }

    fn prefix_hash(&self, below: Version) -> PrefixHash {
        let hash = self.from(below).fold(self.hash, |hash, event| hash ^ event.hash());
        PrefixHash { below, hash: (hash as u64).to_le_bytes() }
    }

    /// Hashes that leave out none of the events, then the newest 8, 64, 512 and 4,096.
    pub(crate) fn prefix_hashes(&self) -> Vec<PrefixHash> {
        let cuts = [8, 64, 512, 4096].into_iter().filter(|&count| count < self.set.len());
        let cuts = cuts.filter_map(|count| Some(self.set.iter().nth_back(count - 1)?.below));
        let all = self.set.last().map(|event| event.below.next());
        all.into_iter().chain(cuts).map(|below| self.prefix_hash(below)).collect()
    }

    /// The highest version below which these events are the same as those that were hashed.
    pub(crate) fn shared_below(&self, theirs: &[PrefixHash]) -> Version {
        let shared = theirs.iter().take(8).find(|hash| self.prefix_hash(hash.below) == **hash);
        shared.map_or(Version::ZERO, |hash| hash.below)
    }
}
