//! The rule that plain text stays on this machine unless someone says otherwise.

use std::io;
use std::net::{SocketAddr, TcpListener};

use tokio::net::lookup_host;

use crate::{Error, Result, Stop, Tls};

/// How TCP connections are protected.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Security {
    /// Plain text, to and from loopback addresses only.
    #[default]
    Loopback,
    /// Mutual TLS, on any address.
    Tls(Tls),
    /// Plain text on any address: whoever reaches the port can read and change the data.
    Insecure,
}

impl Security {
    /// Listens on `address`, a `HOST:PORT`, if this level of security allows it.
    /// [`Server`](crate::Server) does so itself; this is for a host's other ports.
    /// The listener is non-blocking, as async runtimes need it.
    ///
    /// # Errors
    /// [`Error::Exposed`] before anything is bound, or [`Error::Listen`].
    pub async fn listen(&self, address: &str) -> Result<TcpListener> {
        let failed = |cause| Error::Listen { address: address.escape_debug().to_string(), cause };
        let allowed = self.resolve(address, failed).await?;
        let listener = tokio::net::TcpListener::bind(&*allowed).await;
        listener.and_then(tokio::net::TcpListener::into_std).map_err(failed)
    }

    /// Follows the files of TLS until `stop`, if there are any.
    pub(crate) async fn watch(&self, stop: &Stop) {
        if let Self::Tls(tls) = self {
            tls.watch(stop).await;
        }
    }

    /// The only source of addresses to bind or dial. It judges what a name
    /// resolves to, so that a name cannot lead around the rule.
    pub(crate) async fn resolve(
        &self,
        address: &str,
        failed: impl FnOnce(io::Error) -> Error,
    ) -> Result<Vec<SocketAddr>> {
        self.allow(lookup_host(address).await.map_err(failed)?.collect())
    }

    fn allow(&self, addresses: Vec<SocketAddr>) -> Result<Vec<SocketAddr>> {
        let exposed = addresses.iter().find(|address| !address.ip().to_canonical().is_loopback());
        match (self, exposed) {
            (Self::Loopback, Some(&address)) => Err(Error::Exposed { address }),
            _ => Ok(addresses),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    // These addresses are only parsed and judged: no socket is made.
    fn judge(security: &Security, addresses: &[&str]) -> Result<Vec<SocketAddr>> {
        security.allow(addresses.iter().map(|text| text.parse().unwrap()).collect())
    }

    const EXPOSED: [&str; 5] =
        ["0.0.0.0:1", "[::]:1", "192.0.2.1:1", "[2001:db8::1]:1", "[::ffff:192.0.2.1]:1"];

    #[test]
    fn plain_text_is_for_loopback_alone_by_default() {
        let default = Security::default();
        let loopback = ["127.0.0.1:1", "127.9.9.9:1", "[::1]:1", "[::ffff:127.0.0.1]:1"];
        assert_eq!(judge(&default, &loopback).unwrap().len(), 4);
        for address in EXPOSED {
            let error = judge(&default, &["127.0.0.1:1", address]).unwrap_err();
            assert!(matches!(error, Error::Exposed { .. }), "{address}: {error}");
        }
    }

    #[test]
    fn tls_or_an_explicit_choice_allows_any_address() {
        let dir = tempfile::tempdir().unwrap();
        crate::keygen(dir.path(), &["a"], std::time::Duration::from_secs(3600)).unwrap();
        let file = |name| dir.path().join(name);
        let tls = Tls::load(file("ca.pem"), file("a.pem"), file("a.key")).unwrap();
        for security in [Security::Tls(tls), Security::Insecure] {
            assert_eq!(judge(&security, &EXPOSED).unwrap().len(), EXPOSED.len());
        }
    }
}
