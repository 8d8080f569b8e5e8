//! The indexer applies committed journal rows to the index and digests in memory, strictly in
//! order and in sorted runs. A background thread normally does it; anyone who needs a current
//! index does the same work under the same lock instead of waiting for that thread.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;

use super::journal::{self, Change, Sequence};
use super::{Store, Tracked};
use crate::codec::CHECKSUM_BYTES;
use crate::digest::Delta;
use crate::error::{Error, Result};
use crate::record::Place;

/// Records that the thread lets gather, since a sorted run is cheaper than its records singly.
const RUN: u64 = 4096;
const LONGEST_RUN: usize = 16_384;
/// How long it waits for them.
const GATHER: Duration = Duration::from_millis(20);

pub(super) struct Inbox {
    receiver: Receiver<(Sequence, Vec<u8>)>,
    /// Rows that overtook one still being written.
    early: BTreeMap<Sequence, Vec<u8>>,
}

/// The way from writers to the indexer. [`Store::admit`] bounds what is in it.
pub(super) struct Pipeline {
    sender: Sender<(Sequence, Vec<u8>)>,
    pub inbox: Mutex<Inbox>,
    reserved: AtomicU64,
    applied: AtomicU64,
    /// Units of records at each stage, since opening.
    committed: AtomicU64,
    pub indexed: AtomicU64,
    pub saved: AtomicU64,
    thread: OnceLock<Thread>,
    idle: AtomicBool,
    stop: AtomicBool,
}

impl Default for Pipeline {
    fn default() -> Self {
        let (sender, receiver) = crossbeam_channel::unbounded();
        Self {
            sender,
            inbox: Mutex::new(Inbox { receiver, early: BTreeMap::new() }),
            reserved: AtomicU64::new(0),
            applied: AtomicU64::new(0),
            committed: AtomicU64::new(0),
            indexed: AtomicU64::new(0),
            saved: AtomicU64::new(0),
            thread: OnceLock::new(),
            idle: AtomicBool::new(false),
            stop: AtomicBool::new(false),
        }
    }
}

impl Pipeline {
    /// Continues after a replay of `units` that ended with row `last`.
    pub(super) fn resume(&self, last: Sequence, units: u64) {
        self.reserved.store(last.0, SeqCst);
        self.applied.store(last.0, SeqCst);
        self.committed.store(units, SeqCst);
        self.indexed.store(units, SeqCst);
    }

    /// The number of a new row, and of the last one indexed.
    pub(super) fn reserve(&self) -> (Sequence, Sequence) {
        (Sequence(self.reserved.fetch_add(1, SeqCst) + 1), self.applied())
    }

    pub(super) fn applied(&self) -> Sequence {
        Sequence(self.applied.load(SeqCst))
    }

    pub(super) fn submit(&self, sequence: Sequence, row: Vec<u8>, units: u64) {
        let before = self.committed.fetch_add(units, SeqCst);
        self.sender.send((sequence, row)).expect("the pipeline owns the receiver");
        if before / RUN != (before + units) / RUN
            || (self.idle.load(SeqCst) && self.idle.swap(false, SeqCst))
        {
            self.wake();
        }
    }

    fn wake(&self) {
        if let Some(thread) = self.thread.get() {
            thread.unpark();
        }
    }

    fn backlog(&self) -> u64 {
        self.committed.load(SeqCst).saturating_sub(self.indexed.load(SeqCst))
    }

    pub(super) fn unsaved(&self) -> u64 {
        self.committed.load(SeqCst).saturating_sub(self.saved.load(SeqCst))
    }
}

impl Store {
    /// About how many committed records the digests lack.
    pub(crate) fn lag(&self) -> u64 {
        self.pipeline.backlog()
    }

    /// Brings the index and digests up to every write that has finished.
    pub(crate) fn drain(&self) -> Result<()> {
        self.drain_to(Sequence(self.pipeline.reserved.load(SeqCst)))
    }

    pub(super) fn drain_to(&self, target: Sequence) -> Result<()> {
        self.engine.check()?;
        while self.pipeline.applied() < target {
            let mut inbox = self.pipeline.inbox.lock();
            let _guard = self.engine.panic_guard();
            self.index_run(&mut inbox, target).inspect_err(|cause| self.engine.poison(cause))?;
        }
        Ok(())
    }

