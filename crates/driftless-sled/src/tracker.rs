//! Committing an application's own batches and transactions, with driftless's rows added.

use std::fmt;
use std::sync::Arc;

use driftless::backend::{Backend, BackendError, Declined, JOURNAL_SPACE, META_SPACE};
use driftless::{LogIndex, OwnRow, Replica, ReplicaOptions};
use parking_lot::Mutex;
use sled::transaction::{
    ConflictableTransactionError, ConflictableTransactionResult, TransactionError, Transactional,
};
use sled::{IVec, Tree};

use crate::backend::{SledBackend, SledSpace};
use crate::changes::{Batch, Traffic, TransactionalTree};
use crate::names;

/// A replica on an application's database, which commits the application's own writes.
///
/// sled does not show what its own `Batch` or a transaction holds. So this crate has a [`Batch`]
/// and a [`TransactionalTree`] with the same methods, and an application changes the import and
/// the line that commits. A clone is another handle to the same tracker.
///
/// ```
/// use driftless_sled::{Batch, Tracker, sled};
///
/// let db = sled::Config::new().temporary(true).open()?;
/// let (users, counters) = (db.open_tree("users")?, db.open_tree("counters")?);
/// let tracker = Tracker::open(db)?;
/// let tracked = tracker.replica().collection("users")?;
///
/// let mut batch = Batch::default();
/// batch.insert("ada", "1815");
/// tracker.apply_batch(&users, batch)?;
///
/// tracker.transaction([&users, &counters], |[users, counters]| {
///     if users.insert("alan", "1912")?.is_none() {
///         counters.insert("newest", "alan")?;
///     }
///     Ok::<_, sled::transaction::ConflictableTransactionError<()>>(())
/// })?.unwrap();
/// assert_eq!(tracked.status()?.records(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Tracker {
    open: Arc<Open>,
    log_index: Option<LogIndex>,
}

struct Open {
    replica: Replica,
    journal: SledSpace,
    meta: SledSpace,
    /// sled runs one transaction at a time anyway, and taking turns here spares them conflicts.
    turn: Mutex<()>,
    backend: SledBackend,
}

#[derive(Debug, thiserror::Error)]
#[error("a row that the transaction read has changed")]
struct Conflict;

impl Tracker {
    /// Opens the replica in a database that is open, or starts one.
    ///
    /// # Errors
    ///
    /// As [`Replica::open`].
    pub fn open(db: sled::Db) -> driftless::Result<Self> {
        Self::open_with(SledBackend::from_db(db), ReplicaOptions::default())
    }

    /// [`open`](Self::open), on any backend and with options.
    ///
    /// # Errors
    ///
    /// As [`Replica::open`].
    pub fn open_with(backend: SledBackend, options: ReplicaOptions) -> driftless::Result<Self> {
        let replica = Replica::open_with(backend.clone(), options)?;
        let own = |name| backend.open_space(name).map_err(driftless::Error::Backend);
        let (journal, meta, turn) = (own(JOURNAL_SPACE)?, own(META_SPACE)?, Mutex::new(()));
        Ok(Self { open: Arc::new(Open { replica, journal, meta, turn, backend }), log_index: None })
    }

    /// The replica, by which collections are adopted, synced and served.
    pub fn replica(&self) -> &Replica {
        &self.open.replica
    }

    /// The database. Read from it freely, and write to it directly what no collection covers.
    pub fn db(&self) -> &sled::Db {
        self.open.backend.db()
    }

    /// A handle whose writes also store this log index.
    #[must_use]
    pub fn at(&self, index: LogIndex) -> Self {
        Self { open: Arc::clone(&self.open), log_index: Some(index) }
    }

    /// Applies a batch to a tree of this database, as the tree's own `apply_batch` does.
    ///
    /// # Errors
    ///
    /// As [`HandOver::put`](driftless::HandOver::put) and
    /// [`HandOver::commit`](driftless::HandOver::commit).
    pub fn apply_batch(&self, tree: &Tree, batch: Batch) -> driftless::Result<()> {
        self.commit(&[tree], &[Traffic { written: batch, ..Traffic::default() }])
    }

