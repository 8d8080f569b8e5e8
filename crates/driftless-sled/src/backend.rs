//! Reads and writes.
//!
//! sled's batches and transactions take a process-wide lock and seal two log buffers each, so
//! an atomic write uses the least that will do, and single puts are better written in order.

use std::convert::Infallible;
use std::fmt;
use std::ops::Bound;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use driftless::backend::{Backend, BackendError, DEFAULT_SPACE, KeyRange, Op, ReadTimes, Visitor};
use sled::transaction::{TransactionError, Transactional};
use sled::{Batch, Tree};

use crate::handle::Handle;
use crate::names;

/// A sled database as a [`Backend`]. Clones share the database.
///
/// A tree whose name is not UTF-8, or is `default`, appears as the space `sled-hex-` followed
/// by that name in hexadecimal.
#[derive(Clone)]
pub struct SledBackend(Arc<Handle>);

/// A space of a [`SledBackend`].
#[derive(Clone)]
pub struct SledSpace {
    // Dropped first, so that it is the handle that closes the database.
    tree: Tree,
    handle: Arc<Handle>,
}

impl SledSpace {
    pub(crate) fn tree(&self) -> &Tree {
        &self.tree
    }
}

impl Drop for SledSpace {
    fn drop(&mut self) {
        // This may be the last handle to a tree that was dropped.
        if self.handle.is_stuck() {
            std::mem::forget(self.tree.clone());
        }
    }
}

impl SledBackend {
    /// Wraps a database that is already open.
    pub fn from_db(db: sled::Db) -> Self {
        Self::from_handle(Handle::sharing(db))
    }

    pub(crate) fn from_handle(handle: Handle) -> Self {
        Self(Arc::new(handle))
    }

    /// The database. Read from it freely, but write to a tracked tree only through driftless.
    pub fn db(&self) -> &sled::Db {
        self.0.db()
    }

    /// The database's directory.
    pub fn path(&self) -> &Path {
        &self.0.path
    }

    #[cold]
    pub(crate) fn failed(&self, cause: sled::Error) -> BackendError {
        Box::new(self.0.failed(cause))
    }

    #[cold]
    pub(crate) fn write_failed(&self, cause: sled::Error) -> BackendError {
        Box::new(self.0.write_failed(cause))
    }
}

impl Backend for SledBackend {
    type Space = SledSpace;

    fn engine(&self) -> &'static str {
        "sled"
    }

    fn identity(&self) -> Option<usize> {
        // Clones of a database share what their default tree dereferences to.
        Some(std::ptr::from_ref(&***self.db()).addr())
    }

    fn spaces(&self) -> Result<Vec<String>, BackendError> {
        Ok(self.db().tree_names().iter().map(|tree| names::space_of(tree)).collect())
    }

    fn open_space(&self, name: &str) -> Result<SledSpace, BackendError> {
        let tree = if name == DEFAULT_SPACE {
            // Opening it by name gives a second handle, which the host's subscribers do not watch.
            Tree::clone(self.db())
        } else {
            self.db().open_tree(names::tree_of(name)?).map_err(|cause| self.write_failed(cause))?
        };
        Ok(SledSpace { tree, handle: Arc::clone(&self.0) })
    }

    fn drop_space(&self, name: &str) -> Result<(), BackendError> {
        if name == DEFAULT_SPACE {
            return self.db().clear().map_err(|cause| self.write_failed(cause));
        }
        if !self.spaces()?.iter().any(|space| space == name) {
            return names::tree_of(name).map(drop).map_err(Into::into);
        }
        // Whoever drops the tree's last handle flushes, which must not be sled amid a failure.
        let space = self.open_space(name)?;
        self.db().drop_tree(space.tree.name()).map_err(|cause| self.write_failed(cause))?;
        self.flush()
    }

    #[inline]
    fn get(&self, space: &SledSpace, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        Ok(space.tree.get(key).map_err(|cause| self.failed(cause))?.map(|value| value.to_vec()))
    }

    fn scan(
        &self,
        space: &SledSpace,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        let end = range.end.map_or(Bound::Unbounded, Bound::Excluded);
        for row in space.tree.range::<&[u8], _>((Bound::Included(range.start), end)) {
            let (key, value) = row.map_err(|cause| self.failed(cause))?;
            if visit(&key, &value).is_break() {
                break;
            }
        }
        Ok(())
    }

    fn write(&self, ops: &[Op<'_, SledSpace>]) -> Result<(), BackendError> {
        if ops.len() <= 1 {
            return self.write_ordered(ops);
        }
        let (trees, mut batches) = batch_by_tree(ops);
        let written = if let [tree] = trees[..] {
            // Unlike a transaction, a batch does not read each key first.
            tree.apply_batch(batches.swap_remove(0))
        } else {
            transact(&trees, &batches)
        };
        written.map_err(|cause| self.write_failed(cause))
    }

    fn flush(&self) -> Result<(), BackendError> {
        Ok(self.0.flush()?)
    }

    fn read_times(&self) -> ReadTimes {
        ReadTimes::new(Duration::from_nanos(2500), Duration::from_nanos(400))
    }

    fn prefers_ordered_writes(&self) -> bool {
        true
    }

    fn write_ordered(&self, ops: &[Op<'_, SledSpace>]) -> Result<(), BackendError> {
        for op in ops {
            match *op {
                Op::Put { space, key, value } => space.tree.insert(key, value),
                Op::Delete { space, key } => space.tree.remove(key),
            }
            .map_err(|cause| self.write_failed(cause))?;
        }
        Ok(())
    }
}

/// One batch for each tree, in which the last change of a key wins.
fn batch_by_tree<'a>(ops: &[Op<'a, SledSpace>]) -> (Vec<&'a Tree>, Vec<Batch>) {
    let (mut trees, mut batches) = (Vec::<&Tree>::new(), Vec::new());
    for op in ops {
        let (Op::Put { space, .. } | Op::Delete { space, .. }) = *op;
        // Handles to one tree share what they dereference to.
        let known = trees.iter().rposition(|tree| std::ptr::eq(&***tree, &*space.tree));
        let at = known.unwrap_or_else(|| {
            trees.push(&space.tree);
            batches.push(Batch::default());
            trees.len() - 1
        });
        match *op {
            Op::Put { key, value, .. } => batches[at].insert(key, value),
            Op::Delete { key, .. } => batches[at].remove(key),
        }
    }
    (trees, batches)
}

fn transact(trees: &[&Tree], batches: &[Batch]) -> sled::Result<()> {
    let outcome = Transactional::<Infallible>::transaction(trees, |views| {
        Ok(views.iter().zip(batches).try_for_each(|(view, batch)| view.apply_batch(batch))?)
    });
    outcome.map_err(|TransactionError::Storage(cause)| cause)
}

// sled's own `Debug` prints every row.
impl fmt::Debug for SledBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SledBackend").field("path", &self.path()).finish_non_exhaustive()
    }
}

impl fmt::Debug for SledSpace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SledSpace").field(&names::space_of(&self.tree.name())).finish()
    }
}
