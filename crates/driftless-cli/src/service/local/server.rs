//! The side of `serve`: runs its owner's commands, each on a thread of its own.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Cursor, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use driftless::Replica;
use driftless_net::Stop;
use serde_json::value::RawValue;
use tokio::net::UnixListener;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::address::{self, Address, User};
use super::wire::{self, CHUNK_BYTES, Kind, Outcome};
use crate::error;
use crate::exit::Exit;
use crate::local::Request;
use crate::service::serve_args::Access;
use crate::service::shutdown;

/// How long commands may go on after the stop before their sockets are cut.
const GRACE: Duration = Duration::from_secs(3);

/// Binds the socket now, and returns the work of answering on it. That takes no new command
/// after `closing`, and ends when the last has finished or the process is stopped.
/// Peers matter more than this convenience, so a failure is only a warning.
pub(in crate::service) fn listen(
    replica: &Replica,
    dir: &Path,
    closing: &Stop,
) -> impl Future<Output = ()> {
    let bound = File::open(dir).and_then(|held| {
        let address = Address::of(&held.metadata()?);
        Ok((address.bind()?, User::current()?, address, held))
    });
    async move {
        match bound {
            // While the directory is held open, no other can be given its inode, and so its name.
            Ok((listener, user, address, _held)) => {
                accept(listener, user, replica, dir, closing).await;
                address.unlink();
            }
            Err(error) => tracing::warn!(%error, "other commands will find the directory locked"),
        }
    }
}

async fn accept(listener: UnixListener, user: User, replica: &Replica, dir: &Path, closing: &Stop) {
    let mut commands = JoinSet::new();
    let mut sockets: Vec<Weak<UnixStream>> = Vec::new();
    loop {
        let accepted = tokio::select! {
            // Whoever has connected already is answered.
            biased;
            accepted = listener.accept() => accepted,
            Some(_) = commands.join_next() => continue,
            () = closing.stopped() => break,
        };
        let Ok((socket, _)) = accepted else {
            if closing.is_stopped() {
                break;
            }
            sleep(Duration::from_millis(250)).await;
            continue;
        };
        if !User::behind(&socket).is_ok_and(|client| user.obeys(client)) {
            continue;
        }
        let Ok(socket) = address::blocking(socket).map(Arc::new) else { continue };
        sockets.retain(|socket| socket.strong_count() > 0);
        sockets.push(Arc::downgrade(&socket));
        let (replica, dir) = (replica.clone(), dir.to_owned());
        commands.spawn_blocking(move || {
            // The client has been told, if it is still there.
            if let Err(error) = answer(&socket, &replica, &dir) {
                tracing::debug!("a local client failed: {}", error::describe(&error));
            }
        });
    }
    drop(listener);
    tokio::select! {
        () = async { while commands.join_next().await.is_some() {} } => {}
        () = async { shutdown::stop().stopped().await; sleep(GRACE).await } => {}
    }
    for socket in sockets.iter().filter_map(Weak::upgrade) {
        let _ = socket.shutdown(Shutdown::Both);
    }
    commands.join_all().await;
}

fn answer(socket: &UnixStream, replica: &Replica, dir: &Path) -> Result<()> {
    let mut stream = Buffered(BufReader::new(socket));
    if stream.0.fill_buf()?.is_empty() {
        return Ok(());
    }
    match wire::receive(&mut stream)? {
        (Kind::Protocol, json) => {
            let access: Access = serde_json::from_slice(&json)?;
            socket.set_read_timeout(access.idle_timeout)?;
            while !stream.0.fill_buf()?.is_empty() {
                replica.serve(&mut stream, &access.options())?;
            }
        }
        (Kind::Command, json) => {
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

/// A socket whose input can be looked at before it is read.
struct Buffered<'a>(BufReader<&'a UnixStream>);

impl Read for Buffered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for Buffered<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.get_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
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
