//! This machine's certificate, with its key.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio_rustls::rustls::Error;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::sign::CertifiedKey;
use x509_parser::x509::X509Version;

use super::pem::{self, unusable};
use super::provider;
use crate::Result;

const NO_NAME: &str = "it has no subjectAltName, and its common name does not count; issue it \
                       again with one, such as subjectAltName=DNS:db1";

#[derive(Clone)]
pub(super) struct Identity {
    pub(super) certified: Arc<CertifiedKey>,
    pub(super) expiry: SystemTime,
    /// Why a client would refuse it, although a server might not.
    pub(super) flaw_as_server: Option<&'static str>,
}

impl Identity {
    /// Reads the key that belongs to a chain, which came from the file `certificate`.
    pub(super) fn read(
        chain: Vec<CertificateDer<'static>>,
        certificate: &Path,
        key: &Path,
    ) -> Result<Self> {
        let parsed = chain.iter().map(|link| pem::parse(certificate, link));
        let parsed = parsed.collect::<Result<Vec<_>>>()?;
        let own = parsed.first().ok_or_else(|| unusable(certificate, "it is empty"))?;
        // That is what `openssl x509 -req` makes of a request if it is given no extensions.
        if own.version() != X509Version::V3 {
            return Err(unusable(certificate, NO_NAME));
        }
        let purposes = own.extended_key_usage().ok().flatten();
        let flaw_as_server = if !matches!(own.subject_alternative_name(), Ok(Some(_))) {
            Some(NO_NAME)
        } else if purposes.is_some_and(|purposes| !purposes.value.server_auth) {
            Some(
                "it is not for servers; issue it again with extendedKeyUsage=serverAuth,clientAuth",
            )
        } else {
            None
        };
        let ends = parsed.iter().map(|link| link.validity().not_after.timestamp());
        let seconds = ends.min().and_then(|seconds| seconds.try_into().ok()).unwrap_or(0);
        let certified = CertifiedKey::from_der(chain, pem::key(key)?, &provider());
        let certified = certified.map_err(|error| match error {
            Error::InconsistentKeys(_) => {
                unusable(key, format!("it is not the key of {certificate:?}"))
            }
            Error::InvalidCertificate(_) => unusable(certificate, error),
            _ => unusable(key, error),
        })?;
        let expiry = UNIX_EPOCH + Duration::from_secs(seconds);
        Ok(Self { certified: Arc::new(certified), expiry, flaw_as_server })
    }

    pub(super) fn chain(&self) -> &[CertificateDer<'static>] {
        &self.certified.cert
    }
}
