//! A PEER of the command line: a directory, `tcp://HOST:PORT` or `exec:COMMAND`.

use std::ffi::OsString;
use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use clap::builder::{OsStringValueParser, TypedValueParser};
use driftless::Replica;

use crate::service::{self, Dial, Reached, Stream};

#[derive(Clone, Debug)]
pub(super) enum Peer {
    Path(PathBuf),
    Remote(service::Peer),
}

/// A peer, opened.
pub(super) enum Endpoint {
    Replica(Replica),
    Stream(Stream),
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
    pub(super) fn open(&self, dial: &Dial) -> Result<Endpoint> {
        Ok(match self {
            Self::Remote(peer) => Endpoint::Stream(dial.connect(peer)?),
            Self::Path(dir) => match Reached::of(dir)? {
                Reached::Served(served) => Endpoint::Stream(served.stream(dial)?),
                Reached::Open(replica) => Endpoint::Replica(replica),
            },
        })
    }
}

impl Endpoint {
    pub(super) fn close(self) -> Result<()> {
        match self {
            Self::Replica(replica) => Ok(replica.close()?),
            Self::Stream(_) => Ok(()),
        }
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
