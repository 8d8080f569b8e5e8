//! A peer's address: `tcp://HOST:PORT` or `exec:COMMAND`.

use std::fmt;
use std::net::{Ipv6Addr, SocketAddr};
use std::str::FromStr;

use driftless::{Replica, Report, SyncOptions};

use super::{ConnectOptions, Connection, dial};
use crate::offload::offload;
use crate::{Error, Result};

/// Where a peer answers. Parse one from `tcp://HOST:PORT`, or from
/// `exec:COMMAND`, a shell command that speaks the protocol on its standard
/// input and output.
///
/// An `exec:` address runs whatever it says, so never parse one from a stranger.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Peer(pub(super) Route);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Route {
    /// `address` is `HOST:PORT` as written; `host` has no brackets.
    Tcp {
        host: String,
        address: String,
    },
    Exec(String),
}

impl Peer {
    /// Syncs `replica` with this peer once, without blocking the runtime. Dropping the future
    /// cuts the sync, which keeps what it has repaired.
    ///
    /// ```
    /// use driftless::{Replica, SyncOptions, backend::MemoryBackend};
    /// use driftless_net::{ConnectOptions, Peer, Server, ServerOptions, Stop};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> driftless_net::Result<()> {
    /// let (a, b) = (Replica::open(MemoryBackend::new())?, Replica::open(MemoryBackend::new())?);
    /// b.collection("users")?.put("ada", "1815")?;
    /// let server = Server::bind(b, "127.0.0.1:0", ServerOptions::default()).await?;
    /// let peer = Peer::from(server.local_addr());
    /// tokio::spawn(server.run(Stop::new()));
    ///
    /// let report = peer.sync(&a, &ConnectOptions::default(), &SyncOptions::default()).await?;
    /// assert_eq!(report.pulled(), 1);
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// As [`connect`](Self::connect) if the peer cannot be reached, and
    /// [`Replica`](crate::Error::Replica) if the sync itself fails.
    pub async fn sync(
        &self,
        replica: &Replica,
        connect: &ConnectOptions,
        options: &SyncOptions,
    ) -> Result<Report> {
        let (stop, _guard) = connect.stop.scoped();
        let (peer, replica) = (self.clone(), replica.clone());
        let (connect, options) = (connect.clone().stop(stop), options.clone());
        let sync = move || Ok(replica.sync(peer.connect(&connect)?.with_keep_alives(), &options)?);
        offload(sync).await.flatten()
    }

    /// Gives a blocking stream, for [`Replica::sync`] and its like. It needs no runtime.
    ///
    /// # Errors
    /// If the peer cannot be reached, or its certificate is not trusted. That it
    /// does not trust ours only shows at the first read.
    ///
    /// # Panics
    /// Inside an async task. There, use [`sync`](Self::sync), or `spawn_blocking`.
    pub fn connect(&self, options: &ConnectOptions) -> Result<Connection> {
        Connection::open(options, dial::dial(self, options))
    }

    /// Whether this is an `exec:` peer, so that connecting starts a process.
    pub fn is_command(&self) -> bool {
        matches!(self.0, Route::Exec(_))
    }
}

impl From<SocketAddr> for Peer {
    fn from(address: SocketAddr) -> Self {
        Self(Route::Tcp { host: address.ip().to_string(), address: address.to_string() })
    }
}

impl FromStr for Peer {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse(text).map(Self).map_err(|reason| Error::Address { text: text.to_owned(), reason })
    }
}

fn parse(text: &str) -> Result<Route, &'static str> {
    if let Some(command) = text.strip_prefix("exec:") {
        if command.trim().is_empty() {
            return Err("a command must follow exec:");
        }
        return Ok(Route::Exec(command.to_owned()));
    }
    let address = text.strip_prefix("tcp://").ok_or("write tcp://HOST:PORT or exec:COMMAND")?;
    let address = address.strip_suffix('/').unwrap_or(address);
    let (host, port) = address.rsplit_once(':').ok_or("it needs a port, as in tcp://db2:7411")?;
    if !port.parse::<u16>().is_ok_and(|port| port > 0) {
        return Err("it must end in a port from 1 to 65535");
    }
    let in_name = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
    let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(inner) if inner.parse::<Ipv6Addr>().is_ok() => inner,
        None if !host.is_empty() && host.bytes().all(in_name) => host,
        _ => return Err("the host must be a name, an IPv4 address, or an IPv6 one in brackets"),
    };
    Ok(Route::Tcp { host: host.to_owned(), address: address.to_owned() })
}

/// As it was written, but for control characters, so that it is safe in a log or a label.
impl fmt::Display for Peer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Route::Tcp { address, .. } => write!(formatter, "tcp://{address}"),
            Route::Exec(command) => {
                formatter.write_str("exec:")?;
                command.chars().try_for_each(|c| match c.is_control() {
                    true => write!(formatter, "{}", c.escape_default()),
                    false => write!(formatter, "{c}"),
                })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_print_as_written() {
        for text in ["tcp://db-2.example:7411", "tcp://[::1]:1", "exec:ssh db2 'a b'"] {
            assert_eq!(text.parse::<Peer>().unwrap().to_string(), text);
        }
        assert_eq!("exec:a\nb".parse::<Peer>().unwrap().to_string(), "exec:a\\nb");
    }

    #[test]
    fn a_malformed_address_is_an_error() {
        let malformed = [
            "tcp://db2",
            "tcp://:1",
            "tcp://a:0",
            "tcp://a:65536",
            "tcp://::1:1",
            "tcp://[::1]",
            "tcp://a b:1",
            "http://a:1",
            "exec: ",
        ];
        for text in malformed {
            assert!(matches!(text.parse::<Peer>(), Err(Error::Address { .. })), "{text}");
        }
    }
}
