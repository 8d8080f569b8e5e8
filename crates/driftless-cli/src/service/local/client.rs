//! The side of a command that finds its directory served.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::{panic, thread};

use anyhow::{Context, Result, anyhow};

use super::address::{self, Address, User};
use super::wire::{self, CHUNK_BYTES, Kind, Outcome};
use crate::exit::Exit;
use crate::input::Input;
use crate::local::Request;
use crate::service::serve_args::Access;
use crate::service::{Dial, Stream};

/// A connection to the server that holds a directory.
#[derive(Debug)]
pub(crate) struct Served {
    dir: PathBuf,
    socket: UnixStream,
}

impl Served {
    /// `None` unless a server that this user may use holds `dir`. Opening it then says what is wrong.
    pub(crate) fn find(dir: &Path) -> Result<Option<Self>> {
        let Ok(metadata) = dir.metadata() else { return Ok(None) };
        let socket = connect(&Address::of(&metadata))?;
        Ok(socket.map(|socket| Self { dir: dir.to_owned(), socket }))
    }

    /// The server as a peer, with its owner's rights.
    pub(crate) fn stream(self, dial: &Dial) -> Result<Stream> {
        Ok(Stream::from_unix(self.protocol(&Access::default())?, &dial.options()?)?)
    }

    /// The server as a peer, in halves that two threads can use.
    pub(in crate::service) fn split(self, access: &Access) -> Result<(UnixStream, Requests)> {
        let socket = self.protocol(access)?;
        Ok((socket.try_clone()?, Requests(socket)))
    }

    /// Runs a command inside the server.
    pub(crate) fn run(
        self,
        request: &Request,
        mut input: Input,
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
        let mut chunk = vec![0; CHUNK_BYTES];
        loop {
            match wire::receive(&socket).map_err(lost)? {
                (Kind::Output, bytes) => output.write_all(&bytes).and_then(|()| output.flush())?,
                (Kind::Input, _) => {
                    let length = input.read(&mut chunk).context("cannot read the input")?;
                    wire::send(&socket, Kind::Input, &chunk[..length]).map_err(lost)?;
                }
                (Kind::Outcome, json) => {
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

fn connect(address: &Address) -> io::Result<Option<UnixStream>> {
    // The standard library cannot yet tell who is behind a socket. The runtime that can gets a
    // thread of its own, since the caller may be inside another.
    let ask = || {
        tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
            let Ok(socket) = address.connect().await else { return Ok(None) };
            let believed = User::current()?.believes(User::behind(&socket)?, address.owner);
            believed.then(|| address::blocking(socket)).transpose()
        })
    };
    thread::scope(|scope| {
        let asked = thread::Builder::new().spawn_scoped(scope, ask)?.join();
        asked.unwrap_or_else(|payload| panic::resume_unwind(payload))
    })
}

/// The sending half of a socket, which closes when it is dropped.
pub(in crate::service) struct Requests(UnixStream);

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
