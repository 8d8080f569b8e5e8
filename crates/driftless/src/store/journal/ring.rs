//! Keys that small journal rows reuse, on engines that prefer ordered writes.
//!
//! Such an engine pays for each row that is added or removed: on sled, overwriting a row costs
//! less than a third of appending and later deleting one. So a small row takes a slot whose last
//! row a checkpoint has saved. Saved rows stay in their slots until then, or until a clean close.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::row::RowKey;
use crate::store::disk::{Engine, Sequence};
use crate::store::options::ReplicaOptions;

/// Above the number of any row.
const FIRST_SLOT: u64 = 1 << 63;

pub(super) struct Ring {
    slots: u64,
    /// The highest row whose slot is free.
    reach: AtomicU64,
}

impl Ring {
    /// No slot is free before the first [`release`](Self::release).
    pub(super) fn new(engine: &Engine, options: &ReplicaOptions) -> Self {
        let slots = if engine.prefers_ordered_writes { 2 * options.checkpoint_interval } else { 0 };
        Self { slots, reach: AtomicU64::new(0) }
    }

    /// Frees the slots of the rows up to `saved`, whose checkpoint is written. It must cover the rows of
    /// earlier openings, whose ring may have had another size.
    pub(super) fn release(&self, saved: Sequence) {
        self.reach.store(saved.0 + self.slots, SeqCst);
    }

    /// The slot for a new row, if it is free. Large rows get none, since they would linger.
    pub(super) fn slot(&self, sequence: Sequence, units: u64) -> Option<RowKey> {
        let slot = sequence.0.checked_rem(self.slots)?;
        let fits = units == 1 && sequence.0 <= self.reach.load(SeqCst);
        fits.then_some((FIRST_SLOT + slot).to_be_bytes())
    }
}
