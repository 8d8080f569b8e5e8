//! What a piece of a sync costs.

use std::ops::Add;

/// What the steps of a sync take, in nanoseconds. These, the strategies' own constants and each
/// engine's [`ReadTimes`](crate::backend::ReadTimes) are fitted to the table of `scripts/bench calibration`.
pub(in crate::sync) mod nanos {
    /// Hashing a row of the index.
    pub(in crate::sync) const HASH: f64 = 70.0;
    /// Keeping an entry in memory, and sorting it.
    pub(in crate::sync) const KEEP: f64 = 200.0;
    /// Encoding, decoding and judging one offer.
    pub(in crate::sync) const OFFER: f64 = 100.0;
    /// By how much work speeds up when it is spread over threads.
    pub(in crate::sync) const THREADS: f64 = 1.7;
}

/// The entries that a pass may be expected to set aside, with room for a poor estimate.
const MAX_LOAD: f64 = 220_000.0;
const MAX_PASSES: f64 = 256.0;
/// A key of 16 bytes with its stamp.
const OFFER_BYTES: f64 = 42.0;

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
        if self.load <= MAX_LOAD {
            return 1;
        }
        // The parts have estimates of their own, which should not call for another cut.
        (1.3 * self.load / MAX_LOAD).ceil().min(MAX_PASSES) as u32
    }

    /// Of the responder's offering so many entries.
    pub(in crate::sync) fn of_offers(count: f64) -> Self {
        Self { offered: count * OFFER_BYTES, nanos: count * nanos::OFFER, ..Self::default() }
    }
}
