//! Work on a whole collection, beside live writes: [`adopt`], [`verify`], [`purge`] and
//! [`rewind`]. Each reads a page without a lock, and looks again under the keys' locks before it
//! changes anything.

mod adopt;
mod purge;
mod rewind;
mod verification;
mod verify;

use std::sync::Arc;

pub(super) use self::adopt::forget_sweep;
pub use self::verification::{Mismatch, MismatchKind, Remedy, Verification, VerifyOptions};
use super::catalog::Catalog;
use super::collection::Tracked;
use super::index::Cursor;
use super::journal::Journal;
use super::view::Views;
use super::write::{Origin, Writer};
use crate::deadline::Deadline;
use crate::error::Result;
use crate::record::{Entry, Place, Span, Stamp};

const KEYS_PER_WRITE: usize = 256;

#[derive(Clone, Copy)]
pub(crate) struct Maintenance<'a> {
    pub(super) tracked: &'a Arc<Tracked>,
    pub(super) catalog: &'a Catalog,
    pub(super) journal: &'a Journal,
    pub(super) views: &'a Views,
    pub(super) writer: &'a Writer,
    pub(super) deadline: Option<&'a Deadline>,
}

impl<'a> Maintenance<'a> {
    /// Stops between two pages of the index.
    pub(crate) fn until(self, deadline: &'a Deadline) -> Self {
        Self { deadline: Some(deadline), ..self }
    }

    /// Visits the live index, a page at a time. Writes made meanwhile may or may not show.
    fn each_page(self, mut visit: impl FnMut(Vec<Entry>) -> Result<()>) -> Result<()> {
        self.journal.catch_up()?;
        let mut cursor = Cursor::new(&[Span::ALL]);
        while !cursor.is_done() {
            self.deadline.map_or(Ok(()), Deadline::check)?;
            self.tracked.data.require_present()?;
            visit(self.tracked.index.page(&mut cursor, None)?.entries)?;
        }
        Ok(())
    }

    /// Gives each entry a new stamp, unless its key has changed since it was read. Counts those
    /// that had not.
    fn restamp_unchanged(
        self,
        entries: &[&Entry],
        new: impl Fn(Stamp) -> Option<Stamp>,
    ) -> Result<u64> {
        let mut count = 0;
        for part in entries.chunks(KEYS_PER_WRITE) {
            let places: Vec<&Place> = part.iter().map(|entry| &entry.place).collect();
            let (mut write, stamps) =
                self.writer.lock_current(Origin::Maintenance, self.tracked, &places)?;
            for (entry, _) in part.iter().zip(stamps).filter(|(old, now)| *now == Some(old.stamp)) {
                write.restamp(self.tracked, &entry.place, new(entry.stamp))?;
                count += 1;
            }
            write.commit()?;
        }
        Ok(count)
    }

    fn flush(self) -> Result<()> {
        self.tracked.data.disk.engine.flush()
    }
}
