//! Giving up on a call: at a set time, or when another thread says so.

mod pipes;
mod socket;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

pub use self::pipes::GuardedPipes;
pub use self::socket::{Guarded, Socket};
use crate::error::{Error, Result};

/// The longest that a blocked read or write goes without a look at its deadline.
const GLANCE: Duration = Duration::from_millis(25);

/// Ends the calls that are given it: when its time has passed, or when any clone of it is
/// [cancelled](Self::cancel). The default has no time.
///
/// A sync that ends so is like one whose link was cut: what it repaired stays repaired. driftless
/// cannot wake a thread that is blocked in a stream of yours, so [guard](Self::guard) the stream.
///
/// | call | how it takes a deadline |
/// |---|---|
/// | any that has a stream | [`guard`](Self::guard) or [`guard_pipes`](Self::guard_pipes) |
/// | `sync_with`, a [`Session`](crate::Session), `verify`, `undo` | `deadline` in its options |
/// | `purge_until`, `diff_plain_until` | as an argument |
/// | `adopt` | [`flow`](Self::flow), from its callback |
///
/// ```
/// use std::net::{TcpListener, TcpStream};
/// use std::time::Duration;
///
/// use driftless::backend::MemoryBackend;
/// use driftless::{Deadline, Error, Replica, SyncOptions};
///
/// let silent = TcpListener::bind("127.0.0.1:0")?;
/// let deadline = Deadline::after(Duration::from_millis(100));
/// let stream = deadline.guard(TcpStream::connect(silent.local_addr()?)?)?;
///
/// let outcome = Replica::open(MemoryBackend::new())?.sync(stream, &SyncOptions::default());
/// assert!(matches!(outcome, Err(Error::DeadlinePassed)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Deadline {
    time: Option<Instant>,
    is_cancelled: Arc<AtomicBool>,
}

impl Deadline {
    /// One that passes at this time.
    pub fn at(time: Instant) -> Self {
        Self { time: Some(time), ..Self::default() }
    }

    /// One that passes so long from now.
    pub fn after(wait: Duration) -> Self {
        Self { time: Instant::now().checked_add(wait), ..Self::default() }
    }

    /// Ends every call that has this deadline or a clone of it, now and from now on.
    pub fn cancel(&self) {
        self.is_cancelled.store(true, SeqCst);
    }

    /// Whether a call may go on.
    ///
    /// # Errors
    ///
    /// [`Cancelled`](Error::Cancelled), or else [`DeadlinePassed`](Error::DeadlinePassed).
    pub fn check(&self) -> Result<()> {
        if self.is_cancelled.load(SeqCst) {
            Err(Error::Cancelled)
        } else if self.time.is_some_and(|time| time <= Instant::now()) {
            Err(Error::DeadlinePassed)
        } else {
            Ok(())
        }
    }

    /// [`check`](Self::check), for a callback that may break its call off.
    pub fn flow(&self) -> ControlFlow<()> {
        if self.check().is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}
