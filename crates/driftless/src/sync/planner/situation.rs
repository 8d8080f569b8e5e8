//! What the planner knows, and the costs that all strategies share.

use std::ops::Add;

use crate::error::Side;
use crate::sync::judge::Both;

/// What the steps of a sync take, in nanoseconds.
pub(in crate::sync) mod nanos {
    /// Reading the next row of the index, and hashing it.
    pub(in crate::sync) const SCAN: f64 = 250.0;
    /// Finding one position in the index.
    pub(in crate::sync) const SEEK: f64 = 2000.0;
    /// Encoding, decoding and judging one offer.
    pub(in crate::sync) const OFFER: f64 = 200.0;
}

/// A key of 16 bytes with its stamp.
const OFFER_BYTES: f64 = 42.0;

/// What the initiator knows of a pass before it picks a strategy.
#[derive(Clone, Copy, Debug)]
pub(in crate::sync) struct Situation {
    /// An estimate, which is consistent with `entries`.
    pub differences: u64,
    /// Each side's records and tombstones.
    pub entries: Both<u64>,
    /// How many whole partitions the pass covers. Only those have stored sketches.
    pub partitions: u32,
    /// The only side whose records need finding, if there is one.
    pub sole_sender: Option<Side>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(in crate::sync) struct Cost {
    pub bytes: f64,
    pub round_trips: f64,
    /// The work on both sides, which take turns.
    pub nanos: f64,
    /// How many entries a side must hold in memory.
    pub load: f64,
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            bytes: self.bytes + other.bytes,
            round_trips: self.round_trips + other.round_trips,
            nanos: self.nanos + other.nanos,
            load: self.load.max(other.load),
        }
    }
}

impl Cost {
    /// Of the responder's offering so many entries.
    pub(in crate::sync) fn of_offers(count: f64) -> Self {
        Self { bytes: count * OFFER_BYTES, nanos: count * nanos::OFFER, ..Self::default() }
    }

    /// Of finding the entries at `positions` in an index of `entries`.
    pub(in crate::sync) fn of_lookups(positions: f64, entries: f64) -> Self {
        Self { nanos: positions.min(entries) * nanos::SEEK, ..Self::default() }
    }
}

impl Situation {
    pub(in crate::sync) fn entries(&self, side: Side) -> f64 {
        self.entries.on(side) as f64
    }

    pub(in crate::sync) fn all_entries(&self) -> f64 {
        self.entries(Side::Local) + self.entries(Side::Peer)
    }

    /// How many of the differences are entries of `side`.
    pub(in crate::sync) fn only(&self, side: Side) -> f64 {
        ((self.differences as f64 + self.entries(side) - self.entries(side.other())) / 2.0).max(0.0)
    }

    /// What follows any strategy that names the differing positions one by one.
    pub(in crate::sync) fn comparing(&self) -> Cost {
        let differences = self.differences as f64;
        Cost { load: differences, ..Cost::of_offers(self.only(Side::Peer)) }
            + Cost::of_lookups(differences, self.entries(Side::Local))
            + Cost::of_lookups(differences, self.entries(Side::Peer))
    }
}
