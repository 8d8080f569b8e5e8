//! Writes that the application makes with the engine's own calls.

use super::Replica;
use crate::backend::BackendError;
use crate::error::Result;
use crate::store::{HandOver, Touched};

impl Replica {
    /// Begins a write that the application commits itself.
    ///
    /// # Errors
    ///
    /// If [the engine has failed](crate::Error#failures-of-the-engine), or takes no writes.
    pub fn hand_over(&self) -> Result<HandOver<'_>> {
        HandOver::begin(&self.store().writer)
    }

    /// Makes a change to one space that cannot carry a row of driftless's, such as the ingestion
    /// of a table file. This is for an engine's adapter.
    ///
    /// `change` makes it, and fails as the closure of [`HandOver::commit`] does. `deleted` are the
    /// ranges that it deletes, each from its first key up to its second. `name_keys` then names
    /// every other key that it touched. Other writers wait until all of those have been read. After
    /// a crash in between, the next opening reads the whole space again.
    ///
    /// # Errors
    ///
    /// [`Backend`](crate::Error::Backend) with the error of either closure, and otherwise as
    /// [`HandOver::delete_range`] and [`Touched::key`].
    pub fn change_in_bulk(
        &self,
        space: &str,
        deleted: &[(&[u8], &[u8])],
        change: impl FnOnce() -> Result<(), BackendError>,
        name_keys: impl FnOnce(&mut Touched<'_>) -> Result<(), BackendError>,
    ) -> Result<()> {
        let mut changes = self.hand_over()?;
        let space = changes.space(space)?;
        deleted.iter().try_for_each(|(start, end)| changes.delete_range(space, start, end))?;
        changes.commit_in_bulk(space, change, name_keys)
    }
}
