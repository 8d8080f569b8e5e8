//! What driftless asks of a storage engine.
//!
//! An engine is a set of named *spaces* (column families, trees, tables), each
//! an ordered map of bytes. Implement [`Backend`] for it, and check the result
//! with the [`conformance`] suite.

pub mod conformance;
mod frozen;
mod memory;
pub mod source;

use std::ops::ControlFlow;
use std::time::Duration;

pub use frozen::Frozen;
pub use memory::{MemoryBackend, MemorySpace};

/// The space that holds a store's catalog and digests.
pub const META_SPACE: &str = "driftless.meta";
/// The space that holds the journal: appended to in key order, trimmed by range, and read only on
/// opening. Where a backend [prefers ordered writes](Backend::prefers_ordered_writes), small rows
/// overwrite older ones instead.
pub const JOURNAL_SPACE: &str = "driftless.journal";
/// The space that holds the index: written in sorted runs, and read by key (often
/// an absent one) and by short range.
pub const INDEX_SPACE: &str = "driftless.index";
/// Every space that driftless adds to a database.
pub const OWN_SPACES: &[&str] = &[META_SPACE, JOURNAL_SPACE, INDEX_SPACE];
/// The name of the engine's default column family or tree.
pub const DEFAULT_SPACE: &str = "default";

/// A failure of the engine. Its message should say what happened, and to what.
pub type BackendError = Box<dyn std::error::Error + Send + Sync + 'static>;

/// The failure of a write of which the engine has certainly kept nothing, as when a transaction
/// is in conflict. Unlike any other failure of a write, it leaves the replica fit for work.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Declined(#[source] pub BackendError);

/// What a scan calls with each key and value, until it breaks.
pub type Visitor<'a> = dyn FnMut(&[u8], &[u8]) -> ControlFlow<()> + 'a;

/// The keys from `start` up to, and not including, `end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyRange<'a> {
    /// The lowest key of the range.
    pub start: &'a [u8],
    /// The lowest key above the range, if there is one.
    pub end: Option<&'a [u8]>,
}

impl<'a> KeyRange<'a> {
    /// Every key.
    pub const ALL: KeyRange<'static> = KeyRange { start: &[], end: None };

    /// The keys from `start` on.
    pub const fn starting_at(start: &'a [u8]) -> Self {
        Self { start, end: None }
    }

    /// The keys from `start` up to, and not including, `end`. It is empty unless `start < end`.
    pub const fn between(start: &'a [u8], end: &'a [u8]) -> Self {
        Self { start, end: Some(end) }
    }
}

/// What reading the index takes on an engine, where its files are in the system's cache. The
/// planner prices the strategies by these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadTimes {
    pub(crate) seek: Duration,
    pub(crate) step: Duration,
}

impl ReadTimes {
    /// Those of an ordered map in memory.
    pub const IN_MEMORY: Self = Self::new(Duration::from_nanos(700), Duration::from_nanos(70));

    /// `seek` is the time for each of many short ranges, and `step` for each row of a long one.
    pub const fn new(seek: Duration, step: Duration) -> Self {
        Self { seek, step }
    }
}

/// One change to a space of type `S`.
#[derive(Debug)]
pub enum Op<'a, S> {
    /// Sets a key's value.
    Put {
        /// The space to change.
        space: &'a S,
        /// The key, which may be empty.
        key: &'a [u8],
        /// The value, which may be empty.
        value: &'a [u8],
    },
    /// Removes a key, which may be absent.
    Delete {
        /// The space to change.
        space: &'a S,
        /// The key.
        key: &'a [u8],
    },
}