    /// Runs a transaction over some trees of this database, as sled's own `transaction` does. The
    /// inner error is the one with which `run` aborted.
    ///
    /// `run` sees the trees at one instant, and its writes are set aside. They commit if all that
    /// it read is unchanged, and otherwise it runs again.
    ///
    /// # Errors
    ///
    /// As [`apply_batch`](Self::apply_batch).
    pub fn transaction<const N: usize, T, E>(
        &self,
        trees: [&Tree; N],
        run: impl Fn(&[TransactionalTree; N]) -> ConflictableTransactionResult<T, E>,
    ) -> driftless::Result<Result<T, E>> {
        let _turn = self.open.turn.lock();
        loop {
            // Nothing commits here: a key's lock must not be awaited while sled's own is held.
            let rehearsal = trees.as_slice().transaction(|views| {
                let views = std::array::from_fn(|at| TransactionalTree::new(&views[at]));
                let outcome = match run(&views) {
                    Ok(value) => Ok((value, views.map(TransactionalTree::into_traffic))),
                    Err(ConflictableTransactionError::Abort(own)) => Err(own),
                    Err(ConflictableTransactionError::Storage(cause)) => return Err(cause.into()),
                    Err(ConflictableTransactionError::Conflict) => {
                        return Err(ConflictableTransactionError::Conflict);
                    }
                };
                Err::<std::convert::Infallible, _>(ConflictableTransactionError::Abort(outcome))
            });
            let (value, traffic) = match rehearsal {
                Err(TransactionError::Abort(Ok(done))) => done,
                Err(TransactionError::Abort(Err(own))) => return Ok(Err(own)),
                Err(TransactionError::Storage(cause)) => {
                    return Err(driftless::Error::Backend(self.open.backend.failed(cause)));
                }
            };
            match self.commit(&trees, &traffic) {
                Err(driftless::Error::Backend(cause)) if cause.is::<Declined>() => {}
                committed => return committed.map(|()| Ok(value)),
            }
        }
    }

    fn commit(&self, trees: &[&Tree], traffic: &[Traffic]) -> driftless::Result<()> {
        let mut changes = self.replica().hand_over()?;
        for (tree, Traffic { written, .. }) in trees.iter().zip(traffic) {
            let space = changes.space(&names::space_of(&tree.name()))?;
            for (key, value) in &written.0 {
                match value {
                    Some(value) => changes.put(space, key, value),
                    None => changes.delete(space, key),
                }?;
            }
        }
        if let Some(index) = &self.log_index {
            changes.set_log_index(index.clone());
        }
        changes.commit(|own| self.write(trees, traffic, own))
    }

    fn write(
        &self,
        trees: &[&Tree],
        traffic: &[Traffic],
        own: &[OwnRow<'_>],
    ) -> Result<(), BackendError> {
        let Open { journal, meta, backend, .. } = &*self.open;
        if let ([tree], [Traffic { read, written }], []) = (trees, traffic, own)
            && read.is_empty()
        {
            // Unlike a transaction, a batch does not read each key first. And unlike a batch, a
            // single write takes no lock that the whole process shares.
            let outcome = match written.0.as_slice() {
                [(key, Some(value))] => tree.insert(key, value).map(drop),
                [(key, None)] => tree.remove(key).map(drop),
                _ => tree.apply_batch(written.to_sled()),
            };
            return outcome.map_err(|cause| backend.write_failed(cause));
        }
        let batches: Vec<_> = traffic.iter().map(|one| one.written.to_sled()).collect();
        let own_trees =
            own.iter().map(|row| if row.space == JOURNAL_SPACE { journal } else { meta });
        let all: Vec<&Tree> = trees.iter().copied().chain(own_trees.map(SledSpace::tree)).collect();
        let outcome = all.as_slice().transaction(|views| {
            for (view, Traffic { read, .. }) in views.iter().zip(traffic) {
                for (key, seen) in read {
                    if view.get(key)? != *seen {
                        return Err(ConflictableTransactionError::Abort(Conflict));
                    }
                }
            }
            views.iter().zip(&batches).try_for_each(|(view, batch)| view.apply_batch(batch))?;
            for (view, row) in views[trees.len()..].iter().zip(own) {
                view.insert(IVec::from(row.key), row.value)?;
            }
            Ok(())
        });
        outcome.map_err(|failure| match failure {
            TransactionError::Abort(conflict) => Declined(conflict.into()).into(),
            TransactionError::Storage(cause) => backend.write_failed(cause),
        })
    }
}

impl fmt::Debug for Tracker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tracker").field("path", &self.open.backend.path()).finish_non_exhaustive()
    }
}
