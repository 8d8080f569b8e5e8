//! `serve --stdio`: one peer, on standard input and output.

use std::io::{self, BufRead, Cursor, Read, Write};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use driftless::{Error, Replica};

use super::local::Served;
use super::serve_args::Access;
use super::shutdown;
use crate::exit::Exit;

const CHUNK_BYTES: usize = 64 << 10;

/// How often a silent input looks at the stop.
const NAP: Duration = Duration::from_millis(100);

/// Answers requests until the input ends.
pub(super) async fn serve(replica: &Replica, access: &Access) -> Result<Exit> {
    let (replica, options) = (replica.clone(), access.options());
    let mut pipes = Pipes::open(access.idle_timeout)?;
    let served = tokio::task::spawn_blocking(move || {
        while !pipes.fill().map_err(Error::Io)?.is_empty() {
            replica.serve(&mut pipes, &options)?;
        }
        Ok(())
    });
    match served.await? {
        Ok(()) => Ok(Exit::Success),
        Err(_) if shutdown::stop().is_stopped() => Ok(Exit::Success),
        Err(
            error @ (Error::Io(_)
            | Error::HungUp
            | Error::TimedOut
            | Error::NotDriftless { .. }
            | Error::Protocol { .. }),
        ) => Err(error.into()),
        // The peer knows of any other failure and reports it, mostly on this same terminal.
        Err(error) => {
            tracing::info!("{error}");
            Ok(Exit::Failed)
        }
    }
}

/// Joins the peer to the server that holds the directory, under this command's own limits.
pub(super) async fn bridge(served: Served, access: &Access) -> Result<Exit> {
    let (mut answers, mut requests) = served.split(access)?;
    // Dropping `requests` tells the server that the input has ended.
    thread::Builder::new().spawn(move || io::copy(&mut io::stdin().lock(), &mut requests))?;
    let copy = tokio::task::spawn_blocking(move || io::copy(&mut answers, &mut Unbuffered));
    let stop = shutdown::stop();
    tokio::select! {
        copied = copy => drop(copied??),
        () = stop.stopped() => {}
    }
    Ok(Exit::Success)
}

/// Standard input is read by a thread, because a read of it can be neither timed nor cut.
struct Pipes {
    chunks: Receiver<io::Result<Vec<u8>>>,
    chunk: Cursor<Vec<u8>>,
    idle: Option<Duration>,
}

impl Pipes {
    fn open(idle: Option<Duration>) -> io::Result<Self> {
        let (sender, chunks) = sync_channel(1);
        thread::Builder::new().spawn(move || {
            let mut buffer = vec![0; CHUNK_BYTES];
            loop {
                let chunk = match io::stdin().read(&mut buffer) {
                    Ok(0) => return,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    read => read.map(|length| buffer[..length].to_vec()),
                };
                if sender.send(chunk).is_err() {
                    return;
                }
            }
        })?;
        Ok(Self { chunks, chunk: Cursor::default(), idle })
    }

    /// The bytes at hand, waiting for some if need be; none at the end, or after the stop.
    fn fill(&mut self) -> io::Result<&[u8]> {
        let began = Instant::now();
        while self.chunk.fill_buf()?.is_empty() && !shutdown::stop().is_stopped() {
            match self.chunks.recv_timeout(NAP) {
                Ok(chunk) => self.chunk = Cursor::new(chunk?),
                Err(RecvTimeoutError::Disconnected) => break,
                Err(RecvTimeoutError::Timeout) => {
                    if self.idle.is_some_and(|idle| began.elapsed() >= idle) {
                        let reason = "the peer was silent for longer than --idle-timeout";
                        return Err(io::Error::new(io::ErrorKind::TimedOut, reason));
                    }
                }
            }
        }
        self.chunk.fill_buf()
    }
}

impl Read for Pipes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill()?;
        self.chunk.read(buffer)
    }
}

impl Write for Pipes {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Unbuffered.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Standard output would hold back whatever follows the last newline.
struct Unbuffered;

impl Write for Unbuffered {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut out = io::stdout().lock();
        out.write_all(bytes).and_then(|()| out.flush()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
