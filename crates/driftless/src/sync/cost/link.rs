//! The link between two replicas, as the planner sees it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::price::Cost;

/// The kind of link for which the planner prices the strategies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Link {
    /// Judged by the sync's quickest round trip so far: `Lan` under 5 ms, `Wan` under 150 ms,
    /// and otherwise `Slow`.
    #[default]
    Auto,
    /// 1 Gbit/s, and 0.5 ms a round trip.
    Lan,
    /// 50 Mbit/s, and 50 ms.
    Wan,
    /// 256 kbit/s, and 300 ms.
    Slow,
}

#[derive(Clone, Copy, Debug)]
pub(in crate::sync) struct LinkSpeed {
    bits_per_second: f64,
    round_trip: Duration,
}

impl Link {
    pub(in crate::sync) fn speed(self, measured: Duration) -> LinkSpeed {
        let speed = |bits_per_second, micros| LinkSpeed {
            bits_per_second,
            round_trip: Duration::from_micros(micros),
        };
        match (self, measured.as_millis()) {
            // Below a few milliseconds, the measure is mostly the scheduler's noise.
            (Self::Lan, _) | (Self::Auto, ..5) => speed(1e9, 500),
            (Self::Wan, _) => speed(50e6, 50_000),
            (Self::Slow, _) => speed(256e3, 300_000),
            (Self::Auto, ..150) => LinkSpeed { round_trip: measured, ..Self::Wan.speed(measured) },
            (Self::Auto, _) => LinkSpeed { round_trip: measured, ..Self::Slow.speed(measured) },
        }
    }
}

impl LinkSpeed {
    pub(in crate::sync) fn nanos(self, cost: &Cost) -> f64 {
        let sending = 8.0 * (cost.bytes + cost.offered) / self.bits_per_second;
        cost.nanos + 1e9 * (sending + cost.round_trips * self.round_trip.as_secs_f64())
    }

    /// The most that a sketch may spend to spare a round trip. It keeps discovery under 16 bytes
    /// a difference on a slow link and under 32 on any, with room for the estimate's error.
    pub(in crate::sync) fn bytes_a_difference(self) -> f64 {
        if self.bits_per_second < 1e6 { 14.5 } else { 29.0 }
    }
}
