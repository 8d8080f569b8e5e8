//! A collection's hybrid logical clock. It never goes back, so a local write beats every
//! record that the replica has held, whatever the system's clock does. Where the caller gives
//! the versions, it only remembers the highest.
//!
//! The store also hears each peer's clock in a sync. So a write that follows a sync is later
//! than all that the peer held then, also in a collection of which no record moved.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;

use super::rows::{Meta, MetaRow};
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
        // A version that has travelled may be marked as preferred, and must still lose to this.
        let now = now.max(self.received().marked());
        let next = |last: u64| now.max(Version::new(last).next()).unmarked();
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

    pub(super) fn reset(&self, version: Version) {
        self.highest.store(version.get(), SeqCst);
        self.received.fetch_min(version.get(), SeqCst);
    }
}

/// The highest clock that a peer has announced.
#[derive(Default)]
pub(super) struct PeerClock {
    highest: AtomicU64,
    /// Keeps the rows in the order of their values.
    saving: Mutex<()>,
}

impl Store {
    /// The system's time.
    pub(crate) fn now(&self) -> Version {
        Version::at(self.options.now())
    }

    /// The highest version that does not count as the future at `now`.
    pub(super) fn latest_credible(&self, now: Version) -> Version {
        now.after(self.options.max_clock_skew.saturating_add(Duration::from_millis(1))).previous()
    }

    pub(crate) fn is_credible(&self, version: Version) -> bool {
        version <= self.latest_credible(self.now())
    }

    /// The system's time, or just after a peer's clock if that is ahead.
    #[inline]
    pub(crate) fn present(&self) -> Version {
        let (now, heard) = (self.now(), Version::new(self.peer_clock.highest.load(SeqCst)));
        // What was heard while the system's clock was wrong is void once that is corrected.
        if heard >= now && heard <= self.latest_credible(now) { heard.marked().next() } else { now }
    }

    /// What a peer is to hear of this replica's clocks.
    pub(crate) fn announced_clock<'a>(&self, of: impl Iterator<Item = &'a Tracked>) -> Version {
        let limit = self.latest_credible(self.now());
        let timed = of.filter(|tracked| tracked.mode() == Mode::Versioned);
        let heard = Version::new(self.peer_clock.highest.load(SeqCst));
        let clocks = timed.flat_map(|tracked| [tracked.clock.highest(), heard]);
        clocks.filter(|&clock| clock <= limit).max().unwrap_or_default()
    }

    /// Makes every later write later than a peer's clock, unless that lies in the future.
    pub(crate) fn hear_clock(&self, theirs: Version) -> Result<()> {
        let _saving = self.peer_clock.saving.lock();
        let (now, before) = (self.now(), Version::new(self.peer_clock.highest.load(SeqCst)));
        let limit = self.latest_credible(now);
        if theirs > limit || (theirs <= before && before <= limit) {
            return Ok(());
        }
        self.peer_clock.highest.store(theirs.get(), SeqCst);
        if theirs < now {
            // The system's clock will remember it.
            return Ok(());
        }
        let body = theirs.get().to_le_bytes().to_vec();
        self.write_meta(&[MetaRow::put(Meta::PeerClock.key(), body)])?;
        self.flush()
    }

    pub(super) fn load_peer_clock(&self) -> Result<()> {
        let heard = self.meta_number(Meta::PeerClock)?.flatten().unwrap_or_default();
        self.peer_clock.highest.store(heard, SeqCst);
        Ok(())
    }

    /// The version of a new local write that must beat `above`. Take it under the key's lock,
    /// so that writes to one key commit in the order of their versions.
    pub(crate) fn next_version(&self, tracked: &Tracked, above: Version) -> Version {
        match tracked.mode() {
            Mode::Versioned => tracked.clock.tick(self.present().max(above.next())),
            Mode::CallerVersioned => above.next_allowed(),
            Mode::Content => Version::ZERO,
        }
    }

    /// The time for rows that are adopted now: below every version that is given from now on.
    /// The caller's versions are not times, so any of them beats an adopted row.
    pub(super) fn adoption_time(&self, tracked: &Tracked) -> Version {
        if tracked.mode() != Mode::Versioned {
            return Version::ZERO;
        }
        let time = self.present().previous().marked();
        tracked.clock.observe(time);
        time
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
