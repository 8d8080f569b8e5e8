//! The client of a server that answers calls.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::AsyncBufReadExt;
use tokio::time::timeout;

use super::{ConnectOptions, Peer, dial};
use crate::stream::Stream;
use crate::{Error, Result, call};

const MAX_IDLE_FOR_AN_ADDRESS: usize = 64;

/// Makes calls to [servers that answer them](crate::Server::for_calls). It keeps its connections
/// for later calls, and opens more for those that overlap. A clone shares them.
#[derive(Clone)]
pub struct Caller {
    options: ConnectOptions,
    idle: Arc<Mutex<HashMap<String, Vec<Stream>>>>,
}

impl Caller {
    /// With these options, whose timeout bounds a whole call. It does not limit its rate.
    pub fn new(options: ConnectOptions) -> Self {
        Self { options, idle: Arc::default() }
    }

    /// Sends a message of up to 256 MiB to `address`, a `HOST:PORT`, and gives the answer. It never
    /// sends it twice.
    ///
    /// # Errors
    /// As [`Peer::connect`], or if the connection fails or [stalls](Error::Stalled).
    pub async fn call(&self, address: &str, message: &[u8]) -> Result<Vec<u8>> {
        let call = async {
            let mut stream = self.connection(address).await?;
            call::write(&mut stream, message).await?;
            let answer = call::read(&mut stream).await?;
            let mut idle = self.idle.lock();
            let idle = idle.entry(address.to_owned()).or_default();
            idle.extend((idle.len() < MAX_IDLE_FOR_AN_ADDRESS).then_some(stream));
            Ok(answer)
        };
        let waited = self.options.timeout;
        let stalled = |_| Error::Stalled { waited };
        self.options.bounded(async { timeout(waited, call).await.map_err(stalled)? }).await
    }

    async fn connection(&self, address: &str) -> Result<Stream> {
        let idle = || self.idle.lock().get_mut(address)?.pop();
        while let Some(mut stream) = idle() {
            // One that has anything to say between calls has been closed.
            let is_open = tokio::select! {
                biased;
                _ = stream.fill_buf() => false,
                () = std::future::ready(()) => true,
            };
            if is_open {
                return Ok(stream);
            }
        }
        let peer: Peer = format!("tcp://{address}").parse()?;
        Ok(dial::dial(&peer, &self.options).await?.stream)
    }
}

impl Default for Caller {
    fn default() -> Self {
        Self::new(ConnectOptions::default())
    }
}

impl fmt::Debug for Caller {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Caller").field("options", &self.options).finish_non_exhaustive()
    }
}
