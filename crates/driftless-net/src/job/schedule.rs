//! When to try next: an interval, with jitter, doubled for each failure.

use std::time::Duration;

/// Waits vary by this share either way, so that replicas started together drift apart.
const JITTER: f64 = 0.2;

/// A peer that returns is noticed within this many intervals.
const MAX_DOUBLINGS: u32 = 5;

/// Backing off never makes a wait longer than this.
const MAX_BACKOFF: Duration = Duration::from_secs(600);

/// Longer waits could overflow the clock, and nobody would see them end.
const MAX_INTERVAL: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

/// The waits of a [`Job`](super::Job), for a host that runs a loop of its own.
#[derive(Clone, Debug)]
pub struct Schedule {
    interval: Duration,
}

impl Schedule {
    /// Waits of about `interval`.
    pub fn new(interval: Duration) -> Self {
        Self { interval: interval.clamp(Duration::from_millis(1), MAX_INTERVAL) }
    }

    /// The wait after so many `failures` in a row. It doubles with each, up to 32
    /// intervals or ten minutes, and varies at random by a fifth either way.
    pub fn delay(&self, failures: u32) -> Duration {
        let doubled = self.interval * (1 << failures.min(MAX_DOUBLINGS));
        let delay = doubled.min(MAX_BACKOFF).max(self.interval);
        delay.mul_f64(1.0 + JITTER * (2.0 * fastrand::f64() - 1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_vary_and_double_up_to_a_cap() {
        fastrand::seed(1);
        let cases = [(10, 0, 10.0), (10, 1, 20.0), (10, 3, 80.0), (10, u32::MAX, 320.0)];
        for (interval, failures, mean) in cases.into_iter().chain([(60, 9, 600.0), (900, 9, 900.0)])
        {
            let schedule = Schedule::new(Duration::from_secs(interval));
            let shares: Vec<f64> =
                (0..200).map(|_| schedule.delay(failures).as_secs_f64() / mean).collect();
            assert!(
                shares.iter().all(|share| (0.8..=1.2).contains(share)),
                "{interval} {failures}"
            );
            assert!(shares.iter().any(|&s| s < 0.85) && shares.iter().any(|&s| s > 1.15));
        }
    }

    #[test]
    fn no_interval_spins_or_overflows() {
        assert!(!Schedule::new(Duration::ZERO).delay(0).is_zero());
        assert!(
            std::time::Instant::now().checked_add(Schedule::new(Duration::MAX).delay(9)).is_some()
        );
    }
}
