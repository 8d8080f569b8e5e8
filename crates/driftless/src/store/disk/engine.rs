//! Every call into the storage engine. Once a write has failed, nobody knows what is on disk, so
//! the engine is poisoned and refuses all further work.

use std::fmt::Display;
use std::ops::ControlFlow;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use super::erased::{Erased, Space};
use super::keys::END;
use crate::backend::{Backend, BackendError, KeyRange, Op, Visitor};
use crate::error::{Error, Result};

pub(crate) struct Engine {
    backend: Box<dyn Backend<Space = Space>>,
    pub prefers_ordered_writes: bool,
    pub is_read_only: bool,
    /// Set while a read-only store recovers. What it would tidy on disk is left for a writer.
    skips_changes: AtomicBool,
    poison: OnceLock<String>,
    /// How many writes have finished.
    writes: AtomicU64,
    /// That count when the last flush began.
    flushed: AtomicU64,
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
            flushed: AtomicU64::new(0),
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

    pub(crate) fn write(&self, ops: &[Op<'_, Space>]) -> Result<()> {
        self.change(|| self.backend.write(ops))
    }

    pub(crate) fn write_ordered(&self, ops: &[Op<'_, Space>]) -> Result<()> {
        self.change(|| self.backend.write_ordered(ops))
    }

    pub(crate) fn clear(&self, space: &Space, start: &[u8], end: &[u8]) -> Result<()> {
        self.change(|| self.backend.clear(space, start, end))
    }

    /// Removes every row of a space of ours, to which nobody is writing.
    pub(crate) fn clear_all(&self, space: &Space) -> Result<()> {
        if self.is_empty(space)? { Ok(()) } else { self.clear(space, &[], END) }
    }

    /// Makes every finished write durable. It costs nothing if they already are.
    pub(crate) fn flush(&self) -> Result<()> {
        self.check()?;
        // Counted before the flush, which need not cover a write that ends while it runs.
        let writes = self.writes.load(Ordering::Acquire);
        if self.flushed.load(Ordering::Acquire) < writes {
            self.read(|| self.backend.flush().inspect_err(|cause| self.poison(cause)))?;
            self.flushed.fetch_max(writes, Ordering::Release);
        }
        Ok(())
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
