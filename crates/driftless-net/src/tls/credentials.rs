//! The files of TLS, and the last usable content of each.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use tokio_rustls::rustls::client::Resumption;
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::sign::SingleCertAndKey;
use tokio_rustls::rustls::version::TLS13;
use tokio_rustls::rustls::{self, ClientConfig, ServerConfig};

use super::explain::explain_own;
use super::identity::Identity;
use super::pem::{self, unusable};
use super::provider;
use super::trust::{self, Trust};
use crate::{Error, Result};

#[derive(Clone)]
pub(super) struct Credentials {
    ca: PathBuf,
    certificate: PathBuf,
    key: PathBuf,
    list: Option<PathBuf>,
    trust: Trust,
    identity: Identity,
}

/// What handshakes need. A connection keeps the one with which it began.
pub(super) struct Configured {
    pub(super) client: Arc<ClientConfig>,
    pub(super) server: Arc<ServerConfig>,
    pub(super) verifier: Arc<dyn ClientCertVerifier>,
    pub(super) expiry: SystemTime,
}

impl Credentials {
    pub(super) fn read(ca: &Path, certificate: &Path, key: &Path) -> Result<Self> {
        Ok(Self {
            trust: Trust::read(ca)?,
            identity: Identity::read(pem::certificates(certificate)?, certificate, key)?,
            ca: ca.into(),
            certificate: certificate.into(),
            key: key.into(),
            list: None,
        })
    }

    pub(super) fn with_list(mut self, list: &Path, must_exist: bool) -> Result<Self> {
        self.list = Some(list.into());
        if must_exist || !is_absent(list) {
            self.take_list(list)?;
        }
        Ok(self)
    }

    /// Gives what the files hold now if any usable one has changed, and the faults of the others.
    pub(super) fn read_again(&self) -> (Option<Self>, Vec<Error>) {
        let (mut next, mut has_changed, mut faults) = (self.clone(), false, Vec::new());
        // The authorities go first, since they judge the other two.
        for step in [Self::renew_authorities, Self::renew_list, Self::renew_identity] {
            match step(&mut next) {
                Ok(is_new) => has_changed |= is_new,
                Err(fault) => faults.push(fault),
            }
        }
        (has_changed.then_some(next), faults)
    }

    fn renew_authorities(&mut self) -> Result<bool> {
        if is_pipe(&self.ca) {
            return Ok(false);
        }
        let authorities = pem::certificates(&self.ca)?;
        if authorities == self.trust.authorities {
            return Ok(false);
        }
        self.trust = Trust::new(authorities, self.trust.lists.clone(), &self.ca)?;
        Ok(true)
    }

    fn renew_list(&mut self) -> Result<bool> {
        match self.list.clone() {
            Some(list) if is_pipe(&list) => Ok(false),
            Some(list) if is_absent(&list) && self.trust.lists.is_empty() => Ok(false),
            Some(list) => self.take_list(&list),
            None => Ok(false),
        }
    }

    fn take_list(&mut self, path: &Path) -> Result<bool> {
        let lists = pem::lists(path)?;
        if lists == self.trust.lists {
            return Ok(false);
        }
        self.trust = self.trust.with_lists(lists, &self.identity.chain()[1..], path)?;
        Ok(true)
    }

    fn renew_identity(&mut self) -> Result<bool> {
        if is_pipe(&self.certificate) || is_pipe(&self.key) {
            return Ok(false);
        }
        let chain = pem::certificates(&self.certificate)?;
        if chain == self.identity.chain() {
            // The key in use is this certificate's. A restart would still fail on a bad file.
            return Identity::read(chain, &self.certificate, &self.key).map(|_| false);
        }
        let (old, new) = (&self.identity, Identity::read(chain, &self.certificate, &self.key)?);
        // A certificate that peers accept is never given up for one that they would refuse.
        let verify = |identity: &Identity| trust::verify(&*self.trust.of_clients, identity.chain());
        if let (Ok(()), Err(flaw)) = (verify(old), verify(&new)) {
            return Err(unusable(&self.certificate, explain_own(&flaw)));
        } else if let (None, Some(flaw)) = (old.flaw_as_server, new.flaw_as_server) {
            return Err(unusable(&self.certificate, flaw));
        }
        self.identity = new;
        Ok(true)
    }

    pub(super) fn check_for_server(&self) -> Result<()> {
        self.identity.flaw_as_server.map_or(Ok(()), |flaw| Err(unusable(&self.certificate, flaw)))
    }

    pub(super) fn configure(&self) -> Result<Configured> {
        let Self { trust, identity, .. } = self;
        let own = Arc::new(SingleCertAndKey::from(Arc::clone(&identity.certified)));
        let configure = || -> Result<_, rustls::Error> {
            let mut client = ClientConfig::builder_with_provider(provider())
                .with_protocol_versions(&[&TLS13])?
                .with_webpki_verifier(Arc::clone(&trust.of_servers))
                .with_client_cert_resolver(own.clone());
            let mut server = ServerConfig::builder_with_provider(provider())
                .with_protocol_versions(&[&TLS13])?
                .with_client_cert_verifier(Arc::clone(&trust.of_clients))
                .with_cert_resolver(own);
            // A resumed session would skip the check that a certificate is still valid.
            (client.resumption, server.send_tls13_tickets) = (Resumption::disabled(), 0);
            Ok(Configured {
                client: Arc::new(client),
                server: Arc::new(server),
                verifier: Arc::clone(&trust.of_clients),
                expiry: identity.expiry,
            })
        };
        configure().map_err(|error| unusable(&self.certificate, error))
    }
}

/// A pipe, as in `--tls-key <(...)`, can be read only once.
fn is_pipe(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// A list that exists and cannot be read must not pass for none.
fn is_absent(path: &Path) -> bool {
    path.symlink_metadata().is_err_and(|error| error.kind() == std::io::ErrorKind::NotFound)
}
