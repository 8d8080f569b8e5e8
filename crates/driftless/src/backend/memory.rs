//! A backend that keeps its rows in memory, for tests, simulations and caches.
//!
//! One lock guards every space, which makes a write atomic. A scan copies a page of rows
//! and visits it with the lock released, so a visitor can neither block a writer nor
//! deadlock with one.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Bound, ControlFlow};
use std::sync::Arc;

use parking_lot::RwLock;
use smallvec::SmallVec;

use super::{Backend, BackendError, KeyRange, Op, Visitor};

/// Short keys lie inside the tree's nodes, which spares a search most of its cache misses.
type Key = SmallVec<[u8; 32]>;
type Rows = BTreeMap<Key, Box<[u8]>>;

/// Many scans want only a row or two, so pages start small and double.
const FIRST_PAGE_ROWS: usize = 8;
const MAX_PAGE_ROWS: usize = 1024;
const MAX_PAGE_BYTES: usize = 64 << 10;

/// A [`Backend`] in memory.
///
/// Clones share their rows, so opening a clone is like reopening a database.
/// [`deep_copy`](Self::deep_copy) is like copying its directory.
#[derive(Clone, Default)]
pub struct MemoryBackend {
    state: Arc<RwLock<State>>,
}

/// A space of a [`MemoryBackend`].
#[derive(Clone, Copy, Debug)]
pub struct MemorySpace(usize);

#[derive(Debug, thiserror::Error)]
#[error("the space was dropped: open it again")]
struct Dropped;

#[derive(Clone, Default)]
struct State {
    slots: BTreeMap<String, usize>,
    /// A slot is never reused, so that an old handle cannot reach a new space.
    spaces: Vec<Option<Rows>>,
}

impl State {
    fn rows(&self, space: &MemorySpace) -> Result<&Rows, Dropped> {
        self.spaces.get(space.0).and_then(Option::as_ref).ok_or(Dropped)
    }

    fn rows_mut(&mut self, space: &MemorySpace) -> Result<&mut Rows, Dropped> {
        self.spaces.get_mut(space.0).and_then(Option::as_mut).ok_or(Dropped)
    }
}

impl MemoryBackend {
    /// An empty backend.
    pub fn new() -> Self {
        Self::default()
    }

    /// An independent backend with the rows that this one has at one instant.
    #[must_use]
    pub fn deep_copy(&self) -> Self {
        Self { state: Arc::new(RwLock::new(self.state.read().clone())) }
    }
}

impl fmt::Debug for MemoryBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryBackend").field("spaces", &self.state.read().slots.keys()).finish()
    }
}

impl Backend for MemoryBackend {
    type Space = MemorySpace;

    fn engine(&self) -> &'static str {
        "memory"
    }

    fn identity(&self) -> Option<usize> {
        Some(Arc::as_ptr(&self.state).addr())
    }

    fn spaces(&self) -> Result<Vec<String>, BackendError> {
        Ok(self.state.read().slots.keys().cloned().collect())
    }

    fn open_space(&self, name: &str) -> Result<MemorySpace, BackendError> {
        let State { slots, spaces } = &mut *self.state.write();
        Ok(MemorySpace(*slots.entry(name.to_owned()).or_insert_with(|| {
            spaces.push(Some(Rows::new()));
            spaces.len() - 1
        })))
    }

    fn drop_space(&self, name: &str) -> Result<(), BackendError> {
        let mut state = self.state.write();
        if let Some(slot) = state.slots.remove(name) {
            state.spaces[slot] = None;
        }
        Ok(())
    }

    fn get(&self, space: &MemorySpace, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        Ok(self.state.read().rows(space)?.get(key).map(|value| value.to_vec()))
    }

    fn scan(
        &self,
        space: &MemorySpace,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.scan_many(space, &[range], visit)
    }

    fn write(&self, ops: &[Op<'_, MemorySpace>]) -> Result<(), BackendError> {
        let mut state = self.state.write();
        for Op::Put { space, .. } | Op::Delete { space, .. } in ops {
            state.rows(space)?;
        }
        for op in ops {
            match *op {
                Op::Put { space, key, value } => {
                    state.rows_mut(space)?.insert(Key::from_slice(key), value.into())
                }
                Op::Delete { space, key } => state.rows_mut(space)?.remove(key),
            };
        }
        Ok(())
    }

    fn flush(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn scan_many(
        &self,
        space: &MemorySpace,
        ranges: &[KeyRange<'_>],
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        let mut cursor = Cursor { ranges, resume_at: None };
        let mut page = CopiedRows::default();
        let mut page_rows = FIRST_PAGE_ROWS;
        while !cursor.ranges.is_empty() {
            cursor.fill(self.state.read().rows(space)?, &mut page, page_rows);
            if page.drain(visit).is_break() {
                break;
            }
            page_rows = (page_rows * 2).min(MAX_PAGE_ROWS);
        }
        Ok(())
    }
}

/// What is left of a scan.
struct Cursor<'a> {
    ranges: &'a [KeyRange<'a>],
    /// Where the first range goes on, if a page ended inside it.
    resume_at: Option<Key>,
}

impl Cursor<'_> {
    fn fill(&mut self, rows: &Rows, page: &mut CopiedRows, page_rows: usize) {
        while let Some((range, rest)) = self.ranges.split_first() {
            let resume_at = self.resume_at.take();
            let start = resume_at.as_deref().unwrap_or(range.start);
            // Testing each key against the end is cheaper than a second search for it.
            let from_start = rows.range::<[u8], _>((Bound::Included(start), Bound::Unbounded));
            for (key, value) in from_start {
                if range.end.is_some_and(|end| key.as_slice() >= end) {
                    break;
                }
                if page.lengths.len() >= page_rows || page.bytes.len() >= MAX_PAGE_BYTES {
                    self.resume_at = Some(Key::from_slice(key));
                    return;
                }
                page.push(key, value);
            }
            self.ranges = rest;
        }
    }
}

/// Copied rows, end to end.
#[derive(Default)]
struct CopiedRows {
    bytes: SmallVec<[u8; 1024]>,
    lengths: SmallVec<[(usize, usize); FIRST_PAGE_ROWS]>,
}

impl CopiedRows {
    fn push(&mut self, key: &[u8], value: &[u8]) {
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value);
        self.lengths.push((key.len(), value.len()));
    }

    fn drain(&mut self, visit: &mut Visitor<'_>) -> ControlFlow<()> {
        let mut rest = self.bytes.as_slice();
        for (key_len, value_len) in self.lengths.drain(..) {
            let (key, value);
            (key, rest) = rest.split_at(key_len);
            (value, rest) = rest.split_at(value_len);
            visit(key, value)?;
        }
        self.bytes.clear();
        ControlFlow::Continue(())
    }
}
