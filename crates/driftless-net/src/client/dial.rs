//! Opens the stream to a peer: a socket and its handshake, or a child and its pipes.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::{TcpSocket, TcpStream};
use tokio::time::timeout;

use super::peer::Route;
use super::process::Process;
use super::{ConnectOptions, Peer};
use crate::stream::Stream;
use crate::{Error, Result, Security, transport};

/// A live host accepts at once however busy its server is, so a dead one need not get the whole timeout.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Link {
    pub(super) stream: Stream,
    pub(super) process: Option<Process>,
}

pub(super) async fn dial(peer: &Peer, options: &ConnectOptions) -> Result<Link> {
    let failed = |cause| Error::Connect { peer: peer.to_string(), cause };
    let (host, address) = match &peer.0 {
        Route::Exec(command) => {
            let (process, stream) = Process::spawn(command).map_err(failed)?;
            return Ok(Link { stream, process: Some(process) });
        }
        Route::Tcp { host, address } => (host, address),
    };
    let addresses = options.security.resolve(address, failed).await?;
    let socket = first_to_answer(&addresses, options).await.map_err(failed)?;
    let Security::Tls(tls) = &options.security else {
        return Ok(Link { stream: Stream::new(socket), process: None });
    };
    let (connector, name) = tls.connector(host)?;
    match timeout(options.timeout, connector.connect(name, socket)).await {
        Ok(Ok(stream)) => Ok(Link { stream: Stream::new(stream), process: None }),
        Ok(Err(error)) if transport::is_hang_up(&error) => Err(Error::Tls {
            reason: "the peer hung up during the handshake; check that it serves TLS".to_owned(),
            cause: Some(error),
        }),
        Ok(Err(error)) => Err(error.into()),
        Err(_) => Err(Error::Stalled { waited: options.timeout }),
    }
}

async fn first_to_answer(
    addresses: &[SocketAddr],
    options: &ConnectOptions,
) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("the name has no address");
    for &address in addresses {
        match timeout(options.timeout.min(CONNECT_TIMEOUT), connect(address, options)).await {
            Ok(Ok(socket)) => return Ok(socket),
            Ok(Err(error)) => failure = error,
            Err(_) => failure = io::ErrorKind::TimedOut.into(),
        }
    }
    Err(failure)
}

async fn connect(address: SocketAddr, options: &ConnectOptions) -> io::Result<TcpStream> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // With a large buffer the peer would send at full speed, and then wait in silence for us to catch up.
    if let Some(rate @ ..1_000_000) = options.max_rate.map(|rate| rate.get()) {
        socket.set_recv_buffer_size((rate as u32).max(16 << 10))?;
    }
    let socket = socket.connect(address).await?;
    transport::tune(&socket)?;
    Ok(socket)
}