/// A storage engine.
///
/// Two promises carry all of driftless's crash safety:
///
/// 1. [`write`](Self::write) is atomic across spaces.
/// 2. A crash keeps a prefix. If one call that changes rows returned before another began,
///    the second never survives without the first, and all that preceded a
///    [`flush`](Self::flush) survives.
///
/// [Snapshots](Self::snapshot) are not needed: a scan may or may not see writes made while it runs, but
/// it must see every row that nobody touches.
///
/// Later releases add only methods that have a default, and no kind of [`Op`], so an
/// implementation keeps compiling. A backend that wraps another should forward the methods that
/// have defaults too, or it loses what they offer.
pub trait Backend: Send + Sync + 'static {
    /// A handle to one space.
    type Space: Send + Sync + 'static;

    /// The engine's name, such as `"sled"`.
    fn engine(&self) -> &'static str;

    /// The names of the spaces that exist, in any order.
    ///
    /// # Errors
    ///
    /// If the engine cannot read. Only the call that asked fails.
    fn spaces(&self) -> Result<Vec<String>, BackendError>;

    /// Whether a space is among the [`spaces`](Self::spaces).
    ///
    /// # Errors
    ///
    /// If the engine cannot tell.
    fn has_space(&self, name: &str) -> Result<bool, BackendError> {
        Ok(self.spaces()?.iter().any(|space| space == name))
    }

    /// Opens a space, creating it if need be.
    ///
    /// # Errors
    ///
    /// If the engine cannot open or create it. Only the call that asked fails.
    fn open_space(&self, name: &str) -> Result<Self::Space, BackendError>;

    /// Removes a space, which may be absent, with its rows. One that the engine
    /// cannot remove, such as its default, is emptied.
    ///
    /// # Errors
    ///
    /// If the engine cannot write. The replica then refuses all work until it is opened again.
    fn drop_space(&self, name: &str) -> Result<(), BackendError>;

    /// Reads one value.
    ///
    /// # Errors
    ///
    /// If the engine cannot read. Only the call that asked fails.
    fn get(&self, space: &Self::Space, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError>;

    /// Visits the rows of `range` in byte order. The visitor may read from the backend, and
    /// never writes to it.
    ///
    /// # Errors
    ///
    /// If the engine cannot read. Only the call that asked fails.
    fn scan(
        &self,
        space: &Self::Space,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError>;

    /// Applies all of `ops`, in order, or none.
    ///
    /// # Errors
    ///
    /// If the engine cannot write. The replica then refuses all work until it is opened again,
    /// unless the error is [`Declined`].
    fn write(&self, ops: &[Op<'_, Self::Space>]) -> Result<(), BackendError>;

    /// Makes every earlier write survive a loss of power.
    ///
    /// # Errors
    ///
    /// If the engine cannot write. The replica then refuses all work until it is opened again.
    fn flush(&self) -> Result<(), BackendError>;

    /// Whether [`open_space`](Self::open_space) can create a space. If it cannot, the application makes
    /// the spaces of collections beforehand, and a sync may fill one that is empty.
    fn creates_spaces(&self) -> bool {
        true
    }

    /// Whether [`create_spaces`](Self::create_spaces) is so much cheaper than opening each space
    /// that a sync should create those of many new collections ahead of their records.
    fn prefers_creating_together(&self) -> bool {
        false
    }

    /// Creates those of these spaces that are missing.
    ///
    /// # Errors
    ///
    /// If the engine fails. It may have created any of them.
    fn create_spaces(&self, names: &[&str]) -> Result<(), BackendError> {
        names.iter().try_for_each(|name| self.open_space(name).map(drop))
    }

    /// Whether [`write_ordered`](Self::write_ordered) is so much cheaper than
    /// [`write`](Self::write) across spaces that a journal row should go first, and its data after.
    fn prefers_ordered_writes(&self) -> bool {
        false
    }

    /// Applies `ops` in order. A crash or a failure may keep any prefix of them.
    ///
    /// # Errors
    ///
    /// If the engine cannot write. The replica then refuses all work until it is opened again.
    fn write_ordered(&self, ops: &[Op<'_, Self::Space>]) -> Result<(), BackendError> {
        self.write(ops)
    }

    /// Reads several values, one for each of `keys`. The keys are in ascending order.
    ///
    /// # Errors
    ///
    /// If the engine cannot read. Only the call that asked fails.
    fn get_many(
        &self,
        space: &Self::Space,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Vec<u8>>>, BackendError> {
        keys.iter().map(|key| self.get(space, key)).collect()
    }

    /// Scans several ranges, which are disjoint and in ascending order. A break ends them all.
    ///
    /// # Errors
    ///
    /// If the engine cannot read. Only the call that asked fails.
    fn scan_many(
        &self,
        space: &Self::Space,
        ranges: &[KeyRange<'_>],
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        scan_each(ranges, visit, |range, visit| self.scan(space, range, visit))
    }

    /// What its reads take.
    fn read_times(&self) -> ReadTimes {
        ReadTimes::IN_MEMORY
    }

    /// Hears that about so many scattered `reads` of a space are due, and that the first had to wait
    /// for the disk. It gives whether it has begun to bring them all into memory some quicker way.
    fn prefetch(&self, _space: &Self::Space, _reads: usize) -> bool {
        false
    }

    /// Whether a space's keys are in byte order. One that has a comparator of its own is scanned
    /// only by [`scan_in_own_order`](Self::scan_in_own_order). That comparator must never take two
    /// different keys for equal.
    fn is_in_byte_order(&self, _space: &Self::Space) -> bool {
        true
    }

    /// Visits rows in the space's own order, from `from` or the first, up to and not including
    /// `until`. Both are keys that the application has used.
    ///
    /// # Errors
    ///
    /// If the engine cannot read. Only the call that asked fails.
    fn scan_in_own_order(
        &self,
        space: &Self::Space,
        from: Option<&[u8]>,
        until: Option<&[u8]>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.scan(space, KeyRange { start: from.unwrap_or_default(), end: until }, visit)
    }

    /// Every space as it is now, with all of each write or none of it, if the engine can pin that
    /// cheaply. Otherwise driftless keeps what later writes replace, for as long as it needs to.
    ///
    /// # Errors
    ///
    /// If the engine fails. Only the call that asked fails.
    fn snapshot(&self) -> Result<Option<Box<dyn Frozen<Self::Space>>>, BackendError> {
        Ok(None)
    }

    /// Removes the rows of a range that nobody is writing to. It need not be atomic: a crash
    /// or a failure may keep any of them.
    ///
    /// # Errors
    ///
    /// If the engine cannot write. The replica then refuses all work until it is opened again.
    fn clear(&self, space: &Self::Space, start: &[u8], end: &[u8]) -> Result<(), BackendError> {
        clear_row_by_row(self, space, KeyRange::between(start, end))
    }

    /// Comes after much of a range has been [cleared](Self::clear), for an engine that would
    /// otherwise be slow to give the room back. It may take long, and must change no row.
    fn compact(&self, _space: &Self::Space, _start: &[u8], _end: &[u8]) {}

    /// A number that survives reopening and grows by one with each row that anyone writes,
    /// if the engine has one and nobody else uses this handle. With it, driftless notices
    /// that another program wrote to the closed database.
    fn sequence_number(&self) -> Option<u64> {
        None
    }

    /// A number that all handles to this open database share, and no other open database of the
    /// engine has, such as the address of what they share. With it, driftless refuses to open a
    /// database as two replicas at once.
    fn identity(&self) -> Option<usize> {
        None
    }

    /// Checks that this handle takes changes at all. On one that does not, a replica recovers in
    /// memory alone, answers reads and comparisons, and saves nothing.
    ///
    /// # Errors
    ///
    /// Why it takes none. The answer must stay the same for as long as the handle is open.
    fn check_writable(&self) -> Result<(), BackendError> {
        Ok(())
    }

    /// Checks that [`scan`](Self::scan) shows all that a space holds. driftless asks before it
    /// relies on rows that another program wrote, so this may read the space through.
    ///
    /// # Errors
    ///
    /// If a row is more than a key and a value, as a wide-column entity of RocksDB is.
    fn check_rows(&self, _space: &Self::Space) -> Result<(), BackendError> {
        Ok(())
    }
}

pub(crate) fn scan_each(
    ranges: &[KeyRange<'_>],
    visit: &mut Visitor<'_>,
    scan: impl Fn(KeyRange<'_>, &mut Visitor<'_>) -> Result<(), BackendError>,
) -> Result<(), BackendError> {
    let mut flow = ControlFlow::Continue(());
    for &range in ranges {
        scan(range, &mut |key, value| {
            flow = visit(key, value);
            flow
        })?;
        if flow.is_break() {
            break;
        }
    }
    Ok(())
}

/// Deletes the rows of `range` in bounded writes, for an engine that has no quicker way.
///
/// # Errors
///
/// The first failure of a scan or a write. The rows before it stay deleted.
pub fn clear_row_by_row<B: Backend + ?Sized>(
    backend: &B,
    space: &B::Space,
    range: KeyRange<'_>,
) -> Result<(), BackendError> {
    const KEYS_PER_WRITE: usize = 4096;
    let mut from = Some(range.start.to_vec()).filter(|start| !start.is_empty());
    loop {
        let mut keys = Vec::new();
        backend.scan_in_own_order(space, from.as_deref(), range.end, &mut |key, _| {
            keys.push(key.to_vec());
            if keys.len() < KEYS_PER_WRITE {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        let Some(last) = keys.last() else { return Ok(()) };
        from = Some(last.clone());
        let deletes: Vec<_> = keys.iter().map(|key| Op::Delete { space, key }).collect();
        backend.write_ordered(&deletes)?;
    }
}
