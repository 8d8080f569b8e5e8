//! A collection's hybrid logical clock. It never goes back, so a local write beats every
//! record that the replica has held, whatever the system's clock does. Where the caller gives
//! the versions, it only remembers the highest.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::{Store, Tracked};
use crate::error::{Error, Result, Side};
use crate::record::{Mode, Version};

#[derive(Default)]
pub(crate) struct Clock {
    highest: AtomicU64,
    /// The highest version that a peer sent or may have taken. A rewind stays above it.
    received: AtomicU64,
}

impl Clock {
    pub(crate) fn highest(&self) -> Version {
        Version::new(self.highest.load(SeqCst))
    }

    pub(super) fn received(&self) -> Version {
        Version::new(self.received.load(SeqCst))
    }

    pub(super) fn tick(&self, now: Version) -> Version {
        let next = |last: u64| now.max(Version::new(last).next());
        let (Ok(last) | Err(last)) =
            self.highest.fetch_update(SeqCst, SeqCst, |last| Some(next(last).get()));
        next(last)
    }

    pub(crate) fn observe(&self, version: Version) {
        self.highest.fetch_max(version.get(), SeqCst);
    }

    pub(crate) fn receive(&self, version: Version) {
        self.observe(version);
        self.received.fetch_max(version.get(), SeqCst);
    }

    /// Notes that a peer has found this clock credible, and so may take any version so far.
    pub(crate) fn note_accepted(&self) {
        self.received.fetch_max(self.highest.load(SeqCst), SeqCst);
    }

    pub(super) fn reset(&self, version: Version) {
        self.highest.store(version.get(), SeqCst);
        self.received.fetch_min(version.get(), SeqCst);
    }
}

impl Store {
    pub(crate) fn now(&self) -> Version {
        Version::at(self.options.now())
    }

    /// The version of a new local write that must beat `above`. Take it under the key's lock,
    /// so that writes to one key commit in the order of their versions.
    pub(crate) fn next_version(&self, tracked: &Tracked, above: Version) -> Version {
        match tracked.mode() {
            Mode::Versioned => tracked.clock.tick(self.now().max(above.next())),
            Mode::CallerVersioned => above.next_allowed(),
            Mode::Content => Version::ZERO,
        }
    }

    /// Fails if a peer's version lies too far in this replica's future.
    pub(crate) fn check_skew(&self, tracked: &Tracked, version: Version) -> Result<()> {
        // Our own versions count as the present, so that a clock that jumped back stops nothing.
        let skew = version.since(self.now().max(tracked.clock.highest()));
        if tracked.mode() == Mode::Versioned && skew > self.options.max_clock_skew {
            let collection = tracked.name.clone();
            return Err(Error::ClockSkew { collection, ahead: Side::Peer, skew });
        }
        Ok(())
    }
}
