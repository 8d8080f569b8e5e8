//! Mutual TLS 1.3: each side shows a certificate, and trusts only the given authority.

mod explain;
mod keygen;
mod unfinished;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::version::TLS13;
use tokio_rustls::rustls::{self, CertificateError, ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

pub(crate) use self::explain::explain;
pub use self::keygen::keygen;
use crate::{Error, Result};

/// One machine's identity, and the authority whose certificates it trusts.
/// The same value serves for listening and for connecting.
#[derive(Clone)]
pub struct Tls {
    client: Arc<ClientConfig>,
    server: Arc<ServerConfig>,
    server_name: Option<String>,
}

impl Tls {
    /// Reads three PEM files: the authorities to trust, this machine's
    /// certificate (followed by any intermediates), and its private key.
    ///
    /// # Errors
    /// [`Error::Credentials`], naming the file at fault and none of its content.
    pub fn load(
        ca: impl AsRef<Path>,
        certificate: impl AsRef<Path>,
        key: impl AsRef<Path>,
    ) -> Result<Self> {
        let (ca, certificate, key) = (ca.as_ref(), certificate.as_ref(), key.as_ref());
        let (roots, verifier) = authorities(ca)?;
        let chain = certificates(certificate)?;
        // The parser's own error may quote a line of the key.
        let secret = PrivateKeyDer::from_pem_slice(&read(key)?)
            .map_err(|_| unusable(key, "it holds no unencrypted private key in PEM form"))?;
        if has_expired(&*verifier, &chain) {
            tracing::warn!(?certificate, "this certificate has expired, so peers will refuse it");
        }

        let provider = provider();
        let configure = || -> Result<_, rustls::Error> {
            let client = ClientConfig::builder_with_provider(Arc::clone(&provider))
                .with_protocol_versions(&[&TLS13])?
                .with_root_certificates(roots)
                .with_client_auth_cert(chain.clone(), secret.clone_key())?;
            let mut server = ServerConfig::builder_with_provider(provider)
                .with_protocol_versions(&[&TLS13])?
                .with_client_cert_verifier(verifier)
                .with_single_cert(chain, secret)?;
            // A resumed session would skip the check that a certificate is still valid.
            server.send_tls13_tickets = 0;
            Ok(Self { client: Arc::new(client), server: Arc::new(server), server_name: None })
        };
        configure().map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                unusable(key, format!("it is not the key of {certificate:?}"))
            }
            rustls::Error::InvalidCertificate(_) => unusable(certificate, error),
            _ => unusable(key, error),
        })
    }

    /// The name that a server's certificate must bear, where that is not the host in its address.
    #[must_use]
    pub fn server_name(mut self, name: impl Into<String>) -> Self {
        self.server_name = Some(name.into());
        self
    }

    pub(crate) fn acceptor(&self) -> TlsAcceptor {
        Arc::clone(&self.server).into()
    }

    pub(crate) fn connector(&self, host: &str) -> Result<(TlsConnector, ServerName<'static>)> {
        let name = self.server_name.as_deref().unwrap_or(host);
        let name = ServerName::try_from(name.to_owned()).map_err(|_| Error::Tls {
            reason: format!("{name:?} is neither a host name nor an IP address"),
            cause: None,
        })?;
        Ok((Arc::clone(&self.client).into(), name))
    }
}

/// Shows nothing of the key.
impl fmt::Debug for Tls {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Tls")
            .field("server_name", &self.server_name)
            .finish_non_exhaustive()
    }
}

#[allow(
    deprecated,
    reason = "it lacks post-quantum key exchange, but builds with a C compiler alone"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn authorities(path: &Path) -> Result<(Arc<RootCertStore>, Arc<dyn ClientCertVerifier>)> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(path)? {
        roots.add(certificate).map_err(|error| unusable(path, error))?;
    }
    let roots = Arc::new(roots);
    let verifier = WebPkiClientVerifier::builder_with_provider(Arc::clone(&roots), provider())
        .build()
        .map_err(|error| unusable(path, error))?;
    Ok((roots, verifier))
}

fn has_expired(verifier: &dyn ClientCertVerifier, chain: &[CertificateDer<'_>]) -> bool {
    chain.split_first().is_some_and(|(own, rest)| {
        matches!(
            verifier.verify_client_cert(own, rest, UnixTime::now()),
            Err(rustls::Error::InvalidCertificate(CertificateError::ExpiredContext { .. }))
        )
    })
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_slice_iter(&read(path)?).collect::<Result<Vec<_>, _>>() {
        Ok(chain) if !chain.is_empty() => Ok(chain),
        _ => Err(unusable(path, "it holds no certificate in PEM form")),
    }
}

fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).map_err(|error| unusable(path, error))
}

fn unusable(path: &Path, cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Error {
    let cause = cause.into();
    Error::Credentials { path: path.to_owned(), reason: cause.to_string(), cause }
}
