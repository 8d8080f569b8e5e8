//! Every call into the storage engine. Once a write has failed, nobody knows what is on disk, so
//! the engine is poisoned and refuses all further work.

use std::fmt::Display;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use super::erased::{AnyBackend, Erased, Space};
use super::kept::Keeper;
use super::keys::END;
use super::pinned::{Pin, Pinned};
use crate::backend::source::Source;
use crate::backend::{Backend, BackendError, Declined, KeyRange, Op, ReadTimes, Visitor};
use crate::error::{Error, Result};

pub(crate) struct Engine {
    backend: Arc<AnyBackend>,
    keeper: Keeper,
    pub prefers_ordered_writes: bool,
    pub is_read_only: bool,
    /// Set in a follower and its snapshots, where only driftless's own rows can be written.
    pub source: Option<Arc<dyn Source>>,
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
        Self::of(Arc::new(Erased(backend)))
    }

    fn of(backend: Arc<AnyBackend>) -> Self {
        let is_read_only = backend.check_writable().is_err();
        Self {
            prefers_ordered_writes: backend.prefers_ordered_writes(),
            is_read_only,
            source: None,
            skips_changes: AtomicBool::new(is_read_only),
            backend,
            keeper: Keeper::default(),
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
        match &self.source {
            Some(source) => Err(Error::of_follower(&**source)),
            None => self.check_own_writable(),
        }
    }

    /// The same for driftless's own rows, which a follower does write.
    #[inline]
    pub(crate) fn check_own_writable(&self) -> Result<()> {
        if self.is_read_only {
            self.backend.check_writable().map_err(Error::of_callback)?;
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

    pub(crate) fn read_times(&self) -> ReadTimes {
        self.backend.read_times()
    }

    pub(crate) fn prefetch(&self, space: &Space, reads: usize) -> bool {
        self.backend.prefetch(space, reads)
    }

    pub(crate) fn is_in_byte_order(&self, space: &Space) -> bool {
        self.backend.is_in_byte_order(space)
    }

    pub(crate) fn scan_in_own_order(
        &self,
        space: &Space,
        from: Option<&[u8]>,
        until: Option<&[u8]>,
        visit: &mut Visitor,
    ) -> Result<()> {
        self.read(|| self.backend.scan_in_own_order(space, from, until, visit))
    }

    /// The engine's own snapshot, if it has such things.
    pub(crate) fn pin(&self) -> Result<Option<Pin>> {
        Ok(self.read(|| self.backend.snapshot())?.map(Pin::of_engine))
    }

    pub(super) fn pin_by_keeping(&self, meta: &Space) -> Pin {
        Pin::of_kept(self.keeper.begin(&self.backend, meta))
    }

    /// An engine that reads the pinned rows, and takes no writes.
    pub(super) fn pinned(
        &self,
        pin: &Arc<Pin>,
        flush: impl Fn() -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        let (pin, live) = (Arc::clone(pin), Arc::clone(&self.backend));
        let engine = Self::of(Arc::new(Pinned { pin, live, flush: Box::new(flush) }));
        engine.end_recovery();
        Self { source: self.source.clone(), ..engine }
    }

    /// Comes before a write to this row that does not go through [`write`](Self::write).
    #[inline]
    pub(crate) fn keep(&self, space: &Space, key: &[u8]) -> Result<()> {
        if !self.keeper.is_keeping() {
            return Ok(());
        }
        self.change(|| self.keeper.keep([(space, key)].into_iter()))
    }

    /// Comes before a change whose keys are not known.
    pub(crate) fn end_kept_snapshots(&self) {
        self.keeper.end_all();
    }

    #[inline]
    fn keep_all(&self, ops: &[Op<'_, Space>]) -> Result<(), BackendError> {
        if !self.keeper.is_keeping() {
            return Ok(());
        }
        let rows = ops
            .iter()
            .map(|&(Op::Put { space, key, .. } | Op::Delete { space, key })| (space, key));
        self.keeper.keep(rows)
    }

    pub(crate) fn is_empty(&self, space: &Space) -> Result<bool> {
        let mut empty = true;
        self.scan_in_own_order(space, None, None, &mut |_, _| {
            empty = false;
            ControlFlow::Break(())
        })?;
        Ok(empty)
    }

    pub(crate) fn write(&self, ops: &[Op<'_, Space>]) -> Result<()> {
        self.change(|| self.keep_all(ops).and_then(|()| self.backend.write(ops)))
    }

    pub(crate) fn write_ordered(&self, ops: &[Op<'_, Space>]) -> Result<()> {
        self.change(|| self.keep_all(ops).and_then(|()| self.backend.write_ordered(ops)))
    }

    pub(crate) fn clear(&self, space: &Space, start: &[u8], end: &[u8]) -> Result<()> {
        self.change(|| self.backend.clear(space, start, end))
    }

    pub(crate) fn compact(&self, space: &Space, start: &[u8], end: &[u8]) {
        self.backend.compact(space, start, end);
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

    /// Makes any write. One that fails poisons the engine, unless it was declined.
    #[inline]
    pub(crate) fn change(&self, call: impl FnOnce() -> Result<(), BackendError>) -> Result<()> {
        if self.is_read_only {
            let is_skipped = self.skips_changes.load(Ordering::Relaxed);
            return if is_skipped { Ok(()) } else { self.check_writable() };
        }
        self.read(|| {
            call().inspect_err(|cause| {
                if !cause.is::<Declined>() {
                    self.poison(cause);
                }
            })
        })?;
        self.writes.fetch_add(1, Ordering::Release);
        Ok(())
    }
}
