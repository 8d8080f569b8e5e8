//! The options and results of verifying a collection.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use crate::deadline::Deadline;

/// What to do with a row that disagrees with the index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Remedy {
    /// Only report it.
    #[default]
    None,
    /// The row is right: take it, or its absence, as a new write, which syncs then spread.
    Repair,
    /// The row is wrong: quarantine it, so that the next sync restores it from a peer.
    Refetch,
}

/// How a row disagrees with the index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MismatchKind {
    /// Its value is not the one that was written.
    Changed,
    /// It is gone.
    Missing,
    /// It was never written through driftless, or was deleted.
    Untracked,
    /// It, or its index row, was found damaged before, and no peer has restored it yet.
    Quarantined,
}

/// A row that disagrees with the index.
#[derive(Debug)]
pub struct Mismatch<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) kind: MismatchKind,
}

impl Mismatch<'_> {
    /// Its key.
    pub fn key(&self) -> &[u8] {
        self.key
    }

    /// How it disagrees.
    pub fn kind(&self) -> MismatchKind {
        self.kind
    }
}

type OnMismatch = dyn Fn(&Mismatch<'_>) + Send + Sync;
type OnProgress = dyn Fn(u64) -> ControlFlow<()> + Send + Sync;

/// Options of [`Collection::verify`](crate::Collection::verify).
#[derive(Clone, Default)]
#[must_use]
pub struct VerifyOptions {
    pub(super) remedy: Remedy,
    pub(crate) on_mismatch: Option<Arc<OnMismatch>>,
    pub(super) on_progress: Option<Arc<OnProgress>>,
    pub(super) deadline: Deadline,
}

impl VerifyOptions {
    /// What to do with rows that disagree. Any remedy also rebuilds digests that are wrong.
    pub fn remedy(mut self, remedy: Remedy) -> Self {
        self.remedy = remedy;
        self
    }

    /// Gives up between two pages of rows.
    pub fn deadline(mut self, deadline: &Deadline) -> Self {
        self.deadline = deadline.clone();
        self
    }

    /// Names each row that disagrees.
    pub fn on_mismatch(mut self, callback: impl Fn(&Mismatch<'_>) + Send + Sync + 'static) -> Self {
        self.on_mismatch = Some(Arc::new(callback));
        self
    }

    /// Is told often how many rows have been read: about two a record, counting the index's.
    /// It holds no lock, so it may sleep to limit the rate. A break gives [`Error::Cancelled`](crate::Error::Cancelled).
    pub fn on_progress(
        mut self,
        callback: impl Fn(u64) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.on_progress = Some(Arc::new(callback));
        self
    }
}

impl fmt::Debug for VerifyOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VerifyOptions").field("remedy", &self.remedy).finish_non_exhaustive()
    }
}

/// What a verification found, before any remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verification {
    pub(crate) rows: u64,
    pub(crate) mismatches: u64,
    pub(crate) digests_match: bool,
}

impl Verification {
    /// The rows of data that were read.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The rows that disagreed with the index.
    pub fn mismatches(&self) -> u64 {
        self.mismatches
    }

    /// Whether every digest equalled a recount of the index.
    pub fn digests_match(&self) -> bool {
        self.digests_match
    }

    /// Whether data, index and digests all agreed.
    pub fn is_clean(&self) -> bool {
        self.digests_match && self.mismatches == 0
    }
}
