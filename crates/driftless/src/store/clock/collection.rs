//! A collection's hybrid logical clock. It never goes back, so a local write beats every
//! record that the replica has held, whatever the system's clock does. Where the caller gives
//! the versions, it only remembers the highest.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use super::replica::ReplicaClock;
use crate::record::{Mode, Version};

pub(crate) struct CollectionClock {
    pub replica: Arc<ReplicaClock>,
    mode: Mode,
    highest: AtomicU64,
    /// The highest version that a peer sent or may have taken. A rewind stays above it.
    received: AtomicU64,
}

impl CollectionClock {
    pub(crate) fn new(replica: &Arc<ReplicaClock>, mode: Mode) -> Self {
        Self { replica: Arc::clone(replica), mode, highest: 0.into(), received: 0.into() }
    }

    pub(crate) fn highest(&self) -> Version {
        Version::new(self.highest.load(SeqCst))
    }

    pub(crate) fn received(&self) -> Version {
        Version::new(self.received.load(SeqCst))
    }

    /// A version that is no earlier than `now`, and above all that came before.
    pub(crate) fn tick(&self, now: Version) -> Version {
        // A version that has travelled may be marked as preferred, and must still lose to this.
        let now = now.max(self.received().marked());
        let next = |last: u64| now.max(Version::new(last).next()).unmarked();
        let (Ok(last) | Err(last)) =
            self.highest.fetch_update(SeqCst, SeqCst, |last| Some(next(last).get()));
        next(last)
    }

    /// The version of a new local write that must beat `above`. Take it under the key's lock,
    /// so that writes to one key commit in the order of their versions.
    pub(crate) fn next_version(&self, above: Version) -> Version {
        match self.mode {
            Mode::Versioned => self.tick(self.replica.present().max(above.next())),
            Mode::CallerVersioned => above.next_allowed(),
            Mode::Content => Version::ZERO,
        }
    }

    /// The time for rows that are adopted now: below every version that is given from now on.
    /// The caller's versions are not times, so any of them beats an adopted row.
    pub(crate) fn adoption_time(&self) -> Version {
        if self.mode != Mode::Versioned {
            return Version::ZERO;
        }
        let time = self.replica.present().previous().marked();
        self.observe(time);
        time
    }

    /// How far a peer's version lies in this replica's future, if that is too far.
    pub(crate) fn excess_skew(&self, version: Version) -> Option<Duration> {
        // Our own versions count as the present, so that a clock that jumped back stops nothing.
        let skew = version.since(self.replica.now().max(self.highest()));
        (self.mode == Mode::Versioned && skew > self.replica.max_skew()).then_some(skew)
    }

    pub(crate) fn observe(&self, version: Version) {
        self.highest.fetch_max(version.get(), SeqCst);
    }

    pub(crate) fn receive(&self, version: Version) {
        self.observe(version);
        self.received.fetch_max(version.get(), SeqCst);
    }

    /// Only a rewind may set the clock back.
    pub(crate) fn reset(&self, version: Version) {
        self.highest.store(version.get(), SeqCst);
        self.received.fetch_min(version.get(), SeqCst);
    }
}
