//! What driftless asks of a database that another program writes, in order to
//! [follow](crate::Replica::follow) it.
//!
//! `driftless-rocksdb` has a [`Source`] for RocksDB. Nobody else needs these traits.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use super::{BackendError, KeyRange, Visitor};

/// The rows of a followed database at one moment. A space that it lacks is empty.
pub trait Rows: Send + Sync {
    /// Reads one value.
    ///
    /// # Errors
    ///
    /// If the database cannot be read.
    fn get(&self, space: &str, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError>;

    /// Visits the rows of `range` in byte order.
    ///
    /// # Errors
    ///
    /// If the database cannot be read.
    fn scan(
        &self,
        space: &str,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError>;
}

/// How far a [`Source`] is to bring its follower.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Goal {
    /// As far as is cheap now. Nobody relies on the result.
    KeepUp,
    /// Past all that the owner had committed when the call began.
    Level,
    /// The same, and until the next call [`Source::rows`] gives exactly what was fed.
    Exact,
}

/// Hears of a row that was read: its key's place in the list that was asked for, and its value.
pub type RowVisitor<'a> = dyn FnMut(usize, Option<&[u8]>) + 'a;

/// A database that another program writes.
pub trait Source: Send + Sync + 'static {
    /// The engine's name, such as `"rocksdb"`.
    fn engine(&self) -> &'static str;

    /// Tells `feed` what has changed since the last call. Calls never overlap.
    ///
    /// # Errors
    ///
    /// If the goal was not reached. The next call must make good whatever this one left.
    fn catch_up(&self, feed: &mut dyn Feed, goal: Goal) -> Result<(), BackendError>;

    /// The rows, at least as new as when a catch-up last made the follower level.
    ///
    /// # Errors
    ///
    /// If the database cannot be read.
    fn rows(&self) -> Result<Arc<dyn Rows>, BackendError>;

    /// Reads rows that are about to be reported. It may leave out those of which it knows that
    /// they are as they were fed.
    ///
    /// # Errors
    ///
    /// If the database cannot be read.
    fn confirm(
        &self,
        space: &str,
        keys: &[&[u8]],
        visit: &mut RowVisitor<'_>,
    ) -> Result<(), BackendError> {
        let rows = self.rows()?;
        let mut read =
            |(at, key): (_, &&[u8])| rows.get(space, key).map(|row| visit(at, row.as_deref()));
        keys.iter().enumerate().try_for_each(&mut read)
    }

    /// Hears of rows that were not as they were fed. The next catch-up should feed them again.
    ///
    /// # Errors
    ///
    /// If it cannot note them.
    fn doubt(&self, space: &str, keys: &[&[u8]]) -> Result<(), BackendError>;

    /// What there is to say of it. This must not wait for a catch-up.
    fn describe(&self) -> Following;
}

/// What a follower follows, and how that goes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Following {
    /// The directory of the database.
    pub path: PathBuf,
    /// How often rows had to be read again, because the log did not suffice.
    pub rereads: u64,
    /// Why, the last time.
    pub reread_causes: Vec<String>,
    /// By collection, the name of a compaction filter. It changes rows with no sign in the log.
    pub filters: BTreeMap<String, String>,
}

/// The digests of a follower, as its [`Source`] changes them. Each collection is one space.
///
/// A crash keeps a prefix of these changes and of the source's own writes to the same database.
/// Any method gives [`Cancelled`](crate::Error::Cancelled) if the caller has given up.
pub trait Feed {
    /// The names of the collections.
    fn collections(&self) -> Vec<String>;

    /// Adds an empty collection.
    ///
    /// # Errors
    ///
    /// If no collection can have that name, or the follower's own database fails.
    fn add(&mut self, space: &str) -> Result<(), BackendError>;

    /// Removes a collection.
    ///
    /// # Errors
    ///
    /// If there is none, or the follower's own database fails.
    fn remove(&mut self, space: &str) -> Result<(), BackendError>;

    /// Notes a key's value, or its absence, for the next [`commit`](Self::commit).
    ///
    /// # Errors
    ///
    /// If there is no such collection, or the key is past the limit.
    fn take(&mut self, space: &str, key: &[u8], value: Option<&[u8]>) -> Result<(), BackendError>;

    /// Applies what was taken.
    ///
    /// # Errors
    ///
    /// If the follower's own database fails.
    fn commit(&mut self) -> Result<(), BackendError>;

    /// Forgets what was taken and not applied.
    fn discard(&mut self);

    /// Takes and applies the [rows](Source::rows) from a key on, and gives the key at which to go
    /// on, unless they were the last. `pace` hears of each few that are read, and breaks when they
    /// are enough. The more there are at once, the less each costs.
    ///
    /// # Errors
    ///
    /// As [`take`](Self::take) and [`commit`](Self::commit), or if the rows cannot be read.
    fn fill(
        &mut self,
        space: &str,
        from: &[u8],
        pace: &mut dyn FnMut(usize) -> ControlFlow<()>,
    ) -> Result<Option<Vec<u8>>, BackendError>;

    /// Makes the digests agree with the [rows](Source::rows) in ascending `ranges`. That reads
    /// the collection's whole index. `pace` hears of each few rows that are read.
    ///
    /// # Errors
    ///
    /// As [`fill`](Self::fill).
    fn reread(
        &mut self,
        space: &str,
        ranges: &[KeyRange<'_>],
        pace: &mut dyn FnMut(usize),
    ) -> Result<(), BackendError>;

    /// Sets the follower's [log index](crate::Replica::log_index).
    ///
    /// # Errors
    ///
    /// If the follower's own database fails.
    fn set_log_index(&mut self, number: u64) -> Result<(), BackendError>;
}
