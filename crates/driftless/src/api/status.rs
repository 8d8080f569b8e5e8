//! A collection's size and root.

use std::fmt;

use crate::digest::Totals;
use crate::record::Partitions;
use crate::store::Tracked;

/// The 128-bit hash of all of a collection's records and tombstones. It displays as hex.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Root(u128);

impl Root {
    /// The hash, most significant byte first.
    pub fn to_bytes(self) -> [u8; 16] {
        self.0.to_be_bytes()
    }
}

impl fmt::Display for Root {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

/// What [`Collection::status`](crate::Collection::status) found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    totals: Totals,
    needs_verify: bool,
    is_adopting: bool,
}

impl Status {
    pub(super) fn of(tracked: &Tracked) -> Self {
        Self {
            totals: tracked.totals(Partitions::ALL),
            needs_verify: tracked.needs_verify(),
            is_adopting: tracked.is_adopting(),
        }
    }

    /// The keys that have a value, quarantined ones included.
    pub fn records(&self) -> u64 {
        self.totals.records()
    }

    /// The deleted keys that have not been purged.
    pub fn tombstones(&self) -> u64 {
        self.totals.tombstones
    }

    /// The rows that were found damaged, and wait for a peer's copy.
    pub fn quarantined(&self) -> u64 {
        self.totals.quarantined
    }

    /// The root. Replicas of a collection have the same one when they are equal.
    pub fn root(&self) -> Root {
        Root(self.totals.root.value.get())
    }

    /// Whether syncs are refused until it is verified, because its rows may have been changed
    /// without driftless.
    pub fn needs_verify(&self) -> bool {
        self.needs_verify
    }

    /// Whether its adoption is unfinished, so that the counts cover only part of it.
    pub fn is_adopting(&self) -> bool {
        self.is_adopting
    }
}
