//! Waits for sled without hanging when its disk is full.
//!
//! If sled cannot write a blob, it never gives back the place that it reserved in the log. Every
//! later flush then waits for ever, as does dropping a handle. When that befalls sled's own thread,
//! no call has returned an error. So whatever may wait runs on a thread of its own, which is left
//! behind if the log stands still.

use std::io::{self, Seek, SeekFrom, Write};
use std::ops::Deref;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use crate::files::{Blobs, Lsn};

/// Time is counted in these, so that a process that was suspended has not waited meanwhile.
const TICK: Duration = Duration::from_millis(20);
/// How long the log may stand still once a write has failed, or while none can succeed.
const MAX_TICKS_AFTER_FAILURE: u32 = 50;
/// How long it may stand still for no reason that can be seen: ten minutes.
const MAX_TICKS: u32 = 30_000;
const PROBE_BYTES: usize = 64 << 10;

/// Why the work was left behind.
pub(crate) enum Abandoned {
    /// sled has noted a failure, and refuses all further work by itself.
    Failed(sled::Error),
    /// sled's log takes no more, and it does not know.
    Stuck(io::Error),
}

/// `P` is sled's own shared pointer, which has no public name.
pub(crate) struct Watchdog<'a, P> {
    pub(crate) directory: &'a Path,
    pub(crate) config: &'a sled::Config,
    pub(crate) pages: &'a P,
    /// Whether a call has failed in a way that may have stopped the log.
    pub(crate) has_failed: bool,
}

impl<P: Deref<Target = sled::PageCache> + Clone + Send + 'static> Watchdog<'_, P> {
    pub(crate) fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Abandoned> {
        let (done, outcome) = mpsc::channel();
        let thread = thread::Builder::new().name("driftless-sled".into());
        // The work, and the handles that it owns, are gone before its outcome is sent.
        thread
            .spawn(move || drop(done.send(work())))
            .map_err(|cause| Abandoned::Failed(cause.into()))?;
        let (mut written, mut still) = (Lsn::written_by(self.pages), 0_u32);
        loop {
            match outcome.recv_timeout(TICK) {
                Ok(outcome) => return Ok(outcome),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Abandoned::Stuck(io::Error::other("sled panicked")));
                }
            }
            if let Err(cause) = self.config.global_error() {
                // sled may not wake those who wait when it fails, but a refused write does.
                let _ = mark(self.pages);
                return outcome.recv_timeout(TICK).map_err(|_| Abandoned::Failed(cause));
            }
            let now = Lsn::written_by(self.pages);
            still = if now == written { still + 1 } else { 0 };
            written = now;
            if still.is_power_of_two() {
                self.nudge();
            }
            if still > 0 && still % MAX_TICKS_AFTER_FAILURE == 0 {
                self.probe(written).map_err(Abandoned::Stuck)?;
                if self.has_failed || still >= MAX_TICKS {
                    let cause = "its log takes no more writes, as after a full disk";
                    return Err(Abandoned::Stuck(io::Error::new(io::ErrorKind::TimedOut, cause)));
                }
            }
        }
    }

    /// A place inside another thread's batch is written only with that batch's end, which may lie
    /// in a buffer that nobody has asked sled to write. This asks, and does not wait.
    fn nudge(&self) {
        let pages = self.pages.clone();
        let _ = thread::Builder::new().spawn(move || pages.log.make_stable(mark(&pages)?));
    }

    /// Tries what sled would have to do: to write a file that is longer than its unfinished ones.
    fn probe(&self, written: Lsn) -> io::Result<()> {
        let blobs = Blobs::of(self.directory);
        let unfinished = blobs.list()?.into_iter().filter(|&blob| blob >= written);
        let longest = unfinished.map(|blob| blobs.size(blob)).max().unwrap_or(0);
        let mut file = tempfile::tempfile_in(self.directory)?;
        file.seek(SeekFrom::Start(longest))?;
        file.write_all(&[0; PROBE_BYTES])
    }
}

/// Adds a message that means nothing to the log, and gives its place: one after every finished
/// write. Waiting for that place flushes, like `Db::flush`, but without the lock that all sled
/// databases of a process share, so a thread that is left behind does not stop the others.
pub(crate) fn mark(pages: &sled::PageCache) -> sled::Result<sled::Lsn> {
    let guard = sled::pin();
    let reservation = pages.log.reserve(sled::LogKind::Free, sled::PageId::MAX, &(), &guard)?;
    Ok(reservation.abort()?.0)
}
