//! The terms on which the holder of a directory takes a guest.

use std::time::Duration;

use clap::Args;
use driftless::ServeOptions;
use driftless_net::ConnectOptions;
use serde::{Deserialize, Serialize};

use crate::units::interval;

/// Which of a directory's two sockets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Door {
    /// A server's, for every command.
    Main,
    /// That of a sync whose peer has yet to answer, and may be waiting for another sync. It is
    /// only for syncs, and they need not be next in the queue.
    Peers,
}

/// What a peer may see and change, and how long it may be silent. The default has no limits.
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Access {
    /// Answer peers, but accept no record from them
    #[arg(long)]
    pub(crate) read_only: bool,
    /// Show peers only this collection; may be repeated [default: every collection]
    #[arg(long = "collection", value_name = "NAME")]
    pub(crate) collections: Vec<String>,
    /// Close a connection that is silent for this long [default: 60s; never with --stdio]
    #[arg(long, value_name = "DURATION", value_parser = interval, help_heading = "Limits")]
    pub(crate) idle_timeout: Option<Duration>,
    /// The peer's name, which is kept beside what it replaces.
    #[arg(skip)]
    pub(crate) peer: Option<String>,
}

impl Access {
    pub(crate) fn patience(&self) -> ConnectOptions {
        ConnectOptions::default().timeout(self.idle_timeout.unwrap_or(Duration::MAX))
    }

    pub(crate) fn options(&self) -> ServeOptions {
        let options = ServeOptions::default().read_only(self.read_only);
        let options = self.peer.iter().fold(options, ServeOptions::peer_name);
        if self.collections.is_empty() {
            options
        } else {
            options.collections(self.collections.clone())
        }
    }
}
