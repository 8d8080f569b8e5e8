//! Everything that listens, dials or keeps running: `serve`, `keygen`, `sync --every`, and the
//! socket by which other commands reach a directory that `serve` holds.

mod dial;
mod every;
mod keygen;
#[cfg_attr(not(unix), path = "local/unsupported.rs")]
mod local;
mod logging;
mod prometheus;
mod reach;
mod serve;
mod serve_args;
mod shutdown;
mod stdio;

pub(crate) use driftless_net::{Connection as Stream, Peer};

pub(crate) use self::dial::{Dial, is_address};
pub(crate) use self::every::{every, interval};
pub(crate) use self::keygen::KeygenArgs;
pub(crate) use self::local::sync_limited;
pub(crate) use self::logging::init_logging;
pub(crate) use self::reach::Reached;
pub(crate) use self::serve_args::ServeArgs;
