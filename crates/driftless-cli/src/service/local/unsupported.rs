//! Where there are no Unix sockets, the holder of a directory takes no guests.

use anyhow::{Result, bail};
use driftless::{Replica, Report, SyncOptions};
use driftless_net::{ConnectOptions, Stop};

use crate::directory::Held;
use crate::exit::Exit;
use crate::reach::Door;

pub(crate) struct Guests;

impl Guests {
    pub(crate) fn invite(_: &Held, _: Door) -> Self {
        Self
    }

    pub(crate) async fn admit_during<T>(&mut self, work: impl Future<Output = T>) -> T {
        work.await
    }

    pub(crate) async fn see_off(self) {}

    pub(crate) async fn outstay(self, _: impl FnOnce()) {}
}

pub(crate) enum Keeper {}

impl Keeper {
    pub(crate) fn of_this_process(_: &Stop) -> Result<Option<Self>> {
        Ok(None)
    }

    pub(crate) fn start() -> Option<Result<Exit>> {
        None
    }

    pub(crate) fn dismiss(&self, _: Exit) {}
}

pub(crate) fn has_no_reader() -> bool {
    false
}

pub(crate) fn sync_hosting(
    replica: &Held,
    peer: impl std::io::Read + std::io::Write,
    options: &SyncOptions,
) -> Result<Report> {
    Ok(replica.sync(peer, options)?)
}

pub(crate) fn sync_limited(
    _: &Replica,
    _: &Replica,
    _: (&SyncOptions, &driftless::ServeOptions),
    _: &ConnectOptions,
) -> Result<Report> {
    bail!("on this system --max-rate needs a remote peer: leave it out")
}
