//! What the replicas may hold, given the writes that were made. It knows nothing of digests or
//! purges: a key's last write wins.

use std::collections::{BTreeMap, BTreeSet};

use driftless::{Collection, Version};

pub(super) type Key = Vec<u8>;

/// The order of writes to a key. A delete beats a put of the same version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    pub version: Version,
    pub deletes: bool,
}

#[derive(Debug)]
struct Write {
    rank: Rank,
    value: Option<Vec<u8>>,
    fate: Fate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fate {
    /// The node that took it has not flushed since.
    Unflushed(usize),
    Durable,
    /// That node lost power first.
    Unknown,
}

/// The latest write to each key that a node has shown since it last lost power.
pub(super) type Seen = BTreeMap<Key, Rank>;

#[derive(Default)]
pub(super) struct Model {
    writes: BTreeMap<Key, Vec<Write>>,
    /// Keys that a sync named as stale, and that the operator may therefore have dropped.
    pub stale: BTreeSet<Key>,
}

impl Model {
    pub(super) fn wrote(&mut self, node: usize, key: &Key, value: Option<Vec<u8>>, at: Version) {
        let rank = Rank { version: at, deletes: value.is_none() };
        let write = Write { rank, value, fate: Fate::Unflushed(node) };
        self.writes.entry(key.clone()).or_default().push(write);
    }

    pub(super) fn flushed(&mut self, node: usize) {
        self.decide(node, Fate::Durable);
    }

    pub(super) fn lost_power(&mut self, node: usize) {
        self.decide(node, Fate::Unknown);
    }

    fn decide(&mut self, node: usize, fate: Fate) {
        let writes = self.writes.values_mut().flatten();
        writes.filter(|write| write.fate == Fate::Unflushed(node)).for_each(|w| w.fate = fate);
    }

    /// The write that a node holds for a key. It must be one that was made.
    fn held(&self, users: &Collection, key: &Key) -> Option<Rank> {
        let (version, value) = (users.version(key).unwrap(), users.get(key).unwrap());
        let is_held = |write: &&Write| Some(write.rank.version) == version && write.value == value;
        let held = self.writes[key].iter().find(is_held).map(|write| write.rank);
        assert!(
            held.is_some() || (version, &value) == (None, &None),
            "{} holds {value:?} at {version:?}, which nobody wrote",
            key.escape_ascii()
        );
        held
    }

    /// Checks that no value of a node has gone back, or vanished without a word.
    pub(super) fn check_progress(&self, users: &Collection, seen: &mut Seen, purged: Version) {
        for (key, writes) in &self.writes {
            let (name, before) = (key.escape_ascii(), seen.get(key).copied());
            let Some(held) = self.held(users, key) else {
                // A tombstone may have come and been purged since we last looked.
                let is_purged = |rank: Rank| rank.deletes && rank.version < purged;
                let explains = |write: &Write| Some(write.rank) >= before && is_purged(write.rank);
                assert!(
                    before.is_none() || writes.iter().any(explains) || self.stale.contains(key),
                    "{name} was {before:?}, and vanished"
                );
                continue;
            };
            assert!(
                held.deletes || Some(held) >= before,
                "{name} was {before:?}, and went back to {held:?}"
            );
            seen.insert(key.clone(), before.map_or(held, |before| before.max(held)));
        }
    }

    /// Checks what all nodes agree on in the end.
    pub(super) fn check_outcome(&self, users: &Collection) {
        for (key, writes) in &self.writes {
            let durable = writes.iter().filter(|write| write.fate != Fate::Unknown);
            let (name, due) = (key.escape_ascii(), durable.map(|write| write.rank).max());
            let is_right = match self.held(users, key).filter(|held| !held.deletes) {
                Some(held) => Some(held) >= due,
                None => {
                    let deletes = |write: &Write| write.rank.deletes && Some(write.rank) >= due;
                    due.is_none() || writes.iter().any(deletes) || self.stale.contains(key)
                }
            };
            assert!(is_right, "{name} ended as {:?}, after {writes:#?}", self.held(users, key));
        }
    }
}
