//! Spreading a burst of independent work over a few threads.

use std::sync::LazyLock;
use std::thread;

use parking_lot::Mutex;

/// More would take from the application's own work for little gain.
const MAX_THREADS: usize = 4;

static THREADS: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS));

/// Calls `work` on every item, and stops at an error. Threads are started only if that is
/// `worthwhile`; the caller's own always takes part, so the work ends even if none can be.
pub(crate) fn try_for_each<T: Send, E: Send>(
    items: impl Iterator<Item = T> + Send,
    worthwhile: bool,
    work: impl Fn(T) -> Result<(), E> + Sync,
) -> Result<(), E> {
    let (queue, failure) = (Mutex::new(Some(items)), Mutex::new(None));
    let next = || queue.lock().as_mut()?.next();
    let run = || {
        if let Err(error) = std::iter::from_fn(next).try_for_each(&work) {
            queue.lock().take();
            failure.lock().get_or_insert(error);
        }
    };
    thread::scope(|scope| {
        for _ in 1..if worthwhile { *THREADS } else { 1 } {
            let _ = thread::Builder::new().name("driftless-sync".into()).spawn_scoped(scope, run);
        }
        run();
    });
    failure.into_inner().map_or(Ok(()), Err)
}
