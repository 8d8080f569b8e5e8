//! A replica's directory is either held by a server, which acts for its owner, or free to open.

use std::path::Path;

use anyhow::Result;
use driftless::Replica;

use super::local::Served;
use crate::directory;

pub(crate) enum Reached {
    Served(Served),
    Open(Replica),
}

impl Reached {
    pub(crate) fn of(dir: &Path) -> Result<Self> {
        if let Some(served) = Served::find(dir)? {
            return Ok(Self::Served(served));
        }
        match directory::open(dir) {
            Ok(replica) => Ok(Self::Open(replica)),
            // A server that was starting may have held the lock before it had its socket.
            Err(error) => Served::find(dir)?.map(Self::Served).ok_or(error),
        }
    }
}
