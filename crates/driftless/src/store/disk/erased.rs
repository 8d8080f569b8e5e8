//! Any backend behind one type, so that nothing above it is generic.

use std::any::Any;

use smallvec::SmallVec;

use crate::backend::{Backend, BackendError, KeyRange, Op, Visitor};

/// An open space of some engine, and only for use with that one.
pub(crate) struct Space(Box<dyn Any + Send + Sync>);

pub(super) struct Erased<B>(pub B);

impl<B: Backend> Erased<B> {
    fn own(space: &Space) -> &B::Space {
        space.0.downcast_ref().expect("a space is used only with the engine that opened it")
    }

    fn ops<'a>(ops: &[Op<'a, Space>]) -> SmallVec<[Op<'a, B::Space>; 4]> {
        let own = |op: &Op<'a, Space>| match *op {
            Op::Put { space, key, value } => Op::Put { space: Self::own(space), key, value },
            Op::Delete { space, key } => Op::Delete { space: Self::own(space), key },
        };
        ops.iter().map(own).collect()
    }
}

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
        Ok(Space(Box::new(self.0.open_space(name)?)))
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

    fn clear(&self, space: &Space, start: &[u8], end: &[u8]) -> Result<(), BackendError> {
        self.0.clear(Self::own(space), start, end)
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
