//! The locks of keys.

use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;

use crate::record::Position;
use crate::store::disk::{CollectionId, Sequence};

const STRIPES: usize = 1 << 15;

/// Locks that keys share by hash. Each remembers the last journal row written under it, so
/// that its holder can tell whether the index is current for its keys.
pub(super) struct KeyLocks(Box<[Mutex<Sequence>]>);

/// The locks that one write holds.
pub(super) struct Locked<'a>(SmallVec<[MutexGuard<'a, Sequence>; 1]>);

impl KeyLocks {
    /// A store that takes no writes needs only one.
    pub(super) fn new(is_read_only: bool) -> Self {
        Self((0..if is_read_only { 1 } else { STRIPES }).map(|_| Mutex::default()).collect())
    }

    #[inline]
    pub(super) fn lock(
        &self,
        keys: impl IntoIterator<Item = (CollectionId, Position)>,
    ) -> Locked<'_> {
        let stripe = |(id, position): (CollectionId, Position)| {
            position.0.wrapping_add(id.0.wrapping_mul(0x9e37_79b9)) as usize & (self.0.len() - 1)
        };
        let mut stripes: SmallVec<[usize; 1]> = keys.into_iter().map(stripe).collect();
        // Everyone locks in ascending order, so two writes never wait for each other.
        stripes.sort_unstable();
        stripes.dedup();
        Locked(stripes.iter().map(|&stripe| self.0[stripe].lock()).collect())
    }

    pub(super) fn lock_all(&self) -> Locked<'_> {
        Locked(self.0.iter().map(Mutex::lock).collect())
    }

    /// Returns when every write that held a lock at the call has ended.
    pub(super) fn wait_for_writers(&self) {
        self.0.iter().for_each(|lock| drop(lock.lock()));
    }
}

impl Locked<'_> {
    /// For a write whose caller holds them all.
    pub(super) fn none() -> Self {
        Self(SmallVec::new())
    }

    /// The last journal row that may have changed one of the keys.
    pub(super) fn last_row(&self) -> Sequence {
        self.0.iter().map(|last| **last).max().unwrap_or_default()
    }

    pub(super) fn note_row(&mut self, sequence: Sequence) {
        self.0.iter_mut().for_each(|last| **last = sequence);
    }
}
