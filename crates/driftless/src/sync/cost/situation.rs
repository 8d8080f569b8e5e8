//! What the planner knows of a pass.

use super::link::LinkSpeed;
use super::price::{Cost, nanos};
use crate::backend::ReadTimes;
use crate::side::{Both, Side};

/// Discovery is promised to stay under 9 bytes for each entry of the two sides, plus 1,000.
/// These leave room for a poor estimate, and for the messages around a strategy.
const MAX_BYTES_AN_ENTRY: f64 = 6.0;
const FREE_BYTES: f64 = 200.0;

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
    pub speed: LinkSpeed,
    /// Those of this side's engine, which the peer's is taken to be like.
    pub reads: ReadTimes,
}

impl Situation {
    pub(in crate::sync) fn entries(&self, side: Side) -> f64 {
        self.entries.on(side) as f64
    }

    pub(in crate::sync) fn all_entries(&self) -> f64 {
        self.entries(Side::Local) + self.entries(Side::Peer)
    }

    /// The most that a strategy may be expected to send.
    pub(in crate::sync) fn most_bytes(&self) -> f64 {
        FREE_BYTES + MAX_BYTES_AN_ENTRY * self.all_entries()
    }

    /// How many of the differences are entries of `side`.
    pub(in crate::sync) fn only(&self, side: Side) -> f64 {
        ((self.differences as f64 + self.entries(side) - self.entries(side.other())) / 2.0).max(0.0)
    }

    /// How much longer than `bytes` take to travel it takes to make and use them, if one side
    /// makes them in `nanos` while the other uses them as quickly.
    pub(in crate::sync) fn beyond_sending(&self, nanos: f64, bytes: f64) -> f64 {
        let sending = self.speed.nanos(&Cost { bytes, ..Cost::default() });
        // The first part is made, and the last one used, while nothing else happens.
        (nanos - sending).max(0.0) + 0.15 * nanos
    }

    /// The nanoseconds to find one position in the index.
    pub(in crate::sync) fn seek(&self) -> f64 {
        self.reads.seek.as_nanos() as f64
    }

    /// The nanoseconds to read the next row of the index, and hash it.
    pub(in crate::sync) fn scan(&self) -> f64 {
        self.reads.step.as_nanos() as f64 + nanos::HASH
    }

    /// Finding the entries at `positions` in an index of `entries`. Where they lie close together,
    /// the rows between them are passed over instead.
    pub(in crate::sync) fn lookups(&self, positions: f64, entries: f64) -> Cost {
        let nanos = (positions * self.seek()).min(entries * self.reads.step.as_nanos() as f64)
            + positions.min(entries) * nanos::KEEP;
        Cost { nanos, ..Cost::default() }
    }

    /// What follows any strategy that names the differing positions one by one.
    pub(in crate::sync) fn comparing(&self) -> Cost {
        let differences = self.differences as f64;
        Cost { load: differences, ..Cost::of_offers(self.only(Side::Peer)) }
            + self.lookups(differences, self.entries(Side::Local))
            + self.lookups(differences, self.entries(Side::Peer))
    }
}
