//! Listing what syncs replaced, and taking it back.
//!
//! An undo goes through the batches of the log from the newest to the oldest, so that a key which
//! several syncs changed ends as it was before the first. Each batch is one atomic write, which
//! also marks its changes as undone. So an undo that was cut can be run again.

mod batch;
mod terms;

use self::batch::{BatchUndo, Memory};
pub use self::terms::{Replaced, ReplacedKind, Syncs, UndoOptions, UndoOutcome, Undone};
use super::catalog::Catalog;
use super::collection::Tracked;
use super::journal::Journal;
use super::options::Durability;
use super::replaced::{Batch, Change, ReplacedLog};
use super::write::Writer;
use crate::error::{Error, Result};
use crate::record::is_visible;

#[derive(Clone, Copy)]
pub(crate) struct Undoer<'a> {
    pub(super) log: &'a ReplacedLog,
    pub(super) catalog: &'a Catalog,
    pub(super) journal: &'a Journal,
    pub(super) writer: &'a Writer,
}

impl Undoer<'_> {
    /// Visits the changes that a reader would notice, the oldest first.
    pub(crate) fn list<E: From<Error>>(
        self,
        syncs: Syncs,
        mut visit: impl FnMut(&Replaced<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.log.each_batch(false, |number, batch| {
            let Some(batch) = readable(batch).filter(|batch| syncs.include(batch)) else {
                return Ok(());
            };
            let Some(tracked) = self.catalog.find_id(batch.collection()) else { return Ok(()) };
            let mut changes = self.log.changes(number)?;
            changes.retain(|(_, change)| change.as_ref().is_none_or(Change::is_noticeable));
            let show = |(key, change): &(Vec<u8>, Option<Change>)| {
                visit(&describe(&batch, &tracked, key, change.as_ref()))
            };
            changes.iter().try_for_each(show)
        })
    }

    pub(crate) fn undo(self, syncs: Syncs, options: &UndoOptions) -> Result<Undone> {
        if self.log.period().is_none() {
            let advice = "this replica does not keep what syncs replace, so none can be undone";
            return Err(Error::invalid(advice));
        }
        let _alone = self.log.hold();
        let (mut undone, mut has_found) = (Undone::default(), false);
        let mut memory = Memory::default();
        self.log.each_batch(true, |number, batch| -> Result<()> {
            options.deadline.check()?;
            undone.is_partial |= batch.is_none();
            let Some(batch) = readable(batch).filter(|batch| syncs.include(batch)) else {
                return Ok(());
            };
            has_found = true;
            undone.is_partial |= self.log.has_expired(batch.author.began);
            // A collection that has been dropped since stays dropped.
            let Some(tracked) = self.catalog.find_id(batch.collection()) else { return Ok(()) };
            let undo = BatchUndo { parts: self, tracked: &tracked, number, batch: &batch };
            for (key, change, outcome) in undo.run(options.dry_run, &mut memory)? {
                match outcome {
                    UndoOutcome::Restored => undone.restored += 1,
                    UndoOutcome::Deleted => undone.deleted += 1,
                    UndoOutcome::WrittenSince | UndoOutcome::Unrestorable => undone.left += 1,
                }
                if let Some(tell) = &options.listener {
                    tell(&describe(&batch, &tracked, &key, change.as_ref()), outcome);
                }
            }
            Ok(())
        })?;
        if let (Syncs::One(id), false) = (syncs, has_found) {
            return Err(Error::invalid(format!(
                "nothing is kept here of sync {id}: it changed nothing on this replica, or was too long ago"
            )));
        }
        self.writer.finish(if options.dry_run {
            Durability::Buffered
        } else {
            Durability::Flushed
        })?;
        Ok(undone)
    }
}

fn readable(batch: Option<Batch>) -> Option<Batch> {
    if batch.is_none() {
        tracing::warn!("a part of what syncs replaced is damaged, and is passed over");
    }
    batch
}

fn describe<'a>(
    batch: &'a Batch,
    tracked: &'a Tracked,
    key: &'a [u8],
    change: Option<&'a Change>,
) -> Replaced<'a> {
    let sound = change.filter(|change| !change.was_damaged);
    let kind = match sound.map(|change| (is_visible(change.old), is_visible(change.new))) {
        None => ReplacedKind::Damaged,
        Some((false, _)) => ReplacedKind::Added,
        Some((true, true)) => ReplacedKind::Overwritten,
        Some((true, false)) => ReplacedKind::Deleted,
    };
    Replaced {
        time: batch.time.time(),
        sync: batch.author.id,
        peer: batch.author.peer.as_deref(),
        collection: &tracked.name,
        key,
        old_value: change.and_then(|change| change.value.as_deref()),
        kind,
        is_undone: change.is_some_and(|change| change.is_undone),
    }
}
