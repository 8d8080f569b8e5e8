//! The socket by which a directory's owner reaches the server that holds its lock.

mod address;
mod client;
mod pair;
mod server;
mod wire;

pub(crate) use self::client::Served;
pub(crate) use self::pair::sync_limited;
pub(super) use self::server::listen;