    fn index_run(&self, inbox: &mut Inbox, target: Sequence) -> Result<()> {
        self.engine.check()?;
        let mut last = self.pipeline.applied();
        let mut changes = Vec::new();
        while changes.len() < LONGEST_RUN {
            let arrived = inbox.early.remove_entry(&last.next()).or_else(|| {
                let must_wait = changes.is_empty() && last < target;
                let receiver = &inbox.receiver;
                if must_wait {
                    receiver.recv_timeout(GATHER).ok()
                } else {
                    receiver.try_recv().ok()
                }
            });
            let Some((sequence, row)) = arrived else { break };
            if sequence == last.next() {
                journal::decode(&row[..row.len() - CHECKSUM_BYTES], &mut changes)
                    .ok_or_else(|| Error::Damaged { what: "a journal row in memory".into() })?;
                last = sequence;
            } else {
                inbox.early.insert(sequence, row);
            }
        }
        let units = changes.iter().map(|change| journal::units(&change.place.key)).sum();
        self.index_changes(changes)?;
        self.pipeline.indexed.fetch_add(units, SeqCst);
        self.pipeline.applied.store(last.0, SeqCst);
        Ok(())
    }

    /// Applies changes that are in journal order. Nobody else may be indexing.
    pub(super) fn index_changes(&self, changes: Vec<Change>) -> Result<()> {
        let mut order: Vec<(u64, usize)> = (changes.iter().enumerate())
            .map(|(at, Change { collection, place, .. })| {
                (u64::from(collection.0) << 32 | u64::from(place.position.0), at)
            })
            .collect();
        // Of the changes to one key only the last counts, so it sorts first.
        let key = |at: usize| &changes[at].place.key;
        order.sort_unstable_by(|a, b| {
            a.0.cmp(&b.0).then_with(|| key(a.1).cmp(key(b.1))).then(b.1.cmp(&a.1))
        });
        order.dedup_by(|next, kept| next.0 == kept.0 && key(next.1) == key(kept.1));
        let sorted: Vec<&Change> = order.iter().map(|&(_, at)| &changes[at]).collect();
        for run in sorted.chunk_by(|a, b| a.collection == b.collection) {
            if let Some(tracked) = self.find_id(run[0].collection) {
                self.index_collection(&tracked, run)?;
            }
        }
        Ok(())
    }

    fn index_collection(&self, tracked: &Tracked, run: &[&Change]) -> Result<()> {
        let places: Vec<&Place> = run.iter().map(|change| &change.place).collect();
        let mut before = self.stamps(tracked, &places, || self.rebuild(tracked))?.into_iter();
        let mut memory = tracked.memory.write();
        memory.undos.retain(|undo| undo.strong_count() > 0);
        let undos: Vec<_> = memory.undos.iter().filter_map(|undo| undo.upgrade()).collect();
        let mut delta = Delta::default();
        let partition = |change: &Change| change.place.position.partition();
        for part in run.chunk_by(|a, b| partition(a) == partition(b)) {
            for (Change { place, stamp, .. }, old) in part.iter().zip(&mut before) {
                if let Some(old) = &old {
                    delta.remove(tracked.hasher.fingerprint(place.position, old), old.state);
                }
                if let Some(new) = stamp {
                    delta.add(tracked.hasher.fingerprint(place.position, new), new.state);
                }
                undos.iter().for_each(|undo| undo.lock().remember(place, old));
            }
            let rows = part.iter().map(|change| (&change.place, change.stamp));
            memory.overlay.insert_all(partition(part[0]), rows);
            memory.digests.apply(partition(part[0]), &mut delta);
            memory.touch().insert(partition(part[0]));
        }
        Ok(())
    }

    fn index_in_background(&self) -> Result<()> {
        let pipeline = &self.pipeline;
        let running = || !pipeline.stop.load(SeqCst);
        let interval = self.options.checkpoint_interval;
        while running() {
            pipeline.idle.store(true, SeqCst);
            if pipeline.backlog() == 0 && pipeline.unsaved() < interval {
                thread::park();
                continue;
            }
            pipeline.idle.store(false, SeqCst);
            let began = Instant::now();
            while running() && pipeline.backlog() < RUN && pipeline.unsaved() < interval {
                let Some(left) = GATHER.checked_sub(began.elapsed()) else { break };
                thread::park_timeout(left);
            }
            self.drain()?;
            self.checkpoint_past(interval)?;
        }
        Ok(())
    }
}

/// The indexer's thread, which ends when this is dropped.
pub(crate) struct Background(Option<(Arc<Store>, JoinHandle<()>)>);

impl Background {
    pub(crate) fn start(store: &Arc<Store>) -> Result<Self> {
        if !store.options.background_indexing {
            return Ok(Self(None));
        }
        let own = Arc::clone(store);
        let run = move || {
            own.pipeline.thread.get_or_init(thread::current);
            let _guard = own.engine.panic_guard();
            if let Err(cause) = own.index_in_background() {
                own.engine.poison(&cause);
            }
        };
        let thread = (thread::Builder::new().name("driftless-index".into()).spawn(run))
            .map_err(|cause| Error::Backend(format!("cannot start a thread: {cause}").into()))?;
        Ok(Self(Some((Arc::clone(store), thread))))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if let Some((store, thread)) = self.0.take() {
            store.pipeline.stop.store(true, SeqCst);
            thread.thread().unpark();
            // A panic there has already poisoned the engine.
            let _ = thread.join();
        }
    }
}
