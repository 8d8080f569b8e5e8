//! From a socket to a stream that may carry requests. Until a client has shown a
//! trusted certificate, nothing that it sends reaches the replica.

use tokio::net::TcpStream;

use super::Shared;
use super::patience::Patience;
use crate::stream::Stream;
use crate::tls::ClientCheck;
use crate::transport::{self, TLS_HANDSHAKE, refusal};
use crate::{Error, Result, Security};

/// A client that may make requests.
pub(super) struct Admitted {
    pub(super) stream: Stream,
    /// `None` without TLS.
    pub(super) check: Option<ClientCheck>,
}

/// `None` if the client left without a word, as a health check does.
pub(super) async fn open(shared: &Shared, mut socket: TcpStream) -> Result<Option<Admitted>> {
    transport::tune(&socket)?;
    let Security::Tls(tls) = &shared.options.security else {
        return Ok(Some(Admitted { stream: Stream::new(socket), check: None }));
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
            let reason = "the peer sent plain text; give it a certificate, and have it use TLS";
            return Err(Error::Tls { reason: reason.to_owned(), cause: None });
        }
        Err(error) => {
            patience.farewell(&mut socket, &refusal(&error.to_string())).await;
            return Err(error);
        }
    }
    let check = tls.client_check();
    match patience.within(limit, check.acceptor().accept(socket).into_fallible()).await? {
        Ok(stream) => {
            let check = Some(check.admitted(stream.get_ref().1));
            Ok(Some(Admitted { stream: Stream::new(stream), check }))
        }
        Err((error, mut socket)) => {
            // rustls has sent the alert that says why.
            patience.farewell(&mut socket, "").await;
            Err(error.into())
        }
    }
}
