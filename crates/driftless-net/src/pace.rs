//! Holds bytes or rows to a rate.

use std::num::NonZeroU64;
use std::time::{Duration, Instant};

/// How much idle time may be made up for. Without any, timers that fire late
/// would hold the rate well below the limit.
const CREDIT: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(crate) struct Pace {
    per_second: NonZeroU64,
    /// When everything spent so far will have been earned.
    earned_at: Instant,
}

impl Pace {
    pub(crate) fn new(per_second: NonZeroU64, now: Instant) -> Self {
        Self { per_second, earned_at: now }
    }

    /// The most to spend at once, so that the other side never sees a long silence.
    pub(crate) fn portion(&self) -> usize {
        usize::try_from(self.per_second.get().div_ceil(10)).unwrap_or(usize::MAX)
    }

    /// Records `amount` as spent, and returns how long to rest.
    pub(crate) fn spend(&mut self, amount: u64, now: Instant) -> Duration {
        let cost = Duration::from_secs_f64(amount as f64 / self.per_second.get() as f64);
        self.earned_at = self.earned_at.max(now.checked_sub(CREDIT).unwrap_or(now)) + cost;
        self.earned_at.saturating_duration_since(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spending_takes_its_time_and_a_long_rest_earns_no_burst() {
        let start = Instant::now();
        let mut pace = Pace::new(NonZeroU64::new(1000).unwrap(), start);
        assert_eq!(pace.spend(500, start), Duration::from_millis(500));
        assert_eq!(pace.spend(500, start), Duration::from_secs(1));
        let later = start + Duration::from_secs(3600);
        assert_eq!(pace.spend(1000, later), Duration::from_secs(1) - CREDIT);
    }
}
