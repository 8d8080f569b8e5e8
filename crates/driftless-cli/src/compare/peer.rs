//! A PEER of the command line: a directory, `tcp://HOST:PORT` or `exec:COMMAND`.

use std::ffi::OsString;
use std::fmt;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use clap::builder::{OsStringValueParser, TypedValueParser};
use driftless::Settings;
use driftless_net::Connection;

use crate::directory::{self, Held};
use crate::reach::{Parting, Reached};
use crate::service::{self, Dial};
use crate::shutdown;

#[derive(Clone, Debug)]
pub(super) enum Peer {
    Path(PathBuf),
    Remote(driftless_net::Peer),
}

/// What becomes of a database that driftless does not track.
pub(super) enum Plain {
    Refused,
    /// It is read through, for digests that last as long as the command.
    Followed {
        collections: Vec<String>,
        settings: Settings,
    },
}

/// A peer, opened.
pub(super) enum Endpoint {
    Replica(Held),
    Stream(Stream),
}

/// A connection to a peer, or to the holder of a directory.
pub(super) struct Stream {
    // Fields are dropped in this order.
    connection: Connection,
    parting: Option<Parting>,
}

impl Peer {
    pub(super) fn parser() -> impl TypedValueParser<Value = Self> {
        OsStringValueParser::new().try_map(|text: OsString| match text.to_str() {
            Some(address) if service::is_address(address) => {
                address.parse().map(Self::Remote).map_err(|error| anyhow!("{error}"))
            }
            _ => Ok(Self::Path(text.into())),
        })
    }

    pub(super) fn path(&self) -> Option<&Path> {
        match self {
            Self::Path(path) => Some(path),
            Self::Remote(_) => None,
        }
    }

    /// The name under which a replica remembers this peer, the same from any working directory.
    pub(super) fn lasting_name(&self) -> String {
        let absolute = self.path().and_then(|path| path.canonicalize().ok());
        absolute.map_or_else(|| self.to_string(), |path| path.display().to_string())
    }

    /// Opens a directory, or connects to the peer or to the server that holds the directory.
    pub(super) fn open(&self, dial: &Dial, plain: &Plain) -> Result<Endpoint> {
        self.open_for(None, dial, plain)
    }

    /// The same for a sync with `other`, whose name a server keeps beside what the sync replaces.
    pub(super) fn open_for(
        &self,
        other: Option<&Self>,
        dial: &Dial,
        plain: &Plain,
    ) -> Result<Endpoint> {
        match self {
            Self::Remote(peer) => Endpoint::connect(peer, dial),
            Self::Path(dir) => Endpoint::of(Reached::as_peer(dir, || false)?, other, dial, plain),
        }
    }
}

impl Endpoint {
    /// The protocol has a follower catch up too. Doing most of it first keeps the other side from
    /// waiting, and the two from being compared at moments that lie far apart.
    pub(super) fn caught_up(self) -> Result<Self> {
        if let Self::Replica(held) = &self
            && held.following().is_some()
        {
            held.catch_up()?;
        }
        Ok(self)
    }

    fn connect(peer: &driftless_net::Peer, dial: &Dial) -> Result<Self> {
        if peer.is_command() {
            shutdown::defer_termination();
        }
        Ok(Self::Stream(Stream { connection: peer.connect(&dial.options()?)?, parting: None }))
    }

    pub(super) fn of(
        reached: Reached,
        other: Option<&Peer>,
        dial: &Dial,
        plain: &Plain,
    ) -> Result<Self> {
        let reached = match (reached, plain) {
            (Reached::Free(turn), Plain::Followed { collections, settings })
                if directory::is_plain(turn.dir())? =>
            {
                // The engines' threads must create the files of the digests as this user.
                if directory::fits_this_process(&std::env::temp_dir()) {
                    return directory::follow_briefly(turn, collections, settings.clone())
                        .map(Self::Replica);
                }
                let server = server_of(turn.dir())?;
                drop(turn);
                return Self::connect(&server, dial);
            }
            (reached, _) => reached,
        };
        match reached {
            Reached::Served(served) => {
                let (connection, parting) =
                    served.connection(&dial.options()?, other.map(Peer::lasting_name))?;
                Ok(Self::Stream(Stream { connection, parting: Some(parting) }))
            }
            Reached::Free(turn) if directory::fits_this_process(turn.dir()) => {
                Ok(Self::Replica(directory::open(turn)?))
            }
            // A second owner's directory needs a process of its own, which takes its own turn.
            Reached::Free(turn) => {
                let server = server_of(turn.dir())?;
                directory::require_tracked(turn)?;
                Self::connect(&server, dial)
            }
        }
    }
}

/// This program, as the server of a directory.
fn server_of(dir: &Path) -> Result<driftless_net::Peer> {
    let quoted = |path: &Path| {
        let text = path.to_str().with_context(|| {
            format!("{} is not UTF-8: run the command as the directory's owner", path.display())
        })?;
        anyhow::Ok(format!("'{}'", text.replace('\'', r"'\''")))
    };
    let (program, dir) = (quoted(&std::env::current_exe()?)?, quoted(dir)?);
    Ok(format!("exec:exec {program} serve --stdio -- {dir}").parse()?)
}

impl Stream {
    /// For a stream that carries one sync.
    pub(super) fn with_keep_alives(self) -> Self {
        Self { connection: self.connection.with_keep_alives(), parting: self.parting }
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.connection.read(buffer)
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.connection.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.connection.flush()
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => path.display().fmt(f),
            Self::Remote(peer) => peer.fmt(f),
        }
    }
}
