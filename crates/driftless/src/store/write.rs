//! The write path: lock some keys, decide, and commit their rows with one journal row.
//!
//! Where a write across spaces is dear, the journal row goes first and the rows, still atomically,
//! after it.

use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;

use super::journal::{Draft, Header, Sequence};
use super::rows::op;
use super::{Space, Store, Tracked};
use crate::backend::Op;
use crate::error::Result;
use crate::record::{Place, Position, Stamp};

const STRIPES: usize = 1 << 15;

/// Locks that keys share by hash. Each remembers the last journal row written under it, so
/// that its holder can tell whether the index is current for its keys.
pub(super) struct KeyLocks(Box<[Mutex<Sequence>]>);

impl Default for KeyLocks {
    fn default() -> Self {
        Self((0..STRIPES).map(|_| Mutex::default()).collect())
    }
}

impl KeyLocks {
    /// Returns when every write that held a lock at the call has ended.
    pub(super) fn wait_for_writers(&self) {
        self.0.iter().for_each(|lock| drop(lock.lock()));
    }
}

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
pub(super) enum Origin {
    /// The only kind that a running mirror spares.
    Host,
    Peer,
    /// A purge, an adoption, a quarantine or a rewind, none of which is a new write.
    Upkeep,
}

/// An atomic write in the making, which holds the locks of its keys.
pub(crate) struct Write<'a> {
    store: &'a Store,
    locks: SmallVec<[MutexGuard<'a, Sequence>; 1]>,
    ops: SmallVec<[Op<'a, Space>; 2]>,
    draft: Draft,
    keeps_rows: bool,
    /// Set it before the first change.
    pub(super) origin: Origin,
}

impl Store {
    /// Starts a write to keys at these positions.
    pub(crate) fn lock<'a, 't>(
        &'a self,
        keys: impl IntoIterator<Item = (&'t Tracked, Position)>,
    ) -> Result<Write<'a>> {
        self.admit()?;
        let stripe = |(tracked, position): (&Tracked, Position)| {
            position.0.wrapping_add(tracked.id.0.wrapping_mul(0x9e37_79b9)) as usize % STRIPES
        };
        let mut stripes: SmallVec<[usize; 1]> = keys.into_iter().map(stripe).collect();
        stripes.sort_unstable();
        stripes.dedup();
        Ok(Write {
            store: self,
            locks: stripes.iter().map(|&stripe| self.locks.0[stripe].lock()).collect(),
            ops: SmallVec::new(),
            draft: Draft::default(),
            keeps_rows: false,
            origin: Origin::Host,
        })
    }

    /// Starts a write to `places`, and reads what they hold now.
    pub(crate) fn lock_current(
        &self,
        tracked: &Tracked,
        places: &[&Place],
    ) -> Result<(Write<'_>, Vec<Option<Stamp>>)> {
        if places.len() > 1 {
            // Catching up first leaves little to wait for while other writers wait for us.
            self.drain()?;
        }
        let write = self.lock(places.iter().map(|place| (tracked, place.position)))?;
        let stamps = write.current(tracked, places)?;
        Ok((write, stamps))
    }
}

impl<'a> Write<'a> {
    /// What locked keys held before this write, counting journal rows not yet indexed.
    pub(crate) fn current(
        &self,
        tracked: &Tracked,
        places: &[&Place],
    ) -> Result<Vec<Option<Stamp>>> {
        tracked.space()?;
        self.store.drain_to(self.locks.iter().map(|last| **last).max().unwrap_or_default())?;
        self.store.stamps(tracked, places, || self.store.heal(tracked))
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
        let space = tracked.space()?;
        match row {
            Row::Put(value) => self.ops.push(Op::Put { space, key, value }),
            Row::Delete => self.ops.push(Op::Delete { space, key }),
            Row::Keep => self.keeps_rows = true,
        }
        self.draft.push(tracked.id, position, key, stamp.as_ref());
        if self.origin == Origin::Host {
            self.store.mirrors.note(tracked, key);
        }
        Ok(())
    }

    /// Changes only the stamp of a locked key.
    pub(super) fn restamp(
        &mut self,
        tracked: &'a Tracked,
        place: &'a Place,
        stamp: Option<Stamp>,
    ) -> Result<()> {
        self.set(tracked, place.position, &place.key, stamp, Row::Keep)
    }

    pub(crate) fn set_untracked(
        &mut self,
        space: &'a Space,
        key: &'a [u8],
        value: Option<&'a [u8]>,
    ) {
        self.ops.push(op(space, key, value));
    }

    pub(crate) fn commit(self) -> Result<()> {
        let Self { store, mut locks, ops, draft, origin, keeps_rows } = self;
        let from_peer = origin == Origin::Peer;
        // From the reservation on, the indexer waits for this row, or for poison.
        let _guard = store.engine.panic_guard();
        // Recovery can tell from the data whether it followed, if it is all that the row names.
        let ahead_of_data = store.engine.prefers_ordered_writes
            && (draft.changes, keeps_rows) == (ops.len(), false)
            && !ops.is_empty();
        let units = draft.units;
        let journal = (draft.changes > 0).then(|| {
            let (sequence, confirmed) = store.pipeline.reserve();
            let slot = store.ring.slot(sequence, units);
            let (key, number) = (slot.unwrap_or(sequence.key()), slot.map(|_| sequence));
            let header = Header { ahead_of_data, from_peer, confirmed, number };
            (sequence, key, draft.seal(&key, header))
        });
        {
            let mut all = SmallVec::<[Op<'_, Space>; 2]>::with_capacity(ops.len() + 1);
            all.extend(journal.iter().map(|(_, key, row)| op(&store.journal, key, Some(row))));
            ops.into_iter().for_each(|op| all.push(op));
            if ahead_of_data && all.len() == 2 {
                store.engine.write_ordered(&all)?;
            } else if ahead_of_data {
                store.engine.write_ordered(&all[..1])?;
                store.engine.write(&all[1..])?;
            } else if !all.is_empty() {
                store.engine.write(&all)?;
            }
        }
        if let Some((sequence, _, row)) = journal {
            locks.iter_mut().for_each(|last| **last = sequence);
            store.pipeline.submit(sequence, row, units);
        }
        Ok(())
    }
}
