//! Every wait on a client, and how it ends: by silence, by a stop, or because the
//! client is getting nowhere while another wants its place.

use std::io;
use std::time::{Duration, Instant};

use tokio::io::{AsyncWriteExt, copy, sink};
use tokio::time::{sleep, timeout};

use super::Shared;
use super::gate::Gate;
use crate::stream::{Duplex, PROGRESS_BYTES};
use crate::{Error, Result};

/// How long a connection that is in no sync keeps its place when the server is full.
const CONNECTION_GRACE: Duration = Duration::from_secs(1);

/// How long a closing connection waits for the client to read why.
const LINGER: Duration = Duration::from_secs(1);

pub(super) struct Patience<'a> {
    shared: &'a Shared,
    gate: &'a Gate,
    grace: Duration,
    /// Time spent waiting since the last progress. The server's own work does not count.
    stalled: Duration,
    moved: usize,
}

impl<'a> Patience<'a> {
    /// With a client that holds only a connection.
    pub(super) fn for_connection(shared: &'a Shared) -> Self {
        Self::new(shared, &shared.connections, CONNECTION_GRACE)
    }

    /// With a client that holds a place for a sync.
    pub(super) fn for_sync(shared: &'a Shared) -> Self {
        Self::new(shared, &shared.syncs, shared.options.stall_timeout)
    }

    fn new(shared: &'a Shared, gate: &'a Gate, grace: Duration) -> Self {
        Self { shared, gate, grace, stalled: Duration::ZERO, moved: 0 }
    }

    pub(super) fn moved(&mut self, bytes: usize) {
        self.moved += bytes;
        if self.moved >= PROGRESS_BYTES {
            (self.stalled, self.moved) = (Duration::ZERO, 0);
        }
    }

    pub(super) async fn wait<T>(&mut self, io: impl Future<Output = io::Result<T>>) -> Result<T> {
        Ok(self.within(self.shared.options.idle_timeout, io).await??)
    }

    pub(super) async fn within<T>(
        &mut self,
        limit: Duration,
        io: impl Future<Output = T>,
    ) -> Result<T> {
        let began = Instant::now();
        let displaced = async {
            sleep(self.grace.saturating_sub(self.stalled)).await;
            self.gate.wanted().await;
        };
        let outcome = tokio::select! {
            biased;
            () = self.shared.stop.stopped() => Err(Error::Stopped),
            done = timeout(limit, io) => done.map_err(|_| Error::Stalled { waited: limit }),
            () = displaced => Err(Error::Stalled { waited: self.stalled + began.elapsed() }),
        };
        self.stalled += began.elapsed();
        outcome
    }

    /// Sends `last_words` and closes. Closing with input unread would reset the
    /// connection, and the client might never see them.
    pub(super) async fn farewell(&mut self, stream: &mut impl Duplex, last_words: &str) {
        let farewell = async {
            stream.write_all(last_words.as_bytes()).await?;
            stream.shutdown().await?;
            copy(stream, &mut sink()).await
        };
        self.stalled = Duration::ZERO;
        let _ = self.within(LINGER, farewell).await;
    }
}
