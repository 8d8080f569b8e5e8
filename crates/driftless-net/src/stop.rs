//! One switch that ends servers, jobs and connections.

use tokio_util::sync::{CancellationToken, DropGuard};

use crate::{Error, Result};

/// Asks everything that holds a clone of it to end.
///
/// A sync that is cut short loses nothing: what it repaired stays repaired, and
/// the next one finds the rest.
#[derive(Clone, Debug, Default)]
pub struct Stop(CancellationToken);

impl Stop {
    /// A switch that has not been thrown.
    pub fn new() -> Self {
        Self::default()
    }

    /// Throws the switch, for good. Any thread may call this.
    pub fn stop(&self) {
        self.0.cancel();
    }

    /// Whether the switch has been thrown.
    pub fn is_stopped(&self) -> bool {
        self.0.is_cancelled()
    }

    /// Waits until the switch is thrown.
    pub async fn stopped(&self) {
        self.0.cancelled().await;
    }

    /// A switch that follows this one, and is also thrown when the guard goes.
    /// Dropping a future does not end the blocking work that it began; this does.
    pub(crate) fn scoped(&self) -> (Self, DropGuard) {
        let child = self.0.child_token();
        (Self(child.clone()), child.drop_guard())
    }

    /// Runs `work` unless the switch is thrown first.
    pub(crate) async fn unless<T>(&self, work: impl Future<Output = T>) -> Result<T> {
        tokio::select! {
            biased;
            () = self.stopped() => Err(Error::Stopped),
            done = work => Ok(done),
        }
    }
}
