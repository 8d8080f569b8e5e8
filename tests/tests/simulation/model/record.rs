//! Records, and which of two wins.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use driftless::{Mode, Version};

use crate::history::{Key, Value};

/// The versions that a clock has for one millisecond.
pub(super) const MILLISECOND: u64 = 1 << 16;

/// What a reader finds for a key that has a value or a tombstone.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Row {
    pub value: Option<Value>,
    pub version: Version,
    /// The row was changed behind the replica's back. `value` is what it was before.
    pub is_rotten: bool,
}

pub(crate) type Rows = BTreeMap<Key, Row>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct WriteId(pub u16);

/// Who gave a record its version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Label {
    Writer,
    Kept,
    Preferred,
}

/// A row, with what no reader can see of it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Record {
    pub row: Row,
    pub write: WriteId,
    /// This write, and those that it followed. Only a replica's clock promises such an order.
    pub past: BTreeSet<WriteId>,
    /// If it has no version of its own, when its replica may have thought that it was adopted.
    pub adopted: Option<Range<Version>>,
    pub label: Label,
}

/// What may happen when two records of a key meet. If nothing may, they are the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Meets {
    pub wins: bool,
    pub loses: bool,
    pub conflicts: bool,
}

impl Meets {
    pub(super) const WINS: Self = Self { wins: true, loses: false, conflicts: false };
    pub(super) const CONFLICTS: Self = Self { wins: false, loses: false, conflicts: true };

    fn by(order: Ordering) -> Self {
        Self { wins: order.is_gt(), loses: order.is_lt(), conflicts: false }
    }
}

impl Record {
    pub(super) fn is_live(&self) -> bool {
        self.row.value.is_some()
    }

    pub(super) fn follows(&self, other: &Self) -> bool {
        self.write != other.write && self.past.contains(&other.write)
    }

    /// It was written no later than this.
    pub(super) fn latest(&self) -> Version {
        self.adopted.as_ref().map_or(self.row.version, |times| times.end)
    }

    pub(super) fn meets(&self, other: &Self, mode: Mode) -> Meets {
        let versions = self.row.version.cmp(&other.row.version);
        match (&self.adopted, &other.adopted) {
            _ if self.row.value == other.row.value => Meets::by(versions),
            _ if mode == Mode::Content => Meets::CONFLICTS,
            (Some(_), Some(_)) => Meets::CONFLICTS,
            (Some(_), None) => {
                let turned = other.meets(self, mode);
                Meets { wins: turned.loses, loses: turned.wins, ..turned }
            }
            // The caller's versions are not times, so any of them beats an adopted row.
            (None, Some(_)) if mode == Mode::CallerVersioned || self.follows(other) => Meets::WINS,
            // An adopted row may have been written at any time before its adoption.
            (None, Some(times)) => Meets {
                wins: self.row.version >= times.start || self.label == Label::Preferred,
                loses: false,
                conflicts: self.row.version < times.end,
            },
            (None, None) => match versions.then(other.is_live().cmp(&self.is_live())) {
                // Two values of one version are ranked by their hashes.
                Ordering::Equal => Meets { wins: true, loses: true, conflicts: false },
                order => Meets::by(order),
            },
        }
    }
}
