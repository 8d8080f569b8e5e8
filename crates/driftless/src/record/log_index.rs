//! How far an application's own log has been applied.

use serde::{Deserialize, Serialize};

/// A place in the application's log, such as the index of the last Raft entry that it applied.
///
/// It is stored atomically with a write, and travels with a [snapshot](crate::Snapshot).
/// driftless gives it no meaning, and does not ask that it grow.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct LogIndex {
    number: u64,
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
}

impl LogIndex {
    /// The log index with this number.
    pub fn new(number: u64) -> Self {
        Self { number, bytes: Vec::new() }
    }

    /// Adds what else belongs to that place, such as a term, in up to
    /// [`MAX_LOG_INDEX_BYTES`](crate::limits::MAX_LOG_INDEX_BYTES).
    #[must_use]
    pub fn with_bytes(self, bytes: impl Into<Vec<u8>>) -> Self {
        Self { bytes: bytes.into(), ..self }
    }

    /// Its number.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Its bytes, which are empty unless some were added.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}
