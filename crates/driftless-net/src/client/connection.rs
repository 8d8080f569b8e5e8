//! A blocking stream with a timeout of silence, a rate limit, and errors that say
//! why the other side went away.
//!
//! It drives its own small runtime, so it works with or without the host's, and
//! pipes get the same timeouts and cancellation as sockets on every platform.

use std::fmt;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use driftless::{Replica, ServeOptions};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::time::{sleep, timeout};

use super::ConnectOptions;
use super::dial::Link;
use crate::pace::Pace;
use crate::stream::{KEEP_ALIVE, Stream};
use crate::transport::{self, is_hang_up};
use crate::{Error, Result};

/// How long to look for the other side's reason after a write has failed.
const LAST_WORDS: Duration = Duration::from_secs(1);

/// A blocking stream to a peer, from [`Peer::connect`](super::Peer::connect).
///
/// It carries any number of requests, one after another. Silence beyond the
/// timeout is [`io::ErrorKind::TimedOut`]. Dropping it closes it, and waits for
/// the command of an `exec:` peer to exit. One that hangs is ended; on Linux, so are the
/// processes that it started.
///
/// # Panics
/// Reading or writing it inside an async task panics, as blocking on tokio does.
pub struct Connection {
    /// Only `drop` takes it.
    open: Option<(Runtime, Box<State>)>,
}

struct State {
    link: Link,
    options: Arc<ConnectOptions>,
    pace: Option<Pace>,
    /// The next byte read begins an answer, which is where a refusal may stand.
    awaits_answer: bool,
    /// Whether the first bytes were those of driftless, once there are any.
    is_peer: Option<bool>,
    healthy: bool,
    owes_shutdown: bool,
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
            let stream = Stream::new(tokio::net::UnixStream::from_std(socket)?);
            Ok(Link { stream, process: None })
        })
    }

    /// This process's standard input and output, with the timeout, rate limit and stop of
    /// `options`. Nothing else may use them meanwhile.
    ///
    /// # Errors
    /// If the process is out of file descriptors.
    pub fn from_stdio(options: &ConnectOptions) -> Result<Self> {
        Self::open(options, async {
            let pipes = tokio::io::join(duplicate(io::stdin())?, duplicate(io::stdout())?);
            Ok(Link { stream: Stream::new(pipes), process: None })
        })
    }

    /// Tells the server, while a long answer is arriving, that it still is. A server behind a slow
    /// link with a large buffer would otherwise take the wait for silence.
    ///
    /// Use it on a new connection that carries one request and is then dropped: a keep-alive may
    /// follow the last answer, where not every server expects one.
    #[must_use]
    pub fn with_keep_alives(mut self) -> Self {
        if let Some((_, state)) = &mut self.open {
            state.link.stream.begin_request();
        }
        self
    }

    /// Takes the server's part: answers requests from `replica`, with keep-alives, until the other
    /// side closes the connection.
    ///
    /// # Errors
    /// [`Error::Stalled`] after silence between two requests, and whatever ends a request.
    pub fn serve(mut self, replica: &Replica, options: &ServeOptions) -> Result<()> {
        while self.run(State::await_request)? {
            replica.serve(&mut self, options)?;
        }
        // The other side has finished, so the stream is dropped without a shutdown. A caller that
        // holds a duplicate of the socket thus decides when the other side sees its end.
        if let Some((_, state)) = &mut self.open {
            state.owes_shutdown = false;
        }
        Ok(())
    }

    pub(super) fn open(
        options: &ConnectOptions,
        link: impl Future<Output = Result<Link>>,
    ) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let link = match runtime.block_on(options.bounded(link)) {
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
            options: Arc::new(options.clone()),
            pace,
            awaits_answer: true,
            is_peer: None,
            healthy: true,
            owes_shutdown: true,
        };
        Ok(Self { open: Some((runtime, Box::new(state))) })
    }

    fn transfer(&mut self, io: impl AsyncFnOnce(&mut State) -> Result<usize>) -> io::Result<usize> {
        let paced = async |state: &mut State| {
            let moved = io(state).await?;
            if let Some(pace) = &mut state.pace {
                let rest = pace.spend(moved as u64, Instant::now());
                if !rest.is_zero() {
                    sleep(rest).await;
                }
            }
            Ok(moved)
        };
        Ok(self.run(paced)?)
    }

    fn run<T>(&mut self, work: impl AsyncFnOnce(&mut State) -> Result<T>) -> Result<T> {
        let (runtime, state) = self.open.as_mut().ok_or(Error::Stopped)?;
        let result = runtime.block_on(Arc::clone(&state.options).bounded(work(state)));
        state.healthy &= result.is_ok();
        result
    }
}

/// The standard library's own handles have a lock, which a write that hangs would keep for ever.
#[cfg(unix)]
fn duplicate(stream: impl std::os::fd::AsFd) -> io::Result<tokio::fs::File> {
    Ok(std::fs::File::from(stream.as_fd().try_clone_to_owned()?).into())
}

#[cfg(windows)]
fn duplicate(stream: impl std::os::windows::io::AsHandle) -> io::Result<tokio::fs::File> {
    Ok(std::fs::File::from(stream.as_handle().try_clone_to_owned()?).into())
}

impl State {
    fn portion(&self, wanted: usize) -> usize {
        self.pace.as_ref().map_or(wanted, |pace| wanted.min(pace.portion()))
    }

    async fn await_request(&mut self) -> Result<bool> {
        let waited = self.options.timeout;
        match timeout(waited, self.link.stream.await_request()).await {
            Err(_) => Err(Error::Stalled { waited }),
            Ok(Err(error)) if is_hang_up(&error) => Ok(false),
            Ok(has_come) => Ok(has_come?),
        }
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
        let portion = self.portion(buffer.len());
        let length = self.link.stream.read(&mut buffer[..portion]).await?;
        self.awaits_answer &= buffer[..length] == KEEP_ALIVE;
        Ok(length)
    }

    async fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        let bytes = &bytes[..self.portion(bytes.len())];
        self.awaits_answer = true;
        match self.send(bytes).await? {
            Ok(written) => Ok(written),
            // A broken pipe says nothing; an alert, a refusal or an exit status does. A reason
            // that the peer gave in the protocol stays there, for the caller to read.
            Err(error) => match self.has_input(LAST_WORDS).await {
                Ok(_) | Err(Error::Stalled { .. } | Error::Io(_)) => Err(error.into()),
                Err(reason) => Err(reason),
            },
        }
    }

    /// Writes once and flushes. A full link is waited for as long as keep-alives come back.
    async fn send(&mut self, bytes: &[u8]) -> Result<io::Result<usize>> {
        let (stream, waited) = (&mut self.link.stream, self.options.timeout);
        // Kept across attempts, so that a flush that is tried again writes nothing twice.
        let mut taken = None;
        loop {
            let attempt = async {
                let written = match taken {
                    Some(written) => written,
                    None => *taken.insert(stream.write(bytes).await?),
                };
                stream.flush().await.map(|()| written)
            };
            match timeout(waited, attempt).await {
                Ok(sent) => return Ok(sent),
                Err(_) if stream.hears_keep_alives().await => {}
                Err(_) => return Err(Error::Stalled { waited }),
            }
        }
    }

    async fn close(self) {
        let Link { mut stream, process } = self.link;
        if self.healthy && self.owes_shutdown {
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
