//! Snapshots: every collection at one instant, as the parts of a store that takes no writes.
//!
//! Taking one copies no row. The digests and the index rows in memory are shared until either side
//! changes them, and the rest is read from the engine's snapshot. That is ahead of the digests by
//! the journal rows that the indexer had yet to take, and the snapshot's own indexer reads those
//! when it is first asked. So writers and the indexer go on undisturbed.
//!
//! An engine without snapshots must instead begin to keep replaced rows between two writes, so
//! there the writers pause for as long as it takes to lock every key.

mod held;

use std::sync::Arc;

pub use self::held::HeldSnapshot;
pub(super) use self::held::{Hold, Holds};
use super::catalog::Catalog;
use super::clock::ReplicaClock;
use super::disk::{Disk, Pin};
use super::journal::Journal;
use super::write::Writer;
use crate::error::Result;

/// The parts of a live store.
pub(super) struct Source<'a> {
    pub disk: &'a Arc<Disk>,
    pub clock: &'a ReplicaClock,
    pub catalog: &'a Catalog,
    pub journal: &'a Journal,
    pub writer: &'a Writer,
    pub holds: &'a Holds,
}

/// Those of a snapshot.
pub(super) struct Taken {
    pub disk: Arc<Disk>,
    pub catalog: Arc<Catalog>,
    pub journal: Arc<Journal>,
    pub hold: Arc<Hold>,
}

impl Source<'_> {
    pub(super) fn take(&self) -> Result<Taken> {
        let engine = &self.disk.engine;
        // No collection is created meanwhile, which the log index might cover and the list lack.
        let _routes = self.catalog.routes();
        // A journal row that goes ahead of its data could be in the engine's snapshot without it.
        if !engine.prefers_ordered_writes {
            let _steady = self.writer.steady();
            if let Some(taken) = self.take_with(|| engine.pin())? {
                return Ok(taken);
            }
        }
        // Catching up first leaves little to wait for while the writers wait.
        self.journal.catch_up()?;
        let _nobody_writes = self.writer.exclusive();
        self.journal.catch_up()?;
        let pin = || Ok(Some(engine.pin()?.unwrap_or_else(|| self.disk.pin_by_keeping())));
        self.take_with(pin).map(|taken| taken.expect("keeping rows needs nothing of the engine"))
    }

    fn take_with(&self, pin: impl Fn() -> Result<Option<Pin>>) -> Result<Option<Taken>> {
        let collections = self.catalog.collections();
        loop {
            let (checkpoints, indexed) = (self.journal.checkpoints_begun(), self.journal.indexed());
            // Memory before the engine, which then holds every write that the digests count.
            let images: Vec<_> = collections.iter().map(|tracked| tracked.index.image()).collect();
            let Some(pin) = pin()?.map(Arc::new) else { return Ok(None) };
            let last = self.journal.last_row();
            // A checkpoint that began in between may have saved index rows that are newer than
            // those in the images, and removed the journal rows that lead there.
            if self.journal.checkpoints_begun() != checkpoints {
                continue;
            }
            let disk = Arc::new(self.disk.frozen(&pin));
            let frozen = collections.iter().zip(images);
            let frozen = frozen.map(|(tracked, image)| tracked.frozen(&disk, image));
            let catalog = Arc::new(self.catalog.frozen(&disk, frozen));
            let journal = Arc::new(Journal::frozen(&disk, &catalog, indexed, last));
            let hold = self.holds.add(pin, disk.log_index()?, self.clock.system_time());
            return Ok(Some(Taken { disk, catalog, journal, hold }));
        }
    }
}
