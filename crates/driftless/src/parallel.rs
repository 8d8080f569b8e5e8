//! Spreading a burst of independent work over a few threads.

use std::sync::LazyLock;
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// More would take from the application's own work for little gain.
const MAX_THREADS: usize = 4;
/// Threads that mostly wait for a disk need no core each.
const MAX_WAITING_THREADS: usize = 12;
/// The scattered reads that one task makes. Neighbours are likely to share a block.
pub(crate) const READS_PER_TASK: usize = 16;
/// From so many scattered reads on, threads pay even where all is cached.
const MIN_PARALLEL_READS: usize = 256;
/// A task that takes longer has waited for a disk.
const SLOW_TASK: Duration = Duration::from_micros(20 * READS_PER_TASK as u64);

static THREADS: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS));

/// The items that nobody has taken yet, and the first failure.
struct Queue<I, W, E> {
    items: Mutex<Option<I>>,
    work: W,
    failure: Mutex<Option<E>>,
}

impl<I: Iterator + Send, W: Fn(I::Item) -> Result<(), E> + Sync, E: Send> Queue<I, W, E> {
    fn new(items: I, work: W) -> Self {
        Self { items: Mutex::new(Some(items)), work, failure: Mutex::new(None) }
    }

    /// Works on one item, and gives whether there was any.
    fn step(&self) -> bool {
        let Some(item) = self.items.lock().as_mut().and_then(I::next) else { return false };
        if let Err(error) = (self.work)(item) {
            self.items.lock().take();
            self.failure.lock().get_or_insert(error);
        }
        true
    }

    /// The caller's own thread always takes part, so the work ends even if none can be started.
    fn hire<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>, threads: usize) {
        for _ in 0..threads {
            let thread = thread::Builder::new().name("driftless-sync".into());
            let _ = thread.spawn_scoped(scope, || while self.step() {});
        }
    }

    fn outcome(self) -> Result<(), E> {
        self.failure.into_inner().map_or(Ok(()), Err)
    }
}

/// Calls `work` on every item, and stops at an error. Threads are started only if that is
/// `worthwhile`.
pub(crate) fn try_for_each<T: Send, E: Send>(
    items: impl Iterator<Item = T> + Send,
    worthwhile: bool,
    work: impl Fn(T) -> Result<(), E> + Sync,
) -> Result<(), E> {
    let queue = Queue::new(items, work);
    thread::scope(|scope| {
        queue.hire(scope, if worthwhile { *THREADS - 1 } else { 0 });
        while queue.step() {}
    });
    queue.outcome()
}

/// The same for tasks of [`READS_PER_TASK`] reads each. The first time that one is slow, the engine
/// is asked to `prefetch`. If another is, more threads overlap their waits for the disk.
pub(crate) fn read_each<T: Send, E: Send>(
    tasks: impl ExactSizeIterator<Item = T> + Send,
    prefetch: impl FnOnce() -> bool,
    work: impl Fn(T) -> Result<(), E> + Sync,
) -> Result<(), E> {
    let count = tasks.len();
    let (queue, mut prefetch) = (Queue::new(tasks, work), Some(prefetch));
    let mut threads = if count * READS_PER_TASK >= MIN_PARALLEL_READS { *THREADS } else { 1 };
    let most = MAX_WAITING_THREADS.min(count / 2);
    thread::scope(|scope| {
        queue.hire(scope, threads - 1);
        let mut began = Instant::now();
        while queue.step() {
            let waits = threads < most && began.elapsed() > SLOW_TASK;
            if waits && !prefetch.take().is_some_and(|prefetch| prefetch()) {
                queue.hire(scope, most - std::mem::replace(&mut threads, most));
            }
            began = Instant::now();
        }
    });
    queue.outcome()
}

/// Runs `aside` on another thread, or first if none can be started, and `here` on this one.
pub(crate) fn join<A: Send, B>(
    aside: impl FnOnce() -> A + Send,
    here: impl FnOnce() -> B,
) -> (A, B) {
    let (aside, outcome) = (Mutex::new(Some(aside)), Mutex::new(None));
    let run = || *outcome.lock() = aside.lock().take().map(|aside| aside());
    let own = thread::scope(|scope| {
        if thread::Builder::new().name("driftless-sort".into()).spawn_scoped(scope, run).is_err() {
            run();
        }
        here()
    });
    (outcome.into_inner().expect("it has run on one thread or the other"), own)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use super::*;

    /// The threads that slow reads were made on, and how often the engine was asked to prefetch.
    fn read_slowly(tasks: usize) -> (usize, usize) {
        let (threads, done) = (Mutex::new(HashSet::new()), AtomicUsize::new(0));
        let mut asked = 0;
        let prefetch = || {
            asked += 1;
            false
        };
        let read = |_| {
            thread::sleep(10 * SLOW_TASK);
            threads.lock().insert(thread::current().id());
            done.fetch_add(1, SeqCst);
            Ok::<(), ()>(())
        };
        read_each(0..tasks, prefetch, read).unwrap();
        assert_eq!(done.into_inner(), tasks);
        (threads.into_inner().len(), asked)
    }

    #[test]
    fn reads_that_wait_get_more_threads_than_there_are_cores_unless_they_are_few() {
        assert_eq!(read_slowly(2), (1, 0));
        let (threads, asked) = read_slowly(1000);
        assert!((MAX_THREADS + 1..=MAX_WAITING_THREADS).contains(&threads), "{threads}");
        assert_eq!(asked, 1);
    }

    #[test]
    fn a_failed_read_ends_the_work() {
        let outcome =
            read_each(0..1000, || false, |task| if task == 5 { Err(task) } else { Ok(()) });
        assert_eq!(outcome, Err(5));
    }
}
