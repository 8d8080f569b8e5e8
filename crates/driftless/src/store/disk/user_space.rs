//! The part of a space that holds one collection's keys and values. No other key of the space is
//! ever seen through it.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use smallvec::SmallVec;

use super::erased::Space;
use super::keys::{CollectionId, op};
use super::spaces::Disk;
use crate::backend::{KeyRange, Visitor};
use crate::error::{Error, Result};
use crate::keys::{Bounds, KeyScope};

const KEYS_PER_PAGE: usize = 256;

/// Every call fails with [`Error::UnknownCollection`] once the collection has been dropped.
pub(crate) struct UserSpace {
    pub id: CollectionId,
    pub name: String,
    pub keys: KeyScope,
    pub is_in_byte_order: bool,
    /// `None` in the placeholder for a collection that this replica lacks.
    space: Option<Space>,
    /// Snapshots share it, since a drop takes their rows too.
    is_dropped: Arc<AtomicBool>,
    // After the space, so that the engine outlives its handle.
    pub disk: Arc<Disk>,
}

impl UserSpace {
    pub(crate) fn new(
        disk: &Arc<Disk>,
        id: CollectionId,
        name: &str,
        keys: KeyScope,
        space: Option<Space>,
    ) -> Self {
        Self {
            id,
            name: name.to_owned(),
            keys,
            is_in_byte_order: space
                .as_ref()
                .is_none_or(|space| disk.engine.is_in_byte_order(space)),
            space: space.map(|space| space.owned_by(id)),
            is_dropped: Arc::default(),
            disk: Arc::clone(disk),
        }
    }

    /// The same rows in a snapshot.
    pub(crate) fn on(&self, frozen: &Arc<Disk>) -> Self {
        let Self { id, name, keys, space, is_dropped, .. } = self;
        let is_dropped = Arc::clone(is_dropped);
        Self { is_dropped, ..Self::new(frozen, *id, name, keys.clone(), space.clone()) }
    }

    pub(crate) fn is_placeholder(&self) -> bool {
        self.space.is_none()
    }

    pub(crate) fn is_dropped(&self) -> bool {
        self.is_dropped.load(SeqCst)
    }

    pub(crate) fn mark_dropped(&self) {
        self.is_dropped.store(true, SeqCst);
    }

    #[inline]
    pub(crate) fn handle(&self) -> Result<&Space> {
        let space = self.space.as_ref().filter(|_| !self.is_dropped());
        space.ok_or_else(|| Error::UnknownCollection { collection: self.name.clone() })
    }

    #[inline]
    pub(crate) fn require_present(&self) -> Result<()> {
        self.handle().map(drop)
    }

    #[inline]
    pub(crate) fn require_in_scope(&self, key: &[u8]) -> Result<()> {
        if self.keys.contains(key) {
            return Ok(());
        }
        let (key, Self { name, keys, .. }) = (key.escape_ascii(), self);
        Err(Error::invalid(format!(
            "the key \"{key}\" is outside collection {name:?}, which covers {keys}"
        )))
    }

    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let space = self.handle()?;
        if self.keys.contains(key) { self.disk.engine.get(space, key) } else { Ok(None) }
    }

    /// See [`Backend::prefetch`](crate::backend::Backend::prefetch).
    pub(crate) fn prefetch(&self, reads: usize) -> bool {
        self.handle().is_ok_and(|space| self.disk.engine.prefetch(space, reads))
    }

    /// Visits what is left of `bounds`, in the space's order.
    pub(crate) fn scan(&self, bounds: &Bounds, visit: &mut Visitor) -> Result<()> {
        self.scan_space(self.handle()?, bounds, visit)
    }

    fn scan_space(&self, space: &Space, bounds: &Bounds, visit: &mut Visitor) -> Result<()> {
        let engine = &self.disk.engine;
        if self.is_in_byte_order {
            return match &self.keys.within(bounds.range()).collect::<SmallVec<[KeyRange; 2]>>()[..]
            {
                &[range] => engine.scan(space, range, visit),
                ranges => engine.scan_many(space, ranges, visit),
            };
        }
        // A comparator may understand only the application's keys, so it is given no other.
        let last = bounds.last_passed();
        engine.scan_in_own_order(space, last, None, &mut |key, value| {
            let is_due = last != Some(key) && bounds.contains(key) && self.keys.contains(key);
            if is_due { visit(key, value) } else { ControlFlow::Continue(()) }
        })
    }

    /// The first keys of `bounds`: few enough to hold in memory, and none only at its end.
    pub(crate) fn first_keys(&self, bounds: &Bounds) -> Result<Vec<Vec<u8>>> {
        self.keys_in(self.handle()?, bounds, KEYS_PER_PAGE)
    }

    pub(crate) fn is_empty(&self) -> Result<bool> {
        Ok(self.keys_in(self.handle()?, &Bounds::new(..), 1)?.is_empty())
    }

    fn keys_in(&self, space: &Space, bounds: &Bounds, count: usize) -> Result<Vec<Vec<u8>>> {
        let mut keys = Vec::new();
        self.scan_space(space, bounds, &mut |key, _| {
            keys.push(key.to_vec());
            if keys.len() < count { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        Ok(keys)
    }

    /// Removes the rows of a dropped collection from a space that holds others too.
    pub(crate) fn remove_rows(&self) -> Result<()> {
        let (Some(space), mut bounds) = (&self.space, Bounds::new(..)) else { return Ok(()) };
        loop {
            let keys = self.keys_in(space, &bounds, KEYS_PER_PAGE)?;
            let Some(last) = keys.last() else { return Ok(()) };
            let deletes: Vec<_> = keys.iter().map(|key| op(space, key, None)).collect();
            self.disk.engine.write_ordered(&deletes)?;
            bounds.pass(last);
        }
    }

    /// Fails if a row is more than the key and value that a scan shows.
    pub(crate) fn check_rows(&self) -> Result<()> {
        self.disk.engine.check_rows(self.handle()?)
    }
}
