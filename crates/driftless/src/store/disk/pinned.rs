//! A snapshot of the engine as a backend that takes no writes, on which a whole store can stand.

use std::sync::Arc;

use parking_lot::RwLock;

use super::erased::{AnyBackend, Space};
use super::kept::Kept;
use crate::backend::{Backend, BackendError, Frozen, KeyRange, Op, ReadTimes, Visitor};
use crate::error::Error;

/// The rows of one instant, until they are released.
pub(crate) struct Pin(RwLock<Option<Rows>>);

enum Rows {
    Engine(Box<dyn Frozen<Space>>),
    Kept(Arc<Kept>),
}

impl Pin {
    pub(super) fn of_engine(rows: Box<dyn Frozen<Space>>) -> Self {
        Self(RwLock::new(Some(Rows::Engine(rows))))
    }

    pub(super) fn of_kept(rows: Arc<Kept>) -> Self {
        Self(RwLock::new(Some(Rows::Kept(rows))))
    }

    /// The size of what later writes have replaced, unless it is the engine that keeps it.
    pub(crate) fn kept_bytes(&self) -> Option<u64> {
        match &*self.0.read_recursive() {
            Some(Rows::Kept(kept)) => Some(kept.bytes()),
            _ => None,
        }
    }

    /// Every later read fails, and no write pays for the snapshot any more.
    pub(crate) fn release(&self) {
        let rows = self.0.write().take();
        drop(rows);
    }

    pub(crate) fn read<T>(
        &self,
        read: impl FnOnce(&dyn Frozen<Space>) -> Result<T, BackendError>,
    ) -> Result<T, BackendError> {
        // A scan's visitor may read too, so a reader must not queue behind a release.
        match &*self.0.read_recursive() {
            Some(Rows::Engine(rows)) => read(&**rows),
            Some(Rows::Kept(rows)) => read(&**rows),
            None => Err("the snapshot has been released".into()),
        }
    }
}

pub(super) struct Pinned {
    pub pin: Arc<Pin>,
    pub live: Arc<AnyBackend>,
    /// Flushes the live engine, whose writes the snapshot shows.
    pub flush: Box<dyn Fn() -> Result<(), Error> + Send + Sync>,
}

impl Backend for Pinned {
    type Space = Space;

    fn engine(&self) -> &'static str {
        self.live.engine()
    }

    fn spaces(&self) -> Result<Vec<String>, BackendError> {
        self.live.spaces()
    }

    fn has_space(&self, name: &str) -> Result<bool, BackendError> {
        self.live.has_space(name)
    }

    fn open_space(&self, name: &str) -> Result<Space, BackendError> {
        if !self.has_space(name)? {
            self.check_writable()?;
        }
        self.live.open_space(name)
    }

    fn drop_space(&self, _: &str) -> Result<(), BackendError> {
        self.check_writable()
    }

    fn get(&self, space: &Space, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        self.pin.read(|rows| rows.get(space, key))
    }

    fn get_many(
        &self,
        space: &Space,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Vec<u8>>>, BackendError> {
        self.pin.read(|rows| rows.get_many(space, keys))
    }

    fn scan(
        &self,
        space: &Space,
        range: KeyRange,
        visit: &mut Visitor,
    ) -> Result<(), BackendError> {
        self.pin.read(|rows| rows.scan(space, range, visit))
    }

    fn scan_many(
        &self,
        space: &Space,
        ranges: &[KeyRange],
        visit: &mut Visitor,
    ) -> Result<(), BackendError> {
        self.pin.read(|rows| rows.scan_many(space, ranges, visit))
    }

    fn read_times(&self) -> ReadTimes {
        self.live.read_times()
    }

    fn prefetch(&self, space: &Space, reads: usize) -> bool {
        self.live.prefetch(space, reads)
    }

    fn is_in_byte_order(&self, space: &Space) -> bool {
        self.live.is_in_byte_order(space)
    }

    fn scan_in_own_order(
        &self,
        space: &Space,
        from: Option<&[u8]>,
        until: Option<&[u8]>,
        visit: &mut Visitor,
    ) -> Result<(), BackendError> {
        self.pin.read(|rows| rows.scan_in_own_order(space, from, until, visit))
    }

    fn write(&self, _: &[Op<'_, Space>]) -> Result<(), BackendError> {
        self.check_writable()
    }

    fn flush(&self) -> Result<(), BackendError> {
        Ok((self.flush)()?)
    }

    fn check_writable(&self) -> Result<(), BackendError> {
        Err(Error::invalid("a snapshot cannot be changed; write to its replica").into())
    }
}
