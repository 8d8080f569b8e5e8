//! The side of a command that finds its directory served.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{panic, thread};

use anyhow::{Context, Result, anyhow};
use driftless_net::{ConnectOptions, Connection};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde::Serialize;

use super::address::Address;
use super::terms::{Access, Door};
use super::wire::{self, CHUNK_BYTES, Kind, Outcome};
use crate::directory;
use crate::exit::Exit;
use crate::shutdown;

/// How long a server that ends with this guest may take to close its replica.
const PARTING: Duration = Duration::from_secs(30);

/// A connection to the server that holds a directory.
#[derive(Debug)]
pub(crate) struct Served {
    dir: PathBuf,
    socket: UnixStream,
    process: Option<i32>,
}

impl Served {
    /// `None` unless a server that this user may use holds `dir`.
    pub(super) fn find(dir: &Path, door: Door) -> Result<Option<Self>> {
        let Ok(address) = Address::of(dir, door) else { return Ok(None) };
        Ok(connect(&address)?.map(|(socket, process)| Self {
            dir: dir.to_owned(),
            socket,
            process,
        }))
    }

    /// The server as a peer, with its owner's rights. Drop the connection first.
    pub(crate) fn connection(
        self,
        options: &ConnectOptions,
        peer: Option<String>,
    ) -> Result<(Connection, Parting)> {
        let socket = self.protocol(&Access { peer, ..Access::default() })?;
        Ok((Connection::from_unix(socket.try_clone()?, options)?, Parting(socket)))
    }

    /// The server as a peer, in halves that two threads can use.
    pub(crate) fn split(self, access: &Access) -> Result<(UnixStream, Requests)> {
        let socket = self.protocol(access)?;
        Ok((socket.try_clone()?, Requests(socket)))
    }

    /// Runs a command inside the server.
    pub(crate) fn run(
        self,
        request: &impl Serialize,
        mut input: impl Read,
        output: &mut dyn Write,
    ) -> Result<Exit> {
        let socket = self.socket;
        let lost = |_| {
            anyhow!(
                "the server of {} stopped before the command ended, so it may have been done in \
                 part: run it again",
                self.dir.display()
            )
        };
        wire::send_json(&socket, Kind::Command, &(env!("CARGO_PKG_VERSION"), request))
            .map_err(lost)?;
        // A server that is suspended, or has too many guests, takes the request and does not begin.
        if let Some(process) = self.process {
            directory::await_admission(&self.dir, process, |time| speaks(&socket, time)).map_err(|error| {
                // A server does not begin for a guest that has stopped listening.
                match has_spoken_by_now(&socket) {
                    true => error.context("the server began at the last moment, so the command may have been done in part"),
                    false => error,
                }
            })?;
        }
        let mut chunk = vec![0; CHUNK_BYTES];
        loop {
            match wire::receive(&socket).map_err(lost)? {
                (Kind::Output, bytes) => output.write_all(&bytes).and_then(|()| output.flush())?,
                (Kind::Input, _) => {
                    let length = input.read(&mut chunk).context("cannot read the input")?;
                    wire::send(&socket, Kind::Input, &chunk[..length]).map_err(lost)?;
                }
                (Kind::Outcome, json) => {
                    drop(Parting(socket));
                    return serde_json::from_slice::<Outcome>(&json)?.map_err(|line| anyhow!(line));
                }
                _ => return Err(wire::unexpected().into()),
            }
        }
    }

    fn protocol(self, access: &Access) -> Result<UnixStream> {
        wire::send_json(&self.socket, Kind::Protocol, access).with_context(|| {
            format!("the server of {} has just stopped; try again", self.dir.display())
        })?;
        Ok(self.socket)
    }
}

/// Whether a byte, or the end of the stream, comes within `time`.
fn speaks(socket: &UnixStream, time: Duration) -> bool {
    let time = PollTimeout::try_from(time).unwrap_or(PollTimeout::MAX);
    poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], time) == Ok(1)
}

/// Stops listening, and tells whether the server got a word in first.
fn has_spoken_by_now(mut socket: &UnixStream) -> bool {
    socket.shutdown(Shutdown::Read).is_err() || socket.read(&mut [0]).is_ok_and(|bytes| bytes > 0)
}

fn connect(address: &Address) -> io::Result<Option<(UnixStream, Option<i32>)>> {
    // The standard library cannot yet tell who is behind a socket. The runtime that can gets a
    // thread of its own, since the caller may be inside another.
    let ask = || {
        tokio::runtime::Builder::new_current_thread()
            .enable_io()
            .build()?
            .block_on(address.connect())
    };
    thread::scope(|scope| {
        let asked = thread::Builder::new().spawn_scoped(scope, ask)?.join();
        asked.unwrap_or_else(|payload| panic::resume_unwind(payload))
    })
}

/// Waits, when it is dropped, for the server to close the socket. One that stayed only for this
/// guest does so by exiting, so no process outlives the command.
pub(crate) struct Parting(UnixStream);

impl Drop for Parting {
    fn drop(&mut self) {
        let _ = self.0.shutdown(Shutdown::Write);
        let timed = self.0.set_nonblocking(false).and(self.0.set_read_timeout(Some(PARTING)));
        if timed.is_ok() && !shutdown::stop().is_stopped() {
            // Any byte instead of the end is from a sync that was cut, and is not waited out.
            let _ = self.0.read(&mut [0]);
        }
    }
}

/// The sending half of a socket, which closes when it is dropped.
pub(crate) struct Requests(UnixStream);

impl Write for Requests {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Drop for Requests {
    fn drop(&mut self) {
        let _ = self.0.shutdown(Shutdown::Write);
    }
}
