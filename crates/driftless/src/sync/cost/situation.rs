//! What the planner knows of a pass.

use super::link::LinkSpeed;
use super::price::Cost;
use crate::side::{Both, Side};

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
        let sending = self.speed.nanos(&Cost { bytes, ..Cost::default() });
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
