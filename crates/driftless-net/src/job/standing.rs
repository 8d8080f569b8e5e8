//! What the job remembers of a peer, and what follows for the next round.

use std::time::Instant;

use driftless::Report;

use super::Schedule;

/// About the size of a profile. A peer whose whole sync cost less is not worth one.
const PROFILE_BYTES: u64 = 16 << 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct Standing {
    /// Failures in a row.
    pub(super) failures: u32,
    /// When a sync last proved it equal, or else when the job began.
    pub(super) equal_at: Instant,
    /// It is new, has been away, or differed much last time.
    pub(super) worth_probing: bool,
    pub(super) being_probed: bool,
    retry_at: Instant,
}

impl Standing {
    pub(super) fn new(now: Instant) -> Self {
        Self { failures: 0, equal_at: now, worth_probing: true, being_probed: false, retry_at: now }
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        !self.being_probed && self.retry_at <= now
    }

    /// `began` is the moment that a sync's proof speaks of.
    pub(super) fn synced(&mut self, report: &Report, began: Instant) {
        self.failures = 0;
        self.worth_probing = report.bytes_sent() + report.bytes_received() > PROFILE_BYTES;
        if report.in_sync() {
            self.equal_at = began;
        }
    }

    /// Returns when it will be tried again.
    pub(super) fn failed(&mut self, schedule: &Schedule, now: Instant) -> Instant {
        self.failures = self.failures.saturating_add(1);
        self.worth_probing = true;
        self.retry_at = now + schedule.delay(self.failures);
        self.retry_at
    }
}
