//! The replica's idea of the present.
//!
//! It hears each peer's clock in a sync. So a write that follows a sync is later than all that
//! the peer held then, also in a collection of which no record moved.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

use crate::error::Result;
use crate::record::Version;
use crate::store::disk::{Disk, Meta, MetaRow};
use crate::store::options::ReplicaOptions;

pub(crate) struct ReplicaClock {
    options: ReplicaOptions,
    /// The highest clock that a peer has announced.
    heard: AtomicU64,
    /// Keeps the writes of that row in the order of their values.
    saving: Mutex<()>,
    disk: Arc<Disk>,
}

impl ReplicaClock {
    pub(crate) fn load(disk: &Arc<Disk>, options: &ReplicaOptions) -> Result<Self> {
        let heard = disk.meta_number(Meta::PeerClock)?.flatten().unwrap_or_default().into();
        Ok(Self { options: options.clone(), heard, saving: Mutex::new(()), disk: Arc::clone(disk) })
    }

    pub(crate) fn system_time(&self) -> SystemTime {
        self.options.now()
    }

    /// The system's time, as a version.
    pub(crate) fn now(&self) -> Version {
        Version::at(self.system_time())
    }

    pub(super) fn max_skew(&self) -> Duration {
        self.options.max_clock_skew
    }

    fn heard(&self) -> Version {
        Version::new(self.heard.load(SeqCst))
    }

    /// The highest version that does not count as the future at `now`.
    pub(crate) fn latest_credible(&self, now: Version) -> Version {
        now.after(self.max_skew().saturating_add(Duration::from_millis(1))).previous()
    }

    pub(crate) fn is_credible(&self, version: Version) -> bool {
        version <= self.latest_credible(self.now())
    }

    /// The system's time, or just after a peer's clock if that is ahead.
    #[inline]
    pub(crate) fn present(&self) -> Version {
        let (now, heard) = (self.now(), self.heard());
        // What was heard while the system's clock was wrong is void once that is corrected.
        if heard >= now && heard <= self.latest_credible(now) { heard.marked().next() } else { now }
    }

    /// What a peer is to hear, given the highest version of each collection that has times.
    pub(crate) fn announce(&self, highest: impl Iterator<Item = Version>) -> Version {
        let (limit, heard) = (self.latest_credible(self.now()), self.heard());
        let clocks = highest.flat_map(|highest| [highest, heard]);
        clocks.filter(|&clock| clock <= limit).max().unwrap_or_default()
    }

    /// Makes every later write later than a peer's clock, unless that lies in the future.
    pub(crate) fn hear(&self, theirs: Version) -> Result<()> {
        let _saving = self.saving.lock();
        let (now, before) = (self.now(), self.heard());
        let limit = self.latest_credible(now);
        if theirs > limit || (theirs <= before && before <= limit) {
            return Ok(());
        }
        self.heard.store(theirs.get(), SeqCst);
        if theirs < now {
            // The system's clock will remember it.
            return Ok(());
        }
        let body = theirs.get().to_le_bytes().to_vec();
        self.disk.write_meta(&[MetaRow::put(Meta::PeerClock.key(), body)])?;
        self.disk.engine.flush()
    }
}
