//! Keeps the engine off the async runtime: its calls, and its destructors too,
//! since dropping the last handle of a replica flushes and closes it.

use std::sync::Arc;

use driftless::Replica;
use tokio::runtime::Handle;

use crate::{Error, Result};

/// Runs `work` on the blocking pool.
pub(crate) async fn offload<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|error| match error.try_into_panic() {
        Ok(_) => Error::Io(std::io::Error::other("a call into the replica panicked")),
        Err(_) => Error::Stopped,
    })
}

/// A value that async code may hold, but that is only used and dropped on the blocking pool.
#[derive(Debug)]
pub(crate) struct Offloaded<T: Send + 'static>(Option<T>);

impl<T: Send + 'static> Offloaded<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Some(value))
    }

    /// Runs `work` on the value. If this future is dropped, the value goes with it.
    pub(crate) async fn with<R: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut T) -> R + Send + 'static,
    ) -> Result<R> {
        let mut value = Self(self.0.take());
        let (value, result) = offload(move || {
            let result = value.0.as_mut().map(work);
            (value, result)
        })
        .await?;
        *self = value;
        result.ok_or(Error::Stopped)
    }

    /// Drops the value, and waits until it is gone.
    pub(crate) async fn release(mut self) {
        let value = self.0.take();
        let _ = offload(move || drop(value)).await;
    }
}

impl<T: Send + 'static> Drop for Offloaded<T> {
    fn drop(&mut self) {
        if let (Some(value), Ok(runtime)) = (self.0.take(), Handle::try_current()) {
            runtime.spawn_blocking(move || drop(value));
        }
    }
}

/// A replica that many tasks share.
#[derive(Clone, Debug)]
pub(crate) struct SharedReplica(Arc<Offloaded<Replica>>);

impl SharedReplica {
    pub(crate) fn new(replica: Replica) -> Self {
        Self(Arc::new(Offloaded::new(replica)))
    }

    /// Runs `work` on the blocking pool.
    pub(crate) async fn call<R: Send + 'static>(
        &self,
        work: impl FnOnce(&Replica) -> R + Send + 'static,
    ) -> Result<R> {
        let shared = Arc::clone(&self.0);
        offload(move || shared.0.as_ref().map(work)).await?.ok_or(Error::Stopped)
    }

    /// Lets go of the replica, so that the host can reopen it as soon as a `run` returns.
    pub(crate) async fn release(self) {
        if let Some(last) = Arc::into_inner(self.0) {
            last.release().await;
        }
    }
}
