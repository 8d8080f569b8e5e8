//! From a socket to a stream that may carry requests. Until a client has shown a
//! trusted certificate, nothing that it sends reaches the replica.

use tokio::net::TcpStream;

use super::Shared;
use super::patience::Patience;
use crate::stream::Stream;
use crate::transport::{self, TLS_HANDSHAKE, refusal};
use crate::{Error, Result, Security};

/// `None` if the client left without a word, as a health check does.
pub(super) async fn open(shared: &Shared, mut socket: TcpStream) -> Result<Option<Stream>> {
    transport::tune(&socket)?;
    let Security::Tls(tls) = &shared.options.security else {
        return Ok(Some(Stream::new(socket)));
    };
    let mut patience = Patience::for_connection(shared);
    let limit = shared.options.stall_timeout.min(shared.options.idle_timeout);

    let mut first = [0];
    match patience.within(limit, socket.peek(&mut first)).await {
        Ok(Ok(0) | Err(_)) => return Ok(None),
        Ok(Ok(_)) if first == [TLS_HANDSHAKE] => {}
        Ok(Ok(_)) => {
            let advice = "this port needs TLS, with a certificate from its CA";
            patience.farewell(&mut socket, &refusal(advice)).await;
            return Err(Error::Tls { reason: "the peer sent plain text".to_owned(), cause: None });
        }
        Err(error) => {
            patience.farewell(&mut socket, &refusal(&error.to_string())).await;
            return Err(error);
        }
    }
    match patience.within(limit, tls.acceptor().accept(socket).into_fallible()).await? {
        Ok(stream) => Ok(Some(Stream::new(stream))),
        Err((error, mut socket)) => {
            // rustls has sent the alert that says why.
            patience.farewell(&mut socket, "").await;
            Err(error.into())
        }
    }
}
