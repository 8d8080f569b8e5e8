//! A backend with its type erased. Once a write has failed, nobody knows what is on disk, so
//! the engine is poisoned and refuses all further work.

use std::any::Any;
use std::fmt::Display;
use std::ops::ControlFlow;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use smallvec::SmallVec;

use crate::backend::{Backend, BackendError, KeyRange, Op, Visitor};
use crate::error::{Error, Result};

/// An open space of some [`Engine`], and only for use with that one.
pub(crate) struct Space(Box<dyn Any + Send + Sync>);

pub(crate) struct Engine {
    backend: Box<dyn Backend<Space = Space>>,
    pub prefers_ordered_writes: bool,
    pub is_read_only: bool,
    /// Set while a read-only store recovers. What it would tidy on disk is left for a writer.
    skips_changes: AtomicBool,
    poison: OnceLock<String>,
    writes: AtomicU64,
}

impl Engine {
    pub(crate) fn new(backend: impl Backend) -> Self {
        let is_read_only = backend.check_writable().is_err();
        Self {
            prefers_ordered_writes: backend.prefers_ordered_writes(),
            is_read_only,
            skips_changes: AtomicBool::new(is_read_only),
            backend: Box::new(Erased(backend)),
            poison: OnceLock::new(),
            // What the last process wrote may not be durable yet.
            writes: AtomicU64::new(1),
        }
    }

    pub(crate) fn name(&self) -> &'static str {
        self.backend.engine()
    }

    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        self.poison.get().map_or(Ok(()), |cause| Err(Error::Poisoned { cause: cause.clone() }))
    }

    /// Refuses a change before it has begun, which leaves the engine fit for reading.
    #[inline]
    pub(crate) fn check_writable(&self) -> Result<()> {
        if self.is_read_only {
            self.backend.check_writable().map_err(Error::Backend)?;
        }
        self.check()
    }

    /// From here on, a change to a read-only engine fails.
    pub(crate) fn end_recovery(&self) {
        self.skips_changes.store(false, Ordering::Relaxed);
    }

    pub(crate) fn poison(&self, cause: &dyn Display) {
        self.poison.get_or_init(|| {
            tracing::error!(%cause, "the replica refuses work until it is opened again");
            cause.to_string()
        });
    }

    /// Poisons the engine if the thread panics before the guard is dropped.
    pub(crate) fn panic_guard(&self) -> impl Drop {
        struct Guard<'a>(&'a Engine, bool);
        impl Drop for Guard<'_> {
            fn drop(&mut self) {
                if std::thread::panicking() && !self.1 {
                    self.0.poison(&"a thread panicked in the middle of a write");
                }
            }
        }
        Guard(self, std::thread::panicking())
    }

    /// How many writes have finished.
    pub(crate) fn writes(&self) -> u64 {
        self.writes.load(Ordering::Acquire)
    }

    pub(crate) fn sequence_number(&self) -> Option<u64> {
        self.backend.sequence_number()
    }

    pub(crate) fn spaces(&self) -> Result<Vec<String>> {
        self.read(|| self.backend.spaces())
    }

    pub(crate) fn has_space(&self, name: &str) -> Result<bool> {
        self.read(|| self.backend.has_space(name))
    }

    pub(crate) fn creates_spaces(&self) -> bool {
        self.backend.creates_spaces()
    }

    pub(crate) fn open_space(&self, name: &str) -> Result<Space> {
        self.read(|| self.backend.open_space(name))
    }

    pub(crate) fn prefers_creating_together(&self) -> bool {
        self.backend.prefers_creating_together()
    }

    pub(crate) fn create_spaces(&self, names: &[&str]) -> Result<()> {
        self.change(|| self.backend.create_spaces(names))
    }

    pub(crate) fn check_rows(&self, space: &Space) -> Result<()> {
        self.read(|| self.backend.check_rows(space))
    }

    pub(crate) fn drop_space(&self, name: &str) -> Result<()> {
        self.change(|| self.backend.drop_space(name))
    }

    #[inline]
    pub(crate) fn get(&self, space: &Space, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.read(|| self.backend.get(space, key))
    }

    pub(crate) fn get_many(&self, space: &Space, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        self.read(|| self.backend.get_many(space, keys))
    }

    pub(crate) fn scan(&self, space: &Space, range: KeyRange, visit: &mut Visitor) -> Result<()> {
        if range.end.is_some_and(|end| end <= range.start) {
            return self.check();
        }
        self.read(|| self.backend.scan(space, range, visit))
    }

    pub(crate) fn scan_many(
        &self,
        space: &Space,
        ranges: &[KeyRange],
        visit: &mut Visitor,
    ) -> Result<()> {
        self.read(|| self.backend.scan_many(space, ranges, visit))
    }

    pub(crate) fn is_empty(&self, space: &Space) -> Result<bool> {
        let mut empty = true;
        self.scan(space, KeyRange::ALL, &mut |_, _| {
            empty = false;
            ControlFlow::Break(())
        })?;
        Ok(empty)
    }

    /// The first keys of `range`: few enough to hold in memory, and none only at its end.
    pub(crate) fn first_keys(&self, space: &Space, range: KeyRange) -> Result<Vec<Vec<u8>>> {
        let mut keys = Vec::new();
        self.scan(space, range, &mut |key, _| {
            keys.push(key.to_vec());
            if keys.len() < 256 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        Ok(keys)
    }

    pub(crate) fn write(&self, ops: &[Op<'_, Space>]) -> Result<()> {
        self.change(|| self.backend.write(ops))
    }

    pub(crate) fn write_ordered(&self, ops: &[Op<'_, Space>]) -> Result<()> {
        self.change(|| self.backend.write_ordered(ops))
    }

    pub(crate) fn clear(&self, space: &Space, start: &[u8], end: &[u8]) -> Result<()> {
        self.change(|| self.backend.clear(space, start, end))
    }

    pub(crate) fn flush(&self) -> Result<()> {
        self.read(|| self.backend.flush().inspect_err(|cause| self.poison(cause)))
    }

    #[inline]
    fn read<T>(&self, call: impl FnOnce() -> Result<T, BackendError>) -> Result<T> {
        self.check()?;
        call().map_err(Error::Backend)
    }

    #[inline]
    fn change(&self, call: impl FnOnce() -> Result<(), BackendError>) -> Result<()> {
        if self.is_read_only {
            let is_skipped = self.skips_changes.load(Ordering::Relaxed);
            return if is_skipped { Ok(()) } else { self.check_writable() };
        }
        self.read(|| call().inspect_err(|cause| self.poison(cause)))?;
        self.writes.fetch_add(1, Ordering::Release);
        Ok(())
    }
}

struct Erased<B>(B);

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
