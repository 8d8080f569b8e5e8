//! The socket by which a directory's owner reaches the server that holds its lock.

mod address;
mod client;
mod server;
mod wire;

pub(crate) use self::client::Served;
pub(super) use self::server::listen;
