//! Stand-ins for sled's batch and its view of a tree in a transaction, which show what they hold.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;

use sled::IVec;
use sled::transaction::{self, UnabortableTransactionError};

type Replaced = Result<Option<IVec>, UnabortableTransactionError>;

/// Writes to one tree that [`Tracker::apply_batch`](crate::Tracker::apply_batch) applies atomically.
#[derive(Clone, Debug, Default)]
pub struct Batch(pub(crate) Vec<(IVec, Option<IVec>)>);

impl Batch {
    /// Sets a key's value.
    pub fn insert(&mut self, key: impl Into<IVec>, value: impl Into<IVec>) {
        self.0.push((key.into(), Some(value.into())));
    }

    /// Removes a key.
    pub fn remove(&mut self, key: impl Into<IVec>) {
        self.0.push((key.into(), None));
    }

    pub(crate) fn to_sled(&self) -> sled::Batch {
        let mut batch = sled::Batch::default();
        for (key, value) in &self.0 {
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
        }
        batch
    }
}

/// What a transaction did in one tree.
#[derive(Default)]
pub(crate) struct Traffic {
    /// What each key held before the transaction, if it was looked at.
    pub read: BTreeMap<IVec, Option<IVec>>,
    pub written: Batch,
}

/// A tree within [`Tracker::transaction`](crate::Tracker::transaction). Each method does what
/// that of sled's own type does.
pub struct TransactionalTree {
    inner: transaction::TransactionalTree,
    traffic: RefCell<Traffic>,
}

impl TransactionalTree {
    pub(crate) fn new(inner: &transaction::TransactionalTree) -> Self {
        Self { inner: inner.clone(), traffic: RefCell::default() }
    }

    pub(crate) fn into_traffic(self) -> Traffic {
        self.traffic.into_inner()
    }

    /// Reads a value.
    ///
    /// # Errors
    ///
    /// If sled fails. Pass the error on with `?`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Replaced {
        let value = self.inner.get(&key)?;
        // A write reads first, so the first value to be seen is from before the transaction.
        self.traffic.borrow_mut().read.entry(key.as_ref().into()).or_insert_with(|| value.clone());
        Ok(value)
    }

    /// Sets a key's value, and gives the one that it had.
    ///
    /// # Errors
    ///
    /// As [`get`](Self::get).
    pub fn insert(&self, key: impl Into<IVec>, value: impl Into<IVec>) -> Replaced {
        self.set(key.into(), Some(value.into()))
    }

    /// Removes a key, and gives the value that it had.
    ///
    /// # Errors
    ///
    /// As [`get`](Self::get).
    pub fn remove(&self, key: impl Into<IVec>) -> Replaced {
        self.set(key.into(), None)
    }

    /// Makes each write of a batch.
    ///
    /// # Errors
    ///
    /// As [`get`](Self::get).
    pub fn apply_batch(&self, batch: &Batch) -> Result<(), UnabortableTransactionError> {
        batch.0.iter().try_for_each(|(key, value)| self.set(key.clone(), value.clone()).map(drop))
    }

    /// A number that the database has never given before.
    ///
    /// # Errors
    ///
    /// If sled fails.
    pub fn generate_id(&self) -> sled::Result<u64> {
        self.inner.generate_id()
    }

    fn set(&self, key: IVec, value: Option<IVec>) -> Replaced {
        let old = self.get(&key)?;
        match &value {
            Some(value) => self.inner.insert(&key, value),
            None => self.inner.remove(&key),
        }?;
        self.traffic.borrow_mut().written.0.push((key, value));
        Ok(old)
    }
}

impl fmt::Debug for TransactionalTree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TransactionalTree").finish_non_exhaustive()
    }
}
