//! Answers one guest: runs its command, or takes the server's part in its sync.

use std::io::{self, BufRead, BufWriter, Cursor, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use driftless::Replica;
use driftless_net::Connection;
use serde_json::value::RawValue;

use crate::error;
use crate::exit::Exit;
use crate::local::Request;
use crate::reach::Access;
use crate::reach::wire::{self, CHUNK_BYTES, Kind, Outcome};

pub(super) fn answer(socket: &UnixStream, replica: &Replica, dir: &Path) -> Result<()> {
    match wire::receive(socket)? {
        (Kind::Protocol, json) => {
            let access: Access = serde_json::from_slice(&json)?;
            Connection::from_unix(socket.try_clone()?, &access.patience())?
                .serve(replica, &access.options())?;
        }
        (Kind::Command, json) => {
            // This fails if the guest has given up waiting, and then its command is not run.
            wire::send(socket, Kind::Output, &[])?;
            let outcome: Outcome =
                execute(&json, socket, replica, dir).map_err(|error| error::describe(&error));
            wire::send_json(socket, Kind::Outcome, &outcome)?;
        }
        _ => return Err(wire::unexpected().into()),
    }
    Ok(())
}

fn execute(json: &[u8], socket: &UnixStream, replica: &Replica, dir: &Path) -> Result<Exit> {
    let ours = env!("CARGO_PKG_VERSION");
    let (theirs, request): (String, &RawValue) = serde_json::from_slice(json)?;
    // An older server would ignore the flags that it does not know, such as a new safeguard.
    ensure!(
        theirs == ours,
        "this is driftless {theirs}, and the directory's server is {ours}: restart it"
    );
    let request: Request =
        serde_json::from_str(request.get()).context("the server is another build: restart it")?;
    let mut input = RemoteInput { socket, chunk: Cursor::default(), ended: false };
    let mut output = BufWriter::with_capacity(CHUNK_BYTES, RemoteOutput(socket));
    let exit = request.execute(replica, dir, &mut input, &mut output);
    output.flush()?;
    exit
}

/// The client's input, fetched as it is needed.
struct RemoteInput<'a> {
    socket: &'a UnixStream,
    chunk: Cursor<Vec<u8>>,
    ended: bool,
}

impl Read for RemoteInput<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.chunk.fill_buf()?.is_empty() && !self.ended {
            wire::send(self.socket, Kind::Input, &[])?;
            let (Kind::Input, bytes) = wire::receive(self.socket)? else {
                return Err(wire::unexpected());
            };
            self.ended = bytes.is_empty();
            self.chunk = Cursor::new(bytes);
        }
        self.chunk.read(buffer)
    }
}

struct RemoteOutput<'a>(&'a UnixStream);

impl Write for RemoteOutput<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let length = bytes.len().min(CHUNK_BYTES);
        wire::send(self.0, Kind::Output, &bytes[..length]).map(|()| length)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
