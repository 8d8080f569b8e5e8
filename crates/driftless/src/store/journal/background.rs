//! The thread that indexes and writes checkpoints, so that writers seldom have to.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use super::Journal;
use crate::error::{Error, Result};

/// Records that the thread lets gather, since a sorted run is cheaper than its records singly.
const RUN: u64 = 4096;
/// How long it waits for them.
const GATHER: Duration = Duration::from_millis(20);

/// How writers wake the thread.
#[derive(Default)]
pub(super) struct Signals {
    thread: OnceLock<Thread>,
    is_idle: AtomicBool,
    must_stop: AtomicBool,
}

impl Signals {
    /// A wake costs a system call, so it comes only with a full run or the first row of one.
    #[inline]
    pub(super) fn note_commit(&self, before: u64, units: u64) {
        let is_due = before / RUN != (before + units) / RUN
            || (self.is_idle.load(SeqCst) && self.is_idle.swap(false, SeqCst));
        if let Some(thread) = self.thread.get().filter(|_| is_due) {
            thread.unpark();
        }
    }
}

/// The thread, which ends when this is dropped.
pub(crate) struct Background {
    journal: Arc<Journal>,
    thread: Option<JoinHandle<()>>,
}

impl Background {
    pub(in crate::store) fn start(journal: &Arc<Journal>) -> Result<Self> {
        let own = Arc::clone(journal);
        let run = move || {
            own.signals.thread.get_or_init(thread::current);
            let _guard = own.disk.engine.panic_guard();
            if let Err(cause) = work(&own) {
                own.disk.engine.poison(&cause);
            }
        };
        let spawn = || thread::Builder::new().name("driftless-index".into()).spawn(run);
        let thread = journal.has_thread.then(spawn).transpose();
        let thread = thread.map_err(|cause| Error::system("cannot start a thread", cause))?;
        Ok(Self { journal: Arc::clone(journal), thread })
    }
}

fn work(journal: &Journal) -> Result<()> {
    let Signals { is_idle, must_stop, .. } = &journal.signals;
    let is_checkpoint_due = || journal.unsaved() >= journal.interval;
    while !must_stop.load(SeqCst) {
        // Set before looking, so that a row which comes after the look wakes the thread.
        is_idle.store(true, SeqCst);
        if journal.lag() == 0 && !is_checkpoint_due() {
            thread::park();
            continue;
        }
        is_idle.store(false, SeqCst);
        let began = Instant::now();
        while !must_stop.load(SeqCst) && journal.lag() < RUN && !is_checkpoint_due() {
            let Some(left) = GATHER.checked_sub(began.elapsed()) else { break };
            thread::park_timeout(left);
        }
        journal.catch_up()?;
        journal.checkpoint_past(journal.interval)?;
    }
    Ok(())
}

impl Drop for Background {
    fn drop(&mut self) {
        if let Some(thread) = self.thread.take() {
            self.journal.signals.must_stop.store(true, SeqCst);
            thread.thread().unpark();
            // A panic there has already poisoned the engine.
            let _ = thread.join();
        }
    }
}
