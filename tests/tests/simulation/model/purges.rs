//! What the purges of one collection, on any replica, allow a sync to do.
//!
//! A record may be called stale only if some replica purged a later tombstone at a time when it
//! had missed the record. Which replicas have heard of that purge is not the model's concern.

use std::collections::BTreeMap;

use driftless::Version;

use super::record::Record;
use crate::history::Key;

#[derive(Clone, Hash)]
struct Purge {
    /// Just above the latest tombstone that it removed.
    below: Version,
    /// The versions of the values that its replica held. It had missed none up to these.
    held: BTreeMap<Key, Version>,
}

#[derive(Clone, Default, Hash)]
pub(super) struct Purges(Vec<Purge>);

impl Purges {
    pub(super) fn note(&mut self, below: Version, records: &BTreeMap<Key, Record>) {
        let live = records.iter().filter(|(_, record)| record.is_live());
        let held = live.map(|(&key, record)| (key, record.row.version)).collect();
        self.0.push(Purge { below, held });
    }

    /// No tombstone from this version up has been purged anywhere.
    pub(super) fn reach(&self) -> Version {
        self.0.iter().map(|purge| purge.below).max().unwrap_or_default()
    }

    pub(super) fn may_be_stale(&self, key: Key, version: Version) -> bool {
        let missed = |purge: &Purge| purge.held.get(&key).is_none_or(|&held| held < version);
        self.0.iter().any(|purge| version < purge.below && missed(purge))
    }

    /// A replica that loses a value, with no recent tombstone to show for it, has as good as
    /// missed it.
    pub(super) fn note_change(&mut self, key: Key, old: Option<&Record>, new: Option<&Record>) {
        let is_lost = new.is_none_or(|new| !new.is_live() && new.row.version < self.reach());
        if old.is_some_and(Record::is_live) && is_lost {
            self.doubt(|other| other == key);
        }
    }

    /// Takes it that every purge missed the values of some keys.
    pub(super) fn doubt(&mut self, is_meant: impl Fn(Key) -> bool) {
        self.0.iter_mut().for_each(|purge| purge.held.retain(|&key, _| !is_meant(key)));
    }
}
