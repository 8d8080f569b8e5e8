//! What a caller asks of an undo, and what it is told.

use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use crate::deadline::Deadline;
use crate::record::Version;
use crate::store::replaced::{Batch, SyncId};

/// Which syncs are meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Syncs {
    /// Every one of which something is kept.
    All,
    /// The one with this [id](crate::Report::sync_id).
    One(SyncId),
    /// Whatever syncs have changed since this time, by this machine's clock.
    Since(SystemTime),
}

impl Syncs {
    pub(super) fn include(self, batch: &Batch) -> bool {
        match self {
            Self::All => true,
            Self::One(id) => batch.author.id == id,
            Self::Since(time) => batch.time >= Version::at(time),
        }
    }
}

/// One record that a sync added, overwrote or deleted.
#[derive(Clone, Copy, Debug)]
pub struct Replaced<'a> {
    pub(super) time: SystemTime,
    pub(super) sync: SyncId,
    pub(super) peer: Option<&'a str>,
    pub(super) collection: &'a str,
    pub(super) key: &'a [u8],
    pub(super) old_value: Option<&'a [u8]>,
    pub(super) kind: ReplacedKind,
    pub(super) is_undone: bool,
}

/// What a sync did to a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ReplacedKind {
    /// The key had no value, and got one.
    Added,
    /// It got another value.
    Overwritten,
    /// It lost its value.
    Deleted,
    /// Its row was damaged, or what is kept of it is. No undo writes that back.
    Damaged,
}

impl<'a> Replaced<'a> {
    /// When it happened, by this machine's clock.
    pub fn time(&self) -> SystemTime {
        self.time
    }

    /// The sync that did it.
    pub fn sync_id(&self) -> SyncId {
        self.sync
    }

    /// The other side, by the `peer_name` in this side's options.
    pub fn peer(&self) -> Option<&'a str> {
        self.peer
    }

    /// The collection.
    pub fn collection(&self) -> &'a str {
        self.collection
    }

    /// The key.
    pub fn key(&self) -> &'a [u8] {
        self.key
    }

    /// The value that the key had before, if any.
    pub fn old_value(&self) -> Option<&'a [u8]> {
        self.old_value
    }

    /// What the sync did.
    pub fn kind(&self) -> ReplacedKind {
        self.kind
    }

    /// Whether an undo has taken it back.
    pub fn is_undone(&self) -> bool {
        self.is_undone
    }
}

/// What an undo does about one change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum UndoOutcome {
    /// The old value is written back.
    Restored,
    /// What the sync added is deleted.
    Deleted,
    /// The key is left, since it has been written since. So is one that may have been: it has no
    /// record, and tombstones from after the sync have been purged.
    WrittenSince,
    /// The key is left, since its old value is damaged, or no version can beat the sync's.
    Unrestorable,
}

type Listener = dyn Fn(&Replaced<'_>, UndoOutcome) + Send + Sync;

/// Options of [`Replica::undo`](crate::Replica::undo).
#[derive(Clone, Default)]
#[must_use]
pub struct UndoOptions {
    pub(super) dry_run: bool,
    pub(super) deadline: Deadline,
    pub(super) listener: Option<Arc<Listener>>,
}

impl UndoOptions {
    /// Only counts and names what it would do.
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }

    /// Stops between two writes. Running the undo again finishes it.
    pub fn deadline(mut self, deadline: &Deadline) -> Self {
        self.deadline = deadline.clone();
        self
    }

    /// Names each change, with what is done about it. It must not start another undo.
    pub fn on_change(
        mut self,
        callback: impl Fn(&Replaced<'_>, UndoOutcome) + Send + Sync + 'static,
    ) -> Self {
        self.listener = Some(Arc::new(callback));
        self
    }
}

impl fmt::Debug for UndoOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut options = f.debug_struct("UndoOptions");
        options.field("dry_run", &self.dry_run).field("deadline", &self.deadline);
        options.finish_non_exhaustive()
    }
}

/// What an undo did. It counts changes, so a key that two syncs changed counts twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use = "some keys may have been left"]
pub struct Undone {
    pub(super) restored: u64,
    pub(super) deleted: u64,
    pub(super) left: u64,
    pub(super) is_partial: bool,
}

impl Undone {
    /// The old values that were written back.
    pub fn restored(&self) -> u64 {
        self.restored
    }

    /// The records that the syncs had added, and that were deleted.
    pub fn deleted(&self) -> u64 {
        self.deleted
    }

    /// The changes that were left as they are.
    pub fn left(&self) -> u64 {
        self.left
    }

    /// Whether changes may be missing from the counts: a sync began longer ago than changes are
    /// kept, or a part of the log is damaged.
    pub fn is_partial(&self) -> bool {
        self.is_partial
    }
}
