//! Brings what the library tells a callback back to the thread that owns the output.

use std::sync::mpsc::{self, SyncSender};
use std::{io, panic, thread};

/// How far the work may run ahead of a slow reader of the output.
const BACKLOG: usize = 256;

/// Runs `work` on another thread, and passes each event that it sends to `show`.
///
/// If `show` fails the work still runs to its end, since a repair should not stop for want of a
/// reader.
pub(crate) fn watch<E: Send, T: Send>(
    work: impl FnOnce(SyncSender<E>) -> T + Send,
    show: impl FnMut(E) -> io::Result<()>,
) -> io::Result<T> {
    let (sender, receiver) = mpsc::sync_channel(BACKLOG);
    thread::scope(|scope| {
        let worker = thread::Builder::new().spawn_scoped(scope, || work(sender))?;
        let shown = receiver.into_iter().try_for_each(show);
        let outcome = worker.join().unwrap_or_else(|payload| panic::resume_unwind(payload));
        shown.map(|()| outcome)
    })
}
