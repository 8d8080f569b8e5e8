//! Followers: replicas whose rows another program writes.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::Mutex;

use super::{Collection, Replica};
use crate::backend::Backend;
use crate::backend::source::{Following, Goal, Source};
use crate::error::{Error, Result};
use crate::record::{Place, Settings};
use crate::store::{
    Beside, Mismatch, MismatchKind, Remedy, ReplicaOptions, Verification, VerifyOptions,
};

/// The rest between two looks at the owner's log.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// The rest after a look that failed.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// So many bytes of keys are looked at again together, since each time costs a catch-up.
const MAX_SUSPECT_BYTES: usize = 8 << 20;

impl Replica {
    /// Opens a *follower*: a replica in content mode that takes no writes, whose rows are those of
    /// `source` and whose digests lie in `own`. To follow RocksDB, use `FollowOptions` of
    /// `driftless-rocksdb` instead.
    ///
    /// `settings` gives a new follower a secret or a scope of keys. This reads nothing yet. A
    /// sync, an estimate, a summary, a verify and a snapshot each [catch up](Self::catch_up) first.
    ///
    /// # Errors
    ///
    /// [`Invalid`](Error::Invalid) if `settings` are not in content mode or are not those of the
    /// follower in `own`, and otherwise as [`open`](Self::open).
    pub fn follow(
        source: impl Source,
        own: impl Backend,
        settings: Option<&Settings>,
    ) -> Result<Self> {
        let source: Arc<dyn Source> = Arc::new(source);
        let options = ReplicaOptions::default().following(Arc::clone(&source), settings.cloned());
        Self::open_with(Beside { source, own }, options)
    }

    /// What it follows, if it is a follower.
    pub fn following(&self) -> Option<Following> {
        self.store().engine().source.as_ref().map(|source| source.describe())
    }

    /// Brings a follower past all that its database's owner has committed. Call it before reading
    /// rows or a status. It does nothing on any other replica.
    ///
    /// # Errors
    ///
    /// [`Backend`](Error::Backend) if the database is gone, damaged or needs its owner's code, and
    /// [`Invalid`](Error::Invalid) if it has a key past the limit. The next call tries again.
    pub fn catch_up(&self) -> Result<()> {
        self.store().catch_up()
    }

    /// [`catch_up`](Self::catch_up), telling `progress` how many rows it has read.
    ///
    /// # Errors
    ///
    /// [`Cancelled`](Error::Cancelled) if `progress` breaks, and the next call resumes. Otherwise
    /// as [`catch_up`](Self::catch_up).
    pub fn catch_up_with(&self, mut progress: impl FnMut(u64) -> ControlFlow<()>) -> Result<()> {
        self.store().follow(Goal::Level, &mut progress).map(drop)
    }

    /// Starts a thread that reads a follower's log as it is written, until the result is dropped.
    /// An owner deletes its logs as it goes, and one that is missed costs a reread.
    ///
    /// # Errors
    ///
    /// [`Invalid`](Error::Invalid) if this is no follower, or no thread can be started.
    pub fn keep_up(&self) -> Result<KeepUp> {
        if self.following().is_none() {
            return Err(Error::invalid("this replica follows no database"));
        }
        let (replica, shared) = (self.clone(), Arc::<Shared>::default());
        let state = Arc::clone(&shared);
        let thread = thread::Builder::new().name("driftless-follow".into());
        let thread = thread.spawn(move || state.run(&replica));
        let thread =
            thread.map_err(|cause| Error::invalid(format!("cannot start a thread: {cause}")))?;
        Ok(KeepUp { shared, thread: Some(thread) })
    }
}

/// The thread of [`Replica::keep_up`]. It keeps its replica open, and stops when this is dropped.
#[derive(Debug)]
#[must_use]
pub struct KeepUp {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Debug, Default)]
struct Shared {
    is_stopped: AtomicBool,
    failure: Mutex<Option<String>>,
}

