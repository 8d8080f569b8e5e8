//! What the planner knows, and the costs that all strategies share.

use std::ops::Add;

use super::Line;
use crate::error::Side;
use crate::sync::judge::Both;

/// What the steps of a sync take, in nanoseconds. These and the strategies' own constants are
/// fitted to the table of `scripts/bench calibration`.
pub(in crate::sync) mod nanos {
    /// Reading the next row of the index, and hashing it.
    pub(in crate::sync) const SCAN: f64 = 140.0;
    /// Finding one position in the index.
    pub(in crate::sync) const SEEK: f64 = 700.0;
    /// Passing over a row between two positions that lie too close for a seek.
    pub(in crate::sync) const PASS: f64 = 70.0;
    /// Keeping an entry in memory, and sorting it.
    pub(in crate::sync) const KEEP: f64 = 200.0;
    /// Encoding, decoding and judging one offer.
    pub(in crate::sync) const OFFER: f64 = 100.0;
    /// By how much work speeds up when it is spread over threads.
    pub(in crate::sync) const THREADS: f64 = 1.7;
}

/// The entries that a pass may be expected to set aside, with room for a poor estimate.
const MOST_LOAD: f64 = 220_000.0;
const MOST_PASSES: f64 = 256.0;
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
    pub line: Line,
}

#[derive(Clone, Copy, Debug, Default)]
pub(in crate::sync) struct Cost {
    /// Those of discovery.
    pub bytes: f64,
    /// The bytes of the keys and stamps that are offered.
    pub offered: f64,
    pub round_trips: f64,
    /// The work on both sides, as far as nothing else happens meanwhile.
    pub nanos: f64,
    /// How many entries a side must hold in memory.
    pub load: f64,
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            bytes: self.bytes + other.bytes,
            offered: self.offered + other.offered,
            round_trips: self.round_trips + other.round_trips,
            nanos: self.nanos + other.nanos,
            load: self.load.max(other.load),
        }
    }
}

impl Cost {
    /// The passes that it takes to keep the load in memory.
    pub(in crate::sync) fn passes(&self) -> u32 {
        if self.load <= MOST_LOAD {
            return 1;
        }
        // The parts have estimates of their own, which should not call for another cut.
        (1.3 * self.load / MOST_LOAD).ceil().min(MOST_PASSES) as u32
    }

    /// Of the responder's offering so many entries.
    pub(in crate::sync) fn of_offers(count: f64) -> Self {
        Self { offered: count * OFFER_BYTES, nanos: count * nanos::OFFER, ..Self::default() }
    }

    /// Of finding the entries at `positions` in an index of `entries`.
    pub(in crate::sync) fn of_lookups(positions: f64, entries: f64) -> Self {
        let nanos = (positions * nanos::SEEK).min(entries * nanos::PASS)
            + positions.min(entries) * nanos::KEEP;
        Self { nanos, ..Self::default() }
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

    /// How much longer than `bytes` take to travel it takes to make and use them, if one side
    /// makes them in `nanos` while the other uses them as quickly.
    pub(in crate::sync) fn beyond_sending(&self, nanos: f64, bytes: f64) -> f64 {
        let sending = self.line.nanos(&Cost { bytes, ..Cost::default() });
        // The first part is made, and the last one used, while nothing else happens.
        (nanos - sending).max(0.0) + 0.15 * nanos
    }

    /// What follows any strategy that names the differing positions one by one.
    pub(in crate::sync) fn comparing(&self) -> Cost {
        let differences = self.differences as f64;
        Cost { load: differences, ..Cost::of_offers(self.only(Side::Peer)) }
            + Cost::of_lookups(differences, self.entries(Side::Local))
            + Cost::of_lookups(differences, self.entries(Side::Peer))
    }
}
