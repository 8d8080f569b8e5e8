//! What travels on the local socket: frames of a kind, a length and a body.
//!
//! The client opens with `Command` or `Protocol`. After `Protocol` the socket carries the sync
//! protocol. After `Command` the server sends an empty `Output`, to show that it has begun. It then
//! sends `Output` and asks for `Input` as the command needs, and ends with `Outcome`. The end of
//! input is a frame, so a client that dies is never taken for one that has finished.

use std::io::{self, ErrorKind, Read, Write};

use serde::Serialize;

use crate::exit::Exit;

/// The most input or output in one frame.
pub(crate) const CHUNK_BYTES: usize = 64 << 10;

/// Room for any command line, spelt out in JSON.
const MAX_FRAME_BYTES: u32 = 64 << 20;

/// How a command ended, or its error's line.
pub(crate) type Outcome = Result<Exit, String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The client's release, and its request, in JSON.
    Command = 1,
    /// The access to grant, in JSON.
    Protocol = 2,
    /// From the server, a request for more; from the client, some bytes, or none at the end.
    Input = 3,
    Output = 4,
    /// An [`Outcome`], in JSON.
    Outcome = 5,
}

pub(crate) fn send(mut socket: impl Write, kind: Kind, body: &[u8]) -> io::Result<()> {
    let length = u32::try_from(body.len()).map_err(io::Error::other)?;
    socket.write_all(&[&[kind as u8][..], &length.to_le_bytes(), body].concat())
}

pub(crate) fn send_json(socket: impl Write, kind: Kind, body: &impl Serialize) -> io::Result<()> {
    send(socket, kind, &serde_json::to_vec(body)?)
}

pub(crate) fn receive(mut socket: impl Read) -> io::Result<(Kind, Vec<u8>)> {
    let mut header = [0; 5];
    socket.read_exact(&mut header)?;
    let [kind, length @ ..] = header;
    let length = u32::from_le_bytes(length);
    let kind = [Kind::Command, Kind::Protocol, Kind::Input, Kind::Output, Kind::Outcome]
        .into_iter()
        .find(|&known| known as u8 == kind && length <= MAX_FRAME_BYTES)
        .ok_or_else(unexpected)?;
    let mut body = vec![0; length as usize];
    socket.read_exact(&mut body)?;
    Ok((kind, body))
}

pub(crate) fn unexpected() -> io::Error {
    io::Error::new(ErrorKind::InvalidData, "an unexpected message came on the local socket")
}
