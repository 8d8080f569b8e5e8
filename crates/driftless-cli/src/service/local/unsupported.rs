//! Where there are no Unix sockets, a served directory is simply locked.

use std::io::{Empty, Sink, Write};
use std::path::Path;

use anyhow::{Result, bail};
use driftless::{Replica, Report, SyncOptions};
use driftless_net::Stop;

use super::serve_args::Access;
use super::{Dial, Stream};
use crate::exit::Exit;
use crate::local::{Input, Request};

pub(crate) enum Served {}

impl Served {
    pub(crate) fn find(_: &Path) -> Result<Option<Self>> {
        Ok(None)
    }

    pub(crate) fn stream(self, _: &Dial) -> Result<Stream> {
        match self {}
    }

    pub(super) fn split(self, _: &Access) -> Result<(Empty, Sink)> {
        match self {}
    }

    pub(crate) fn run(self, _: &Request, _: Input, _: &mut dyn Write) -> Result<Exit> {
        match self {}
    }
}

pub(super) async fn listen(_: &Replica, _: &Path, _: &Stop) {}

pub(crate) fn sync_limited(_: &Replica, _: &Replica, _: &SyncOptions, _: &Dial) -> Result<Report> {
    bail!("on this system --max-rate needs a remote peer: leave it out")
}
