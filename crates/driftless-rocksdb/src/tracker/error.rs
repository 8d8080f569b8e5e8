//! Why a write that was handed over failed.

use std::io;

use driftless::backend::{BackendError, Declined};
use rocksdb::ErrorKind;

/// A failure of a [`Tracker`](crate::Tracker)'s write.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WriteError {
    /// RocksDB's own answer, as the same call without driftless would have given it.
    ///
    /// After a conflict, a timeout or a stall that was not waited for, nothing was written and the
    /// replica goes on. After any other failure of a write it must be opened again.
    #[error(transparent)]
    Engine(rocksdb::Error),
    /// driftless cannot tell what the batch or file would change, so nothing was written.
    #[error("driftless cannot follow this write, and has not made it: {0}")]
    NotUnderstood(#[source] io::Error),
    /// The replica refused the write, or failed.
    #[error(transparent)]
    Replica(driftless::Error),
}

impl From<driftless::Error> for WriteError {
    fn from(error: driftless::Error) -> Self {
        let driftless::Error::Backend(cause) = error else { return Self::Replica(error) };
        let cause = cause.downcast::<Declined>().map_or_else(|other| other, |declined| declined.0);
        match cause.downcast::<rocksdb::Error>() {
            Ok(engine) => Self::Engine(*engine),
            Err(other) => Self::Replica(driftless::Error::Backend(other)),
        }
    }
}

/// Whether RocksDB gives this only before it has written anything.
pub(crate) fn is_refusal(cause: &rocksdb::Error) -> bool {
    use ErrorKind::{Busy, Expired, Incomplete, TimedOut, TryAgain};
    matches!(cause.kind(), Busy | Expired | Incomplete | TimedOut | TryAgain)
}

/// The failure of a write, as the replica is to hear of it.
pub(super) fn of_write(cause: rocksdb::Error) -> BackendError {
    if is_refusal(&cause) { declined(cause) } else { Box::new(cause) }
}

pub(super) fn declined(cause: rocksdb::Error) -> BackendError {
    Box::new(Declined(Box::new(cause)))
}
