//! Writes that commit together.

use std::fmt;
use std::ops::Range;

use super::{Collection, Replica};
use crate::error::{Error, Result};
use crate::record::{LogIndex, Version};
use crate::store::{Durability, Edit, SideWrites, Untracked};

/// Puts and deletes, in any collections and untracked spaces of one replica, that
/// [`Replica::write`] commits atomically and in order.
///
/// A sync repairs records one by one, so a reader on another replica can see part of a batch.
///
/// ```
/// # let replica = driftless::Replica::open(driftless::backend::MemoryBackend::new())?;
/// let (users, log) = (replica.collection("users")?, replica.untracked("log")?);
///
/// let mut batch = driftless::Batch::new();
/// batch.put(&users, "ada", "1815");
/// batch.delete(&users, "bob");
/// batch.put_untracked(&log, "1", "ada replaces bob");
/// replica.write(&batch)?;
/// assert!(users.get("ada")?.is_some() && log.get("1")?.is_some());
/// # Ok::<(), driftless::Error>(())
/// ```
#[derive(Default)]
pub struct Batch {
    /// One for each run of changes to the same collection.
    collections: Vec<Collection>,
    changes: Vec<Change>,
    bytes: Vec<u8>,
    untracked: SideWrites,
    log_index: Option<LogIndex>,
}

struct Change {
    collection: usize,
    key: Range<usize>,
    value: Option<Range<usize>>,
    version: Option<Version>,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a [`Collection::put`].
    pub fn put(&mut self, collection: &Collection, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        self.push(collection, key.as_ref(), Some(value.as_ref()), None);
    }

    /// Adds a [`Collection::delete`].
    pub fn delete(&mut self, collection: &Collection, key: impl AsRef<[u8]>) {
        self.push(collection, key.as_ref(), None, None);
    }

    /// Adds a [`Collection::put_at`]. If it is superseded or stale, the rest still commits.
    pub fn put_at(
        &mut self,
        collection: &Collection,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        version: Version,
    ) {
        self.push(collection, key.as_ref(), Some(value.as_ref()), Some(version));
    }

    /// Adds a [`Collection::delete_at`]. If it is superseded, the rest still commits.
    pub fn delete_at(&mut self, collection: &Collection, key: impl AsRef<[u8]>, version: Version) {
        self.push(collection, key.as_ref(), None, Some(version));
    }

    /// Sets a key of a space that is never synced.
    pub fn put_untracked(
        &mut self,
        space: &Untracked,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) {
        self.untracked.put(space, key, value);
    }

    /// Removes a key of a space that is never synced.
    pub fn delete_untracked(&mut self, space: &Untracked, key: impl AsRef<[u8]>) {
        self.untracked.delete(space, key);
    }

    /// Stores a log index with the batch, which need hold nothing else.
    pub fn set_log_index(&mut self, index: LogIndex) {
        self.log_index = Some(index);
    }

    /// How many puts and deletes it holds.
    pub fn len(&self) -> usize {
        self.changes.len() + self.untracked.0.len()
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Empties it, and keeps its memory for the next use.
    pub fn clear(&mut self) {
        self.collections.clear();
        self.changes.clear();
        self.bytes.clear();
        self.untracked.0.clear();
        self.log_index = None;
    }

    fn push(
        &mut self,
        collection: &Collection,
        key: &[u8],
        value: Option<&[u8]>,
        version: Option<Version>,
    ) {
        let is_last =
            |last: &Collection| std::sync::Arc::ptr_eq(&last.tracked, &collection.tracked);
        if !self.collections.last().is_some_and(is_last) {
            self.collections.push(collection.clone());
        }
        let mut keep = |bytes: &[u8]| {
            self.bytes.extend_from_slice(bytes);
            self.bytes.len() - bytes.len()..self.bytes.len()
        };
        let (key, value) = (keep(key), value.map(keep));
        self.changes.push(Change { collection: self.collections.len() - 1, key, value, version });
    }

    pub(super) fn commit(&self, replica: &Replica, durability: Durability) -> Result<()> {
        if let Some(foreign) =
            self.collections.iter().find(|collection| !collection.replica.is(replica))
        {
            let name = foreign.name();
            return Err(Error::invalid(format!(
                "the collection {name:?} belongs to another replica"
            )));
        }
        let mut edits = Vec::with_capacity(self.changes.len());
        for Change { collection, key, value, version } in &self.changes {
            let (key, value) =
                (&self.bytes[key.clone()], value.clone().map(|value| &self.bytes[value]));
            edits.push(Edit::new(&self.collections[*collection].tracked, key, value, *version)?);
        }
        replica
            .store()
            .writer
            .edit(&edits, &self.untracked, self.log_index.as_ref(), durability)
            .map(drop)
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("len", &self.len()).finish_non_exhaustive()
    }
}
