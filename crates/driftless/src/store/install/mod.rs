//! Installing a peer's snapshot, all or nothing.
//!
//! 1. The replica takes a snapshot of its own, the *base*, and [stages](staging) on disk what must
//!    change to make that equal to the peer's. Writers go on, and nothing that they see changes.
//! 2. With every key locked, it [stages](revert) the undoing of what was written since the base,
//!    and the writes of the application's observers.
//! 3. One row decides the install.
//! 4. The staged rows are [applied](apply), and the last write stores the log index and removes
//!    that row.
//!
//! An opening that finds the row repeats the last step. One that does not removes what was staged.

mod apply;
mod revert;
mod rows;
mod staging;

use std::sync::Arc;

pub(crate) use self::rows::Inherited;
pub(crate) use self::staging::Staging;
use super::catalog::Catalog;
use super::disk::Disk;
use super::journal::Journal;
use super::replaced::{Author, ReplacedLog};
use super::view::Views;
use super::write::Writer;
use crate::error::Result;
use crate::record::LogIndex;

/// The parts of the live store.
#[derive(Clone, Copy)]
pub(crate) struct Installer<'a> {
    pub(super) disk: &'a Arc<Disk>,
    pub(super) catalog: &'a Catalog,
    pub(super) views: &'a Views,
    pub(super) writer: &'a Writer,
    pub(super) journal: &'a Journal,
    pub(super) replaced: &'a ReplacedLog,
}

/// Those of the snapshot against which the changes were staged.
pub(super) struct Base<'a> {
    pub catalog: &'a Catalog,
    pub views: &'a Views,
    /// Ends the snapshot, so that nothing is kept for it while the changes are applied.
    pub release: &'a dyn Fn(),
}

impl Installer<'_> {
    /// A failure before the decision changes nothing. One after it poisons the engine. With an
    /// `author`, what the install replaces is kept.
    pub(super) fn install(
        self,
        staging: &Staging,
        base: &Base<'_>,
        log_index: Option<&LogIndex>,
        author: Option<Author>,
    ) -> Result<()> {
        let (creator, exclusive) = (self.catalog.creator(), self.writer.exclusive());
        revert::stage(self, staging, base)?;
        (base.release)();
        staging.stage_side_writes(self.catalog)?;
        staging.decide(&creator, log_index, author)?;
        let engine = &self.disk.engine;
        let _guard = engine.panic_guard();
        apply::run(self, &creator, &exclusive).inspect_err(|cause| engine.poison(cause))
    }

    /// Finishes or removes what a crash left. Nobody else may be using the store.
    pub(super) fn recover(self) -> Result<()> {
        if rows::is_decided(self.disk)? {
            tracing::warn!("finishing the install of a snapshot");
            self.disk.engine.check_writable()?;
            apply::run(self, &self.catalog.creator(), &self.writer.exclusive())?;
        }
        rows::clear(self.disk)
    }
}
