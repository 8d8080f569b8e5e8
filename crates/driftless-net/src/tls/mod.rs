//! Mutual TLS 1.3: each side shows a certificate, and trusts only the given authority.

mod credentials;
mod explain;
mod identity;
mod keygen;
mod pem;
mod revoke;
mod trust;
mod unfinished;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::Mutex;
use tokio_rustls::rustls::ServerConnection;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use self::credentials::{Configured, Credentials};
pub(crate) use self::explain::explain;
pub use self::keygen::keygen;
pub use self::revoke::revoke;
use crate::offload::offload;
use crate::{Error, Result, Stop, telemetry};

/// One machine's identity, and the authority whose certificates it trusts.
/// The same value serves for listening and for connecting.
///
/// It follows its files: a [`Server`](crate::Server) reads them again every second, and a client
/// before each connection. A file that cannot be used is logged, and what was read from it before
/// stays in use. Clones share what has been read.
#[derive(Clone)]
pub struct Tls {
    shared: Arc<Shared>,
    server_name: Option<String>,
}

struct Shared {
    /// Held while the files are read, for which no handshake waits.
    credentials: Mutex<Credentials>,
    current: Mutex<Arc<Configured>>,
    /// What was wrong with the files at the last reading.
    complaints: Mutex<Vec<String>>,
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
        let certificate = certificate.as_ref();
        let tls = Self::of(Credentials::read(ca.as_ref(), certificate, key.as_ref())?, None)?;
        if tls.expiry() < SystemTime::now() {
            tracing::warn!(?certificate, "this certificate has expired, so peers will refuse it");
        }
        Ok(tls)
    }

    fn of(credentials: Credentials, server_name: Option<String>) -> Result<Self> {
        let current = Mutex::new(Arc::new(credentials.configure()?));
        let shared = Shared { credentials: credentials.into(), current, complaints: vec![].into() };
        Ok(Self { shared: Arc::new(shared), server_name })
    }

    /// Refuses the peers whose certificates are in this revocation list, be they clients or
    /// servers. The file is DER, or PEM with one list for each authority. [`revoke`] writes one.
    ///
    /// # Errors
    /// [`Error::Credentials`] if the file cannot be read, or no trusted authority signed it.
    pub fn revocations(self, list: impl AsRef<Path>) -> Result<Self> {
        self.with_list(list.as_ref(), true)
    }

    /// [`revocations`](Self::revocations), for a file that need not exist yet. Once it has been
    /// read, removing it lets nobody back in.
    ///
    /// # Errors
    /// As [`revocations`](Self::revocations), if the file exists.
    pub fn revocations_once_present(self, list: impl AsRef<Path>) -> Result<Self> {
        self.with_list(list.as_ref(), false)
    }

    fn with_list(self, list: &Path, must_exist: bool) -> Result<Self> {
        let credentials = self.shared.credentials.lock().clone();
        Self::of(credentials.with_list(list, must_exist)?, self.server_name)
    }

    /// The name that a server's certificate must bear, where that is not the host in its address.
    #[must_use]
    pub fn server_name(mut self, name: impl Into<String>) -> Self {
        self.server_name = Some(name.into());
        self
    }

    /// When the certificate in use expires, or one of its intermediates if that comes first.
    pub fn expiry(&self) -> SystemTime {
        self.current().expiry
    }

    /// Reads the files again now. The authorities, the revocation list, and the certificate with
    /// its key are each taken or left by themselves, so a bad key holds up no revocation.
    ///
    /// # Errors
    /// [`Error::Credentials`] for the first file that was left.
    pub fn reload(&self) -> Result<()> {
        let mut credentials = self.shared.credentials.lock();
        let (renewed, mut faults) = credentials.read_again();
        if let Some(renewed) = renewed {
            match renewed.configure() {
                Ok(configured) => {
                    (*credentials, *self.shared.current.lock()) = (renewed, Arc::new(configured));
                    tracing::info!("the TLS files have changed, and new connections use them");
                }
                Err(fault) => faults.push(fault),
            }
        }
        let complaints: Vec<_> = faults.iter().map(ToString::to_string).collect();
        let earlier = std::mem::replace(&mut *self.shared.complaints.lock(), complaints.clone());
        for complaint in complaints.iter().filter(|complaint| !earlier.contains(complaint)) {
            tracing::warn!("{complaint}; what was read before stays in use");
        }
        faults.into_iter().next().map_or(Ok(()), Err)
    }

    /// Follows the files, and keeps their metrics fresh, until `stop`.
    pub(crate) async fn watch(&self, stop: &Stop) {
        telemetry::start_tls();
        loop {
            telemetry::tls(self.expiry(), self.shared.complaints.lock().len());
            if stop.unless(tokio::time::sleep(telemetry::REFRESH)).await.is_err() {
                return;
            }
            let tls = self.clone();
            // A fault is in the log and the metrics.
            let _ = stop.unless(offload(move || tls.reload())).await;
        }
    }

    /// Warns of a certificate that would do for a client, and that no client would accept.
    pub(crate) fn check_for_server(&self) {
        if let Err(fault) = self.shared.credentials.lock().check_for_server() {
            tracing::warn!("{fault}");
        }
    }

    pub(crate) fn client_check(&self) -> ClientCheck {
        ClientCheck { tls: self.clone(), judged_by: self.current(), chain: Vec::new() }
    }

    pub(crate) fn connector(&self, host: &str) -> Result<(TlsConnector, ServerName<'static>)> {
        let name = self.server_name.as_deref().unwrap_or(host);
        let name = ServerName::try_from(name.to_owned()).map_err(|_| Error::Tls {
            reason: format!("{name:?} is neither a host name nor an IP address"),
            cause: None,
        })?;
        // A fault is in the log, and what was read before may still do.
        let _ = self.reload();
        Ok((Arc::clone(&self.current().client).into(), name))
    }

    fn current(&self) -> Arc<Configured> {
        Arc::clone(&self.shared.current.lock())
    }
}

/// Judges one client: at its handshake, and again before a request if the files have changed.
/// A client could otherwise outlast its revocation by keeping a connection open.
pub(crate) struct ClientCheck {
    tls: Tls,
    judged_by: Arc<Configured>,
    chain: Vec<CertificateDer<'static>>,
}

impl ClientCheck {
    pub(crate) fn acceptor(&self) -> TlsAcceptor {
        Arc::clone(&self.judged_by.server).into()
    }

    pub(crate) fn admitted(self, connection: &ServerConnection) -> Self {
        Self { chain: connection.peer_certificates().unwrap_or_default().to_vec(), ..self }
    }

    pub(crate) fn check_again(&mut self) -> Result<()> {
        let current = self.tls.current();
        if !Arc::ptr_eq(&current, &self.judged_by) {
            trust::verify(&*current.verifier, &self.chain).map_err(std::io::Error::other)?;
            self.judged_by = current;
        }
        Ok(())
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
