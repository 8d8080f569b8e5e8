//! Where there are no Unix sockets, a served directory is simply locked.

use std::io::{Empty, Read, Sink, Write};
use std::path::Path;

use anyhow::Result;
use driftless_net::{ConnectOptions, Connection};
use serde::Serialize;

use super::terms::{Access, Door};
use crate::exit::Exit;

pub(crate) enum Served {}

pub(crate) enum Parting {}

impl Served {
    pub(super) fn find(_: &Path, _: Door) -> Result<Option<Self>> {
        Ok(None)
    }

    pub(crate) fn connection(
        self,
        _: &ConnectOptions,
        _: Option<String>,
    ) -> Result<(Connection, Parting)> {
        match self {}
    }

    pub(crate) fn split(self, _: &Access) -> Result<(Empty, Sink)> {
        match self {}
    }

    pub(crate) fn run(self, _: &impl Serialize, _: impl Read, _: &mut dyn Write) -> Result<Exit> {
        match self {}
    }
}
