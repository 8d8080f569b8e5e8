//! Any backend behind one type, so that nothing above it is generic.

use std::any::Any;
use std::sync::Arc;

use smallvec::SmallVec;

use super::keys::CollectionId;
use crate::backend::{Backend, BackendError, Frozen, KeyRange, Op, ReadTimes, Visitor};

pub(super) type AnyBackend = dyn Backend<Space = Space>;

/// An open space of some engine, and only for use with that one.
#[derive(Clone)]
pub(crate) struct Space {
    handle: Arc<dyn Any + Send + Sync>,
    /// Set if snapshots read through this handle. The index has the id that no collection has.
    pub(super) owner: Option<CollectionId>,
}

impl Space {
    pub(super) fn owned_by(self, owner: CollectionId) -> Self {
        Self { owner: Some(owner), ..self }
    }

    fn own<S: 'static>(&self) -> &S {
        self.handle.downcast_ref().expect("a space is used only with the engine that opened it")
    }
}

pub(super) struct Erased<B>(pub B);

impl<B: Backend> Erased<B> {
    fn own(space: &Space) -> &B::Space {
        space.own()
    }

    fn ops<'a>(ops: &[Op<'a, Space>]) -> SmallVec<[Op<'a, B::Space>; 4]> {
        let own = |op: &Op<'a, Space>| match *op {
            Op::Put { space, key, value } => Op::Put { space: Self::own(space), key, value },
            Op::Delete { space, key } => Op::Delete { space: Self::own(space), key },
        };
        ops.iter().map(own).collect()
    }
}

#[deny(clippy::missing_trait_methods, reason = "a default would hide the engine's own method")]
impl<B: Backend> Backend for Erased<B> {
    type Space = Space;

    fn engine(&self) -> &'static str {
        self.0.engine()
    }

    fn spaces(&self) -> Result<Vec<String>, BackendError> {
        self.0.spaces()
    }

    fn has_space(&self, name: &str) -> Result<bool, BackendError> {
        self.0.has_space(name)
    }

    fn open_space(&self, name: &str) -> Result<Space, BackendError> {
        Ok(Space { handle: Arc::new(self.0.open_space(name)?), owner: None })
    }

    fn creates_spaces(&self) -> bool {
        self.0.creates_spaces()
    }

    fn drop_space(&self, name: &str) -> Result<(), BackendError> {
        self.0.drop_space(name)
    }

    fn get(&self, space: &Space, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        self.0.get(Self::own(space), key)
    }

    fn scan(
        &self,
        space: &Space,
        range: KeyRange,
        visit: &mut Visitor,
    ) -> Result<(), BackendError> {
        self.0.scan(Self::own(space), range, visit)
    }

    fn write(&self, ops: &[Op<'_, Space>]) -> Result<(), BackendError> {
        self.0.write(&Self::ops(ops))
    }

    fn flush(&self) -> Result<(), BackendError> {
        self.0.flush()
    }

    fn prefers_ordered_writes(&self) -> bool {
        self.0.prefers_ordered_writes()
    }

    fn identity(&self) -> Option<usize> {
        self.0.identity()
    }

    fn write_ordered(&self, ops: &[Op<'_, Space>]) -> Result<(), BackendError> {
        self.0.write_ordered(&Self::ops(ops))
    }

    fn get_many(
        &self,
        space: &Space,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Vec<u8>>>, BackendError> {
        self.0.get_many(Self::own(space), keys)
    }

    fn scan_many(
        &self,
        space: &Space,
        ranges: &[KeyRange],
        visit: &mut Visitor,
    ) -> Result<(), BackendError> {
        self.0.scan_many(Self::own(space), ranges, visit)
    }

    fn read_times(&self) -> ReadTimes {
        self.0.read_times()
    }

    fn prefetch(&self, space: &Space, reads: usize) -> bool {
        self.0.prefetch(Self::own(space), reads)
    }

    fn is_in_byte_order(&self, space: &Space) -> bool {
        self.0.is_in_byte_order(Self::own(space))
    }

    fn scan_in_own_order(
        &self,
        space: &Space,
        from: Option<&[u8]>,
        until: Option<&[u8]>,
        visit: &mut Visitor,
    ) -> Result<(), BackendError> {
        self.0.scan_in_own_order(Self::own(space), from, until, visit)
    }

    fn snapshot(&self) -> Result<Option<Box<dyn Frozen<Space>>>, BackendError> {
        Ok(self.0.snapshot()?.map(|rows| Box::new(ErasedRows(rows)) as _))
    }

    fn clear(&self, space: &Space, start: &[u8], end: &[u8]) -> Result<(), BackendError> {
        self.0.clear(Self::own(space), start, end)
    }

    fn compact(&self, space: &Space, start: &[u8], end: &[u8]) {
        self.0.compact(Self::own(space), start, end);
    }

    fn prefers_creating_together(&self) -> bool {
        self.0.prefers_creating_together()
    }

    fn create_spaces(&self, names: &[&str]) -> Result<(), BackendError> {
        self.0.create_spaces(names)
    }

    fn check_writable(&self) -> Result<(), BackendError> {
        self.0.check_writable()
    }

    fn check_rows(&self, space: &Space) -> Result<(), BackendError> {
        self.0.check_rows(Self::own(space))
    }

    fn sequence_number(&self) -> Option<u64> {
        self.0.sequence_number()
    }
}

struct ErasedRows<S>(Box<dyn Frozen<S>>);

impl<S: 'static> Frozen<Space> for ErasedRows<S> {
    fn get(&self, space: &Space, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        self.0.get(space.own(), key)
    }

    fn scan(&self, space: &Space, keys: KeyRange, visit: &mut Visitor) -> Result<(), BackendError> {
        self.0.scan(space.own(), keys, visit)
    }

    fn get_many(
        &self,
        space: &Space,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Vec<u8>>>, BackendError> {
        self.0.get_many(space.own(), keys)
    }

    fn scan_many(
        &self,
        space: &Space,
        ranges: &[KeyRange],
        visit: &mut Visitor,
    ) -> Result<(), BackendError> {
        self.0.scan_many(space.own(), ranges, visit)
    }

    fn scan_in_own_order(
        &self,
        space: &Space,
        from: Option<&[u8]>,
        until: Option<&[u8]>,
        visit: &mut Visitor,
    ) -> Result<(), BackendError> {
        self.0.scan_in_own_order(space.own(), from, until, visit)
    }
}
