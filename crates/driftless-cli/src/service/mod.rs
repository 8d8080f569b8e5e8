//! Everything that listens, dials or keeps running: `serve`, `keygen`, `sync --every`, and the
//! work that the holder of a directory does for other commands.

mod address;
mod dial;
mod every;
mod following;
mod keygen;
#[cfg_attr(not(unix), path = "local/unsupported.rs")]
mod local;
mod logging;
mod opening;
mod prometheus;
mod serve;
mod serve_args;
mod stdio;

pub(crate) use self::dial::{Dial, is_address};
pub(crate) use self::every::{every, every_with};
pub(crate) use self::keygen::KeygenArgs;
pub(crate) use self::local::{sync_hosting, sync_limited};
pub(crate) use self::logging::init_logging;
pub(crate) use self::prometheus::MetricsArgs;
pub(crate) use self::serve_args::ServeArgs;
