//! A blocking stream with a timeout of silence, a rate limit, and errors that say
//! why the other side went away.
//!
//! It drives its own small runtime, so it works with or without the host's, and
//! pipes get the same timeouts and cancellation as sockets on every platform.

use std::fmt;
use std::io::{self, Read, Write};
use std::time::{Duration, Instant};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::time::{sleep, timeout};

use super::ConnectOptions;
use super::dial::Link;
use crate::pace::Pace;
use crate::transport::{self, is_hang_up};
use crate::{Error, Result};

/// How long to look for the other side's reason after a write has failed.
const LAST_WORDS: Duration = Duration::from_secs(1);

/// A blocking stream to a peer, from [`Peer::connect`](super::Peer::connect).
///
/// It carries any number of requests, one after another. Silence beyond the
/// timeout is [`io::ErrorKind::TimedOut`]. Dropping it closes it, and waits for
/// the command of an `exec:` peer to exit.
///
/// # Panics
/// Reading or writing it inside an async task panics, as blocking on tokio does.
pub struct Connection {
    /// Only `drop` takes it.
    open: Option<(Runtime, Box<State>)>,
}

struct State {
    link: Link,
    options: ConnectOptions,
    pace: Option<Pace>,
    /// The next byte read begins an answer, which is where a refusal may stand.
    awaits_answer: bool,
    /// Whether the first bytes were those of driftless, once there are any.
    is_peer: Option<bool>,
    healthy: bool,
}

impl Connection {
    /// Gives a Unix socket the timeout, rate limit and stop of `options`.
    ///
    /// # Errors
    /// If the process is out of file descriptors.
    #[cfg(unix)]
    pub fn from_unix(
        socket: std::os::unix::net::UnixStream,
        options: &ConnectOptions,
    ) -> Result<Self> {
        Self::open(options, async {
            socket.set_nonblocking(true)?;
            let stream = transport::buffered(tokio::net::UnixStream::from_std(socket)?);
            Ok(Link { stream, process: None })
        })
    }

    pub(super) fn open(
        options: &ConnectOptions,
        link: impl Future<Output = Result<Link>>,
    ) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let link = match runtime.block_on(options.stop.unless(link)).flatten() {
            Ok(link) => link,
            Err(error) => {
                // A plain drop would wait for a name lookup that is still under way.
                runtime.shutdown_background();
                return Err(error);
            }
        };
        let pace = options.max_rate.map(|rate| Pace::new(rate, Instant::now()));
        let state = State {
            link,
            options: options.clone(),
            pace,
            awaits_answer: true,
            is_peer: None,
            healthy: true,
        };
        Ok(Self { open: Some((runtime, Box::new(state))) })
    }

    fn transfer(&mut self, io: impl AsyncFnOnce(&mut State) -> Result<usize>) -> io::Result<usize> {
        let (runtime, state) = self.open.as_mut().ok_or(io::ErrorKind::NotConnected)?;
        let stop = state.options.stop.clone();
        let paced = async {
            let moved = io(state).await?;
            if let Some(pace) = &mut state.pace {
                let rest = pace.spend(moved as u64, Instant::now());
                if !rest.is_zero() {
                    sleep(rest).await;
                }
            }
            Ok(moved)
        };
        let result = runtime.block_on(stop.unless(paced)).flatten();
        state.healthy &= result.is_ok();
        Ok(result?)
    }
}

impl State {
    fn portion(&self, wanted: usize) -> usize {
        self.pace.as_ref().map_or(wanted, |pace| wanted.min(pace.portion()))
    }

    /// Waits for bytes, and leaves them unread. False at the end of the stream.
    async fn has_input(&mut self, patience: Duration) -> Result<bool> {
        let arrived = match timeout(patience, self.link.stream.fill_buf()).await {
            Err(_) => return Err(Error::Stalled { waited: patience }),
            Ok(Err(error)) if is_hang_up(&error) => &[],
            Ok(arrived) => arrived?,
        };
        if arrived.is_empty() {
            return match &mut self.link.process {
                Some(process) => Err(process.failure().await),
                None => Ok(false),
            };
        }
        self.is_peer.get_or_insert_with(|| transport::may_be_peer(arrived));
        match transport::refusal_in(arrived) {
            Some(reason) if self.awaits_answer => Err(Error::Refused { reason }),
            _ => Ok(true),
        }
    }

    async fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        if !self.has_input(self.options.timeout).await? {
            return Ok(0);
        }
        self.awaits_answer = false;
        let portion = self.portion(buffer.len());
        Ok(self.link.stream.read(&mut buffer[..portion]).await?)
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        let bytes = &bytes[..self.portion(bytes.len())];
        self.awaits_answer = true;
        let stream = &mut self.link.stream;
        let send = async {
            let written = stream.write(bytes).await?;
            stream.flush().await.map(|()| written)
        };
        match timeout(self.options.timeout, send).await {
            Err(_) => Err(Error::Stalled { waited: self.options.timeout }),
            Ok(Ok(written)) => Ok(written),
            // A broken pipe says nothing; an alert, a refusal or an exit status does. A reason
            // that the peer gave in the protocol stays there, for the caller to read.
            Ok(Err(error)) => match self.has_input(LAST_WORDS).await {
                Ok(_) | Err(Error::Stalled { .. } | Error::Io(_)) => Err(error.into()),
                Err(reason) => Err(reason),
            },
        }
    }

    async fn close(self) {
        let Link { mut stream, process } = self.link;
        if self.healthy {
            let _ = timeout(LAST_WORDS, stream.shutdown()).await;
        }
        drop(stream);
        if let Some(process) = process {
            process.finish(self.healthy && self.is_peer != Some(false)).await;
        }
    }
}

impl Read for Connection {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        self.transfer(async |state| state.read(buffer).await)
    }
}

impl Write for Connection {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.transfer(async |state| state.write(bytes).await)
    }

    /// Every write has been flushed already.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let Some((runtime, state)) = self.open.take() else { return };
        let close = move || {
            runtime.block_on(state.close());
            runtime.shutdown_background();
        };
        // Blocking on a runtime panics inside another's task, where a host may well drop this.
        if Handle::try_current().is_ok() {
            std::thread::scope(|scope| {
                drop(std::thread::Builder::new().spawn_scoped(scope, close))
            });
        } else {
            close();
        }
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Connection").finish_non_exhaustive()
    }
}
