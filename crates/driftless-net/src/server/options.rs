//! A server's security, caps and timeouts.

use std::time::Duration;

use driftless::ServeOptions;
use tokio::sync::Semaphore;

use crate::Security;

/// How a [`Server`](super::Server) treats its peers.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use]
pub struct ServerOptions {
    pub(super) security: Security,
    pub(super) serve: ServeOptions,
    pub(super) max_connections: usize,
    pub(super) max_syncs: usize,
    pub(super) idle_timeout: Duration,
    pub(super) stall_timeout: Duration,
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self {
            security: Security::default(),
            serve: ServeOptions::default(),
            max_connections: 256,
            max_syncs: 8,
            idle_timeout: Duration::from_secs(60),
            stall_timeout: Duration::from_secs(10),
        }
    }
}

impl ServerOptions {
    /// How connections are protected. The default is [`Security::Loopback`].
    pub fn security(mut self, security: Security) -> Self {
        self.security = security;
        self
    }

    /// What peers may see and change. The peer's name is replaced by each caller's IP address.
    pub fn serve(mut self, serve: ServeOptions) -> Self {
        self.serve = serve;
        self
    }

    /// The most connections served at once: 256 by default, and at least one.
    /// Further ones wait, and displace those that have asked for nothing in a second.
    ///
    /// The server lowers it to a quarter of the process's limit on open files, since the engine
    /// needs the rest.
    pub fn max_connections(mut self, connections: usize) -> Self {
        self.max_connections = connections.clamp(1, Semaphore::MAX_PERMITS);
        self
    }

    /// The most syncs at once, which is what bounds memory: 8 by default, and at
    /// least one. Further ones wait their turn, for up to the idle timeout.
    pub fn max_syncs(mut self, syncs: usize) -> Self {
        self.max_syncs = syncs.clamp(1, Semaphore::MAX_PERMITS);
        self
    }

    /// The silence after which a connection is closed, a minute by default.
    pub fn idle_timeout(mut self, timeout: Duration) -> Self {
        self.idle_timeout = timeout;
        self
    }

    /// How long a peer may stall in its handshake, or in a sync while others are
    /// waiting for its place: 10 seconds by default.
    pub fn stall_timeout(mut self, timeout: Duration) -> Self {
        self.stall_timeout = timeout;
        self
    }
}
