//! The link between two replicas, as the planner sees it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::price::Cost;

/// The kind of link for which the planner prices the strategies. On `Wan` and `Slow`, records are
/// also compressed.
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

/// What a sync knows of its link's round trip.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::sync) struct RoundTrip {
    /// The quickest, less the time that the peer was busy.
    measured: Option<Duration>,
    /// The least of what earlier syncs measured, and of waits that include the peer's work.
    guessed: Option<Duration>,
}

impl RoundTrip {
    pub(in crate::sync) fn measure(&mut self, time: Duration) {
        self.measured = Some(self.measured.map_or(time, |quickest| quickest.min(time)));
    }

    /// Notes that it is probably no longer than this.
    pub(in crate::sync) fn bound(&mut self, time: Duration) {
        self.guessed = Some(self.guessed.map_or(time, |least| least.min(time)));
    }

    pub(in crate::sync) fn known(self) -> Option<Duration> {
        self.measured.or(self.guessed)
    }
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

    /// Whether compressing records takes less time than it saves.
    pub(in crate::sync) fn repays_compression(self) -> bool {
        self.bits_per_second < 200e6
    }

    pub(in crate::sync) fn is_slow(self) -> bool {
        self.bits_per_second < 1e6
    }

    /// The most that a sketch may spend to spare a round trip. It keeps discovery under 16 bytes
    /// a difference on a slow link and under 32 on any, with room for the estimate's error.
    pub(in crate::sync) fn bytes_a_difference(self) -> f64 {
        if self.is_slow() { 14.5 } else { 29.0 }
    }
}
