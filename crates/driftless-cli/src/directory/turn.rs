//! Commands take turns at a directory, in the order in which they came.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::holder;
use super::queue::{Mark, Queue};
use crate::shutdown;

/// How long a command waits before it says for whom.
const QUIET_WAIT: Duration = Duration::from_secs(1);

/// How long a free directory is kept for an earlier waiter, which may have been suspended.
const RESERVATION: Duration = Duration::from_secs(1);

/// The rest between two looks. A random part keeps two waiters from colliding again and again.
const REST_MICROS: std::ops::Range<u64> = 5_000..15_000;

static MAX_WAIT: OnceLock<Duration> = OnceLock::new();

/// Sets how long any wait of this process may last.
pub(crate) fn set_max_wait(limit: Duration) {
    MAX_WAIT.get_or_init(|| limit);
}

/// Waits for the holder of `dir` to begin with a guest, within the same limit as for a turn.
/// `has_begun` waits for at most the time that it is given.
///
/// # Errors
/// If the wait is over its limit.
#[cfg(unix)]
pub(crate) fn await_admission(
    dir: &Path,
    process: i32,
    has_begun: impl Fn(Duration) -> bool,
) -> Result<()> {
    let began = Instant::now();
    // Even `--wait 0s` leaves a server that is not busy the time to answer.
    if has_begun(QUIET_WAIT) {
        return Ok(());
    }
    check_limit(began, dir, process)?;
    holder::announce(process, dir);
    while !has_begun(QUIET_WAIT) {
        check_limit(began, dir, process)?;
    }
    Ok(())
}

fn check_limit(began: Instant, dir: &Path, process: i32) -> Result<()> {
    match MAX_WAIT.get() {
        Some(&limit) if began.elapsed() >= limit => bail!(
            "{} is locked by {}, and no turn came in {}: try later, or raise --wait",
            dir.display(),
            holder::describe(process),
            humantime::format_duration(limit)
        ),
        _ => Ok(()),
    }
}

/// The right to open a directory, until it is dropped. Close the engine first.
#[derive(Debug)]
pub(crate) struct Turn {
    dir: PathBuf,
    queue: Queue,
}

impl Turn {
    /// Waits until `dir` is this command's alone.
    ///
    /// # Errors
    /// As [`Waiting::rest`].
    pub(crate) fn take(dir: &Path) -> Result<Self> {
        let mut waiting = Waiting::join(dir);
        while !waiting.try_take() {
            waiting.rest()?;
        }
        Ok(waiting.into_turn())
    }

    pub(crate) fn dir(&self) -> &Path {
        &self.dir
    }

    /// Tells others whether this turn lasts until someone stops it, so that waiting is of no use.
    pub(crate) fn set_server(&self, is_server: bool) {
        self.queue.set_server(is_server);
    }
}

/// A place in a directory's queue.
pub(crate) struct Waiting {
    turn: Turn,
    began: Instant,
    /// The holder at the last look, and since when.
    holder: Option<(Mark, Instant)>,
    /// The earlier waiter that has left the free directory untaken, and since when.
    idler: Option<(Mark, Instant)>,
    named: Option<Mark>,
}

impl Waiting {
    pub(crate) fn join(dir: &Path) -> Self {
        let turn = Turn { dir: dir.to_owned(), queue: Queue::join(dir) };
        Self { turn, began: Instant::now(), holder: None, idler: None, named: None }
    }

    /// Whether going through the holder now would be fair. A holder that ends with its last guest
    /// must not be kept going by those who came after a waiter.
    pub(crate) fn may_visit(&self) -> bool {
        self.is_next() || self.turn.queue.holder().is_some_and(Mark::is_server)
    }

    /// Takes the turn, if it has come.
    pub(crate) fn try_take(&mut self) -> bool {
        self.is_next() && self.turn.queue.try_hold()
    }

    /// Call this once [`try_take`](Self::try_take) has succeeded.
    pub(crate) fn into_turn(self) -> Turn {
        self.turn
    }

    pub(crate) fn is_long(&self) -> bool {
        self.began.elapsed() >= QUIET_WAIT
    }

    fn is_next(&self) -> bool {
        self.turn.queue.ahead().is_none()
            || self.idler.is_some_and(|(_, since)| since.elapsed() >= RESERVATION)
    }

    /// Sleeps for a moment, and names each holder that keeps this command waiting.
    ///
    /// # Errors
    /// If a server holds the directory, if the wait is over its limit, or after the stop.
    pub(crate) fn rest(&mut self) -> Result<()> {
        let (dir, queue) = (self.turn.dir.display(), &self.turn.queue);
        let (holder, ahead) = (queue.holder(), queue.ahead());
        // A server takes guests for as long as it has its mark. So if it had it both before and
        // after the caller's last try, that try did not fail by bad luck.
        let unchanged = self.holder.filter(|&(before, _)| Some(before) == holder);
        if let Some((server, _)) = unchanged.filter(|(mark, _)| mark.is_server()) {
            bail!(
                "{dir} is being served already, and so is locked by {}: stop that server first. \
                 Most commands also go through it, if its user runs them in its network namespace",
                holder::describe(server.process())
            );
        }
        self.holder = unchanged.or_else(|| Some((holder?, Instant::now())));
        self.idler = match (holder, ahead, self.idler) {
            (None, Some(ahead), Some((idler, since))) if ahead == idler => Some((idler, since)),
            (None, Some(ahead), _) => Some((ahead, Instant::now())),
            _ => None,
        };
        if shutdown::stop().is_stopped() {
            bail!(driftless_net::Error::Stopped);
        }
        if let Some((holder, since)) = self.holder.filter(|(mark, _)| !mark.is_server()) {
            check_limit(self.began, &self.turn.dir, holder.process())?;
            // After the first, a line of quick commands goes by unnamed.
            let is_news =
                self.named.is_none_or(|named| named != holder && since.elapsed() >= QUIET_WAIT);
            if self.is_long() && is_news {
                holder::announce(holder.process(), &self.turn.dir);
                self.named = Some(holder);
            }
        }
        // Only the first in line needs to look often.
        let slower = if ahead.is_some() && self.is_long() { 4 } else { 1 };
        thread::sleep(Duration::from_micros(fastrand::u64(REST_MICROS)) * slower);
        Ok(())
    }
}
