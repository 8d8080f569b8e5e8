//! The host's own writes, at a steady rate.

use std::thread;
use std::time::{Duration, Instant};

use driftless::Collection;
use driftless_benches::Outcome;
use driftless_tests::Sample;
use serde::{Deserialize, Serialize};

pub(crate) const PUTS_PER_SECOND: u32 = 2000;

/// The keys that it writes over and over, none of which a peer brings.
const KEYS: std::ops::Range<u64> = 1 << 50..(1 << 50) + 1000;

#[derive(Serialize, Deserialize)]
pub(crate) struct Latencies {
    pub(crate) median: Duration,
    pub(crate) p99: Duration,
    pub(crate) longest: Duration,
}

/// A put's latency includes its wait behind earlier ones, or a long stall would count only once.
/// That wait is computed, which leaves out how late this thread happens to wake.
pub(crate) fn write(samples: &Collection, duration: Duration) -> Outcome<Latencies> {
    let period = Duration::from_secs(1) / PUTS_PER_SECOND;
    let (began, mut wait, mut latencies) = (Instant::now(), Duration::ZERO, Vec::new());
    let times = (0..).map(|put| period * put).take_while(|&due| due < duration);
    for (due, Sample { key, value }) in times.zip(KEYS.cycle().map(Sample::new)) {
        thread::sleep(due.saturating_sub(began.elapsed()));
        let put = Instant::now();
        samples.put(key, value)?;
        let latency = wait + put.elapsed();
        latencies.push(latency);
        wait = latency.saturating_sub(period);
    }
    latencies.sort_unstable();
    let at = |percent| latencies[(latencies.len() - 1) * percent / 100];
    Ok(Latencies { median: at(50), p99: at(99), longest: at(100) })
}
