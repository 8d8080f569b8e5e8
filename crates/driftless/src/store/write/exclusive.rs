//! Writing while nobody else does, for changes whose keys cannot be locked one by one.

use parking_lot::MutexGuard;

use super::locks::Locked;
use super::{Origin, Write, Writer};
use crate::error::Result;

/// The lock of every key. No snapshot is taken meanwhile, so none sees the change half done.
pub(crate) struct Exclusive<'a> {
    pub(super) writer: &'a Writer,
    all: Locked<'a>,
    _no_snapshot: MutexGuard<'a, ()>,
}

impl<'a> Exclusive<'a> {
    pub(super) fn take(writer: &'a Writer) -> Self {
        let _no_snapshot = writer.steady.lock();
        Self { writer, all: writer.locks.lock_all(), _no_snapshot }
    }

    /// Starts a write to any keys.
    pub(crate) fn write(&self, origin: Origin) -> Result<Write<'_>> {
        // It locks no key, since all are held.
        self.writer.lock(origin, [])
    }
}

impl Drop for Exclusive<'_> {
    fn drop(&mut self) {
        // Before the locks go, so that their next holders wait for all of it to be indexed.
        self.all.note_row(self.writer.journal.last_row());
    }
}
