//! How often the job runs, over what, and by which connections.

use std::time::Duration;

use driftless::SyncOptions;

use crate::ConnectOptions;

/// How a [`Job`](super::Job) syncs.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use]
pub struct JobOptions {
    pub(super) interval: Duration,
    pub(super) connect: ConnectOptions,
    pub(super) sync: SyncOptions,
}

impl Default for JobOptions {
    fn default() -> Self {
        Self {
            interval: Duration::from_secs(30),
            connect: ConnectOptions::default(),
            sync: SyncOptions::default(),
        }
    }
}

impl JobOptions {
    /// The rest between two rounds, before jitter: 30 seconds by default.
    pub fn interval(mut self, interval: Duration) -> Self {
        self.interval = interval;
        self
    }

    /// Security, the timeout and the rate limit. Syncs never overlap, so the limit
    /// holds for them all together. The stop is replaced by the job's own.
    pub fn connect(mut self, connect: ConnectOptions) -> Self {
        self.connect = connect;
        self
    }

    /// The options of each sync. The peer's name is replaced by its address.
    pub fn sync(mut self, sync: SyncOptions) -> Self {
        self.sync = sync;
        self
    }
}
