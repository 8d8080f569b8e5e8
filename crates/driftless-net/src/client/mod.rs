//! Reaching a peer: its address, the options, and the blocking stream that results.

mod caller;
mod connection;
mod dial;
mod family;
mod peer;
mod process;

use std::num::NonZeroU64;
use std::time::Duration;

use driftless::Deadline;

pub use self::caller::Caller;
pub use self::connection::Connection;
pub use self::peer::Peer;
use crate::{Error, Result, Security, Stop};

/// How often a wait looks at a deadline, which cannot wake it.
const GLANCE: Duration = Duration::from_millis(25);

/// How to connect to a [`Peer`].
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use]
pub struct ConnectOptions {
    pub(crate) security: Security,
    timeout: Duration,
    max_rate: Option<NonZeroU64>,
    stop: Stop,
    deadline: Option<Deadline>,
}

impl Default for ConnectOptions {
    fn default() -> Self {
        Self {
            security: Security::default(),
            timeout: Duration::from_secs(60),
            max_rate: None,
            stop: Stop::new(),
            deadline: None,
        }
    }
}

impl ConnectOptions {
    /// How `tcp://` peers are protected. The default is [`Security::Loopback`].
    pub fn security(mut self, security: Security) -> Self {
        self.security = security;
        self
    }

    /// The longest silence to put up with, a minute by default. A sync may take any time in all.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// The most bytes a second, both directions together. Zero, the default, is no limit.
    pub fn max_rate(mut self, bytes_per_second: u64) -> Self {
        self.max_rate = NonZeroU64::new(bytes_per_second);
        self
    }

    /// Lets another thread cut the connection, even while a read is waiting.
    pub fn stop(mut self, stop: Stop) -> Self {
        self.stop = stop;
        self
    }

    /// Ends the connecting, and every read and write, at a deadline or when that is cancelled.
    /// Unlike the timeout, this bounds the whole.
    pub fn deadline(mut self, deadline: &Deadline) -> Self {
        self.deadline = Some(deadline.clone());
        self
    }

    /// Runs `work`, unless the stop or the deadline comes first.
    async fn bounded<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let Some(deadline) = &self.deadline else { return self.stop.unless(work).await? };
        let passed = async {
            loop {
                match deadline.check() {
                    Ok(()) => tokio::time::sleep(GLANCE).await,
                    Err(reason) => return Error::Replica(reason),
                }
            }
        };
        tokio::select! {
            biased;
            reason = passed => Err(reason),
            done = self.stop.unless(work) => done?,
        }
    }
}
