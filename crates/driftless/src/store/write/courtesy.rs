//! How a repair makes room for the application's own writes.
//!
//! An engine makes one write at a time, so a put waits for the whole of a repair's batch, and for
//! longer if that thread has lost its core. While the application writes, a repair therefore makes
//! small writes, and rests after each.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::store::disk::Engine;

/// For how many of a repair's records one write of the application's is remembered.
const MEMORY: usize = 4096;
/// A shorter rest is put off, since a sleep has a cost of its own.
const MIN_REST: Duration = Duration::from_micros(500);
/// A write that took long has mostly waited, and so has rested already.
const MAX_REST: Duration = Duration::from_millis(3);

pub(super) struct Courtesy {
    /// The records that repairs are still to write with care.
    left: AtomicUsize,
    records_per_write: usize,
    /// How many times as long as a write it rests.
    rest: u32,
    rest_owed: Mutex<Duration>,
}

impl Courtesy {
    pub(super) fn new(engine: &Engine) -> Self {
        // An engine that prefers ordered writes stops all others for an atomic one, and for long.
        let (records_per_write, rest) =
            if engine.prefers_ordered_writes { (1, 3) } else { (32, 5) };
        Self { left: AtomicUsize::new(0), records_per_write, rest, rest_owed: Mutex::default() }
    }

    #[inline]
    pub(super) fn note_own_write(&self) {
        // Looking first spares the writers' cores from passing this line between them.
        if self.left.load(Relaxed) != MEMORY {
            self.left.store(MEMORY, Relaxed);
        }
    }

    /// Writes that came before a repair are not held up by it.
    pub(super) fn forget(&self) {
        self.left.store(0, Relaxed);
    }

    /// Has `write` take as many of `records` as one write should.
    pub(super) fn write_some<R, T>(
        &self,
        records: &mut [R],
        write: impl FnOnce(&mut [R]) -> T,
    ) -> T {
        let count = records.len().min(self.records_per_write);
        let spend = |left: usize| (left > 0).then(|| left.saturating_sub(count));
        if self.left.fetch_update(Relaxed, Relaxed, spend).is_err() {
            return write(records);
        }
        let (began, written) = (Instant::now(), write(&mut records[..count]));
        let mut owed = self.rest_owed.lock();
        *owed += began.elapsed() * self.rest;
        if *owed >= MIN_REST {
            let rest = std::mem::take(&mut *owed).min(MAX_REST);
            drop(owed);
            thread::sleep(rest);
        }
        written
    }
}
