//! The write path: lock some keys, decide, and commit their rows with one journal row.
//!
//! Every change to a record comes through here: the application's own ([`local`], or
//! [`hand_over`] where it commits them itself), a peer's ([`repair`]), and those of maintenance.

mod bulk;
mod commit;
mod courtesy;
mod exclusive;
mod fetch;
mod hand_over;
mod local;
mod locks;
mod repair;
mod watch;

use std::sync::Arc;

use parking_lot::Mutex;

pub use self::bulk::Touched;
use self::commit::Row;
pub(super) use self::commit::{Origin, Write};
use self::courtesy::Courtesy;
pub(super) use self::exclusive::Exclusive;
pub(crate) use self::fetch::Fetched;
pub use self::hand_over::{HandOver, OwnRow, SpaceId};
pub(crate) use self::local::Edit;
pub use self::local::Written;
use self::locks::KeyLocks;
pub(crate) use self::repair::{Applied, Incoming, Outcome, Sender};
pub(crate) use self::watch::MirrorWatch;
use self::watch::Mirrors;
use super::catalog::Catalog;
use super::clock::ReplicaClock;
use super::collection::{SideWrites, Tracked};
use super::disk::{Disk, MetaRow, op};
use super::journal::Journal;
use super::options::Durability;
use crate::error::Result;
use crate::record::{Place, Position, Stamp};

pub(crate) struct Writer {
    /// That of writes which do not choose their own.
    pub durability: Durability,
    /// Held by a change that takes several writes, and while a snapshot is taken.
    steady: Mutex<()>,
    locks: KeyLocks,
    mirrors: Mirrors,
    courtesy: Courtesy,
    journal: Arc<Journal>,
    catalog: Arc<Catalog>,
    clock: Arc<ReplicaClock>,
    disk: Arc<Disk>,
}

impl Writer {
    pub(super) fn new(
        disk: &Arc<Disk>,
        clock: &Arc<ReplicaClock>,
        catalog: &Arc<Catalog>,
        journal: &Arc<Journal>,
        durability: Durability,
    ) -> Self {
        Self {
            durability,
            steady: Mutex::new(()),
            locks: KeyLocks::new(disk.engine.is_read_only),
            mirrors: Mirrors::default(),
            courtesy: Courtesy::new(&disk.engine),
            journal: Arc::clone(journal),
            catalog: Arc::clone(catalog),
            clock: Arc::clone(clock),
            disk: Arc::clone(disk),
        }
    }

    /// Starts a write to keys at these positions.
    #[inline]
    fn lock<'t>(
        &self,
        origin: Origin,
        keys: impl IntoIterator<Item = (&'t Tracked, Position)>,
    ) -> Result<Write<'_>> {
        // Maintenance may lock a key only to look at it, which needs no engine that can write.
        if origin != Origin::Maintenance {
            self.disk.engine.check_writable()?;
        }
        if origin == Origin::Application {
            self.courtesy.note_own_write();
        }
        // Before the locks, so that nobody waits for these keys while it writes a checkpoint.
        self.journal.admit()?;
        let locked =
            self.locks.lock(keys.into_iter().map(|(tracked, position)| (tracked.id, position)));
        Ok(Write::new(&self.journal, &self.mirrors, locked, origin))
    }

    /// Starts a write to `places`, and reads what they hold now.
    pub(super) fn lock_current(
        &self,
        origin: Origin,
        tracked: &Tracked,
        places: &[&Place],
    ) -> Result<(Write<'_>, Vec<Option<Stamp>>)> {
        if places.len() > 1 {
            // Catching up first leaves little to wait for while other writers wait for us.
            self.journal.catch_up()?;
        }
        let write = self.lock(origin, places.iter().map(|place| (tracked, place.position)))?;
        let stamps = write.current(tracked, places)?;
        Ok((write, stamps))
    }

    /// Gives keys new stamps, in this order, and leaves their rows alone.
    pub(super) fn restamp(
        &self,
        tracked: &Tracked,
        stamps: &[(Place, Option<Stamp>)],
    ) -> Result<()> {
        let keys = stamps.iter().map(|(place, _)| (tracked, place.position));
        let mut write = self.lock(Origin::Maintenance, keys)?;
        stamps.iter().try_for_each(|(place, stamp)| write.restamp(tracked, place, *stamp))?;
        write.commit()
    }

    pub(super) fn exclusive(&self) -> Exclusive<'_> {
        Exclusive::take(self)
    }

    /// No change that takes several writes is under way until the result is dropped.
    pub(super) fn steady(&self) -> impl Drop {
        self.steady.lock()
    }

    /// Returns when every write that had begun at the call has ended.
    pub(super) fn wait_for_writers(&self) {
        self.locks.wait_for_writers();
    }

    /// Watches the application's writes until the result is dropped.
    pub(crate) fn watch_for_mirror(&self) -> Arc<MirrorWatch> {
        self.mirrors.watch()
    }

    /// Flushes, if a write of this durability must.
    pub(crate) fn finish(&self, durability: Durability) -> Result<()> {
        if durability == Durability::Flushed { self.disk.engine.flush() } else { Ok(()) }
    }

    /// Adds rows of driftless's own to a write.
    pub(super) fn add_meta<'a>(&'a self, write: &mut Write<'a>, rows: &'a [MetaRow]) {
        rows.iter().for_each(|row| write.add(self.disk.op(row)));
    }

    pub(super) fn add_untracked<'a>(
        &self,
        write: &mut Write<'a>,
        rows: &'a SideWrites,
    ) -> Result<()> {
        for (space, key, value) in &rows.0 {
            let handle = space.handle(&self.disk)?;
            self.catalog.require_untracked(space.name(), key)?;
            write.add(op(handle, key, value.as_deref()));
        }
        Ok(())
    }
}
