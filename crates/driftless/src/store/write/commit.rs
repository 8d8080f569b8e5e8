//! One atomic write in the making.

use super::locks::Locked;
use super::watch::Mirrors;
use crate::backend::Op;
use crate::error::Result;
use crate::record::{Place, Position, Stamp};
use crate::store::collection::Tracked;
use crate::store::disk::Space;
use crate::store::journal::{Commit, Journal};

/// What happens to a key's row in the user's space.
#[derive(Clone, Copy)]
pub(crate) enum Row<'a> {
    Put(&'a [u8]),
    Delete,
    /// Only the stamp changes.
    Keep,
}

impl<'a> From<Option<&'a [u8]>> for Row<'a> {
    fn from(value: Option<&'a [u8]>) -> Self {
        value.map_or(Self::Delete, Self::Put)
    }
}

/// Who makes a write.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    /// The only kind that a running mirror spares.
    Application,
    Peer,
    /// A purge, an adoption, a quarantine or a rewind, none of which is a new write.
    Maintenance,
}

/// It holds the locks of its keys until it commits or is dropped.
pub(crate) struct Write<'a> {
    journal: &'a Journal,
    mirrors: &'a Mirrors,
    locked: Locked<'a>,
    commit: Commit<'a>,
    origin: Origin,
}

impl<'a> Write<'a> {
    #[inline]
    pub(super) fn new(
        journal: &'a Journal,
        mirrors: &'a Mirrors,
        locked: Locked<'a>,
        origin: Origin,
    ) -> Self {
        let commit = Commit { from_peer: origin == Origin::Peer, ..Commit::default() };
        Self { journal, mirrors, locked, commit, origin }
    }

    /// What locked keys held before this write, counting journal rows not yet indexed.
    pub(super) fn current(
        &self,
        tracked: &Tracked,
        places: &[&Place],
    ) -> Result<Vec<Option<Stamp>>> {
        self.journal.stamps_after(self.locked.last_row(), tracked, places)
    }

    /// Gives a locked key a new stamp, or none.
    pub(crate) fn set(
        &mut self,
        tracked: &'a Tracked,
        position: Position,
        key: &'a [u8],
        stamp: Option<Stamp>,
        row: Row<'a>,
    ) -> Result<()> {
        // Under the key's lock, for which a drop waits before it removes the space.
        let space = tracked.data.handle()?;
        match row {
            Row::Put(value) => self.commit.ops.push(Op::Put { space, key, value }),
            Row::Delete => self.commit.ops.push(Op::Delete { space, key }),
            Row::Keep => self.commit.keeps_rows = true,
        }
        self.commit.draft.push(tracked.id, position, key, stamp.as_ref());
        if self.origin == Origin::Application {
            // Under the key's lock too, so a mirror that takes it next knows of this write.
            self.mirrors.note(tracked, key);
        }
        Ok(())
    }

    /// Changes only the stamp of a locked key.
    pub(crate) fn restamp(
        &mut self,
        tracked: &'a Tracked,
        place: &'a Place,
        stamp: Option<Stamp>,
    ) -> Result<()> {
        self.set(tracked, place.position, &place.key, stamp, Row::Keep)
    }

    /// Adds a change to a row that is no record.
    pub(super) fn add(&mut self, op: Op<'a, Space>) {
        self.commit.ops.push(op);
    }

    pub(crate) fn commit(self) -> Result<()> {
        let Self { journal, mut locked, commit, .. } = self;
        if let Some(sequence) = journal.append(commit)? {
            // Before the locks go, so that their next holder waits for this row to be indexed.
            locked.note_row(sequence);
        }
        Ok(())
    }
}
