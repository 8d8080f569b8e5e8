//! Keeps the engine off the async runtime.

use std::io;

use tokio::runtime::Handle;

/// Runs `work` on the blocking pool, to its end even if this future is dropped.
pub(crate) async fn run<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await?
}

/// Drops there a value that holds a snapshot or staged rows, since that may write to the engine.
pub(crate) fn discard(value: impl Send + 'static) {
    if let Ok(runtime) = Handle::try_current() {
        runtime.spawn_blocking(move || drop(value));
    }
}