impl Shared {
    fn run(&self, replica: &Replica) {
        let is_stopped = || self.is_stopped.load(SeqCst);
        let mut progress =
            |_| if is_stopped() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
        while !is_stopped() {
            let failure = match replica.store().follow(Goal::KeepUp, &mut progress).map(drop) {
                Ok(()) | Err(Error::Cancelled) => None,
                Err(error) => Some(error.to_string()),
            };
            let rest = if failure.is_some() { RETRY_INTERVAL } else { POLL_INTERVAL };
            let before = std::mem::replace(&mut *self.failure.lock(), failure.clone());
            match failure {
                failure if failure == before => {}
                Some(failure) => tracing::error!("cannot follow: {failure}"),
                None => tracing::info!("following again"),
            }
            thread::park_timeout(rest);
        }
    }
}

impl KeepUp {
    /// Why the last look at the log failed, if it did. The thread goes on trying.
    pub fn failure(&self) -> Option<String> {
        self.shared.failure.lock().clone()
    }
}

impl Drop for KeepUp {
    fn drop(&mut self) {
        self.shared.is_stopped.store(true, SeqCst);
        if let Some(thread) = self.thread.take() {
            thread.thread().unpark();
            // A panic there has been printed.
            let _ = thread.join();
        }
    }
}

type OnMismatch = dyn Fn(&Mismatch<'_>) + Send + Sync;

/// Keys of a follower whose rows may not be as its index says. Unless the follower stands still,
/// a write of the owner's looks the same, so each is looked at again while it does.
pub(crate) struct Suspects {
    collection: Collection,
    places: Vec<Place>,
    bytes: usize,
    on_mismatch: Option<Arc<OnMismatch>>,
    mismatches: u64,
    failure: Option<Error>,
}

impl Suspects {
    pub(crate) fn of(collection: &Collection) -> Self {
        let (places, bytes, on_mismatch, mismatches, failure) = Default::default();
        Self { collection: collection.clone(), places, bytes, on_mismatch, mismatches, failure }
    }

    pub(crate) fn add(&mut self, key: &[u8]) {
        self.places.push(self.collection.tracked.hasher.place(key));
        self.bytes += size_of::<Place>() + key.len();
        if self.bytes >= MAX_SUSPECT_BYTES {
            self.failure = self.mend().err();
        }
    }

    /// Takes each row as it is, since the owner is always right. Gives how many were otherwise.
    pub(crate) fn mend(&mut self) -> Result<u64> {
        let places = std::mem::take(&mut self.places);
        self.bytes = 0;
        self.failure.take().map_or(Ok(()), Err)?;
        let (store, mut found) = (self.collection.store(), Vec::new());
        let go_on = &mut |_| ControlFlow::Continue(());
        if !places.is_empty()
            && let Some(turn) = store.follow(Goal::Exact, go_on)?
        {
            turn.feeder(go_on).mend(&self.collection.tracked, &places, |key, was, is| {
                let kind = if was && is {
                    MismatchKind::Changed
                } else if was {
                    MismatchKind::Missing
                } else {
                    MismatchKind::Untracked
                };
                found.push((key.to_vec(), kind));
            })?;
        }
        // After the turn, since a callback may be slow.
        for (key, kind) in &found {
            self.on_mismatch.iter().for_each(|tell| tell(&Mismatch { key, kind: *kind }));
        }
        self.mismatches += found.len() as u64;
        Ok(self.mismatches)
    }
}

impl Collection {
    /// What a compaction filter has changed is expected, and is mended without a word.
    pub(super) fn verify_followed(&self, options: &VerifyOptions) -> Result<Verification> {
        self.store().catch_up()?;
        let is_filtered =
            self.replica.following().is_some_and(|it| it.filters.contains_key(self.name()));
        let on_mismatch = options.on_mismatch.clone().filter(|_| !is_filtered);
        let suspects = Arc::new(Mutex::new(Suspects { on_mismatch, ..Suspects::of(self) }));
        let noted = Arc::clone(&suspects);
        let look = options
            .clone()
            .remedy(Remedy::None)
            .on_mismatch(move |row| noted.lock().add(row.key()));
        let found = self.maintain().verify(&look)?;
        let mismatches = suspects.lock().mend()?;
        self.store().trust_again(&self.tracked, found.digests_match())?;
        Ok(Verification { mismatches: if is_filtered { 0 } else { mismatches }, ..found })
    }
}
