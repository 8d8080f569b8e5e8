//! Whom this machine accepts: the authorities, less the certificates that they have revoked.

use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::client::{VerifierBuilderError, WebPkiServerVerifier};
use tokio_rustls::rustls::pki_types::{CertificateDer, CertificateRevocationListDer, UnixTime};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::{CertRevocationListError as ListFlaw, Error, RootCertStore};
use x509_parser::prelude::{CertificateRevocationList, FromDer};

use super::pem::{self, unusable};
use super::provider;
use crate::Result;

/// An authority without a list has revoked nothing, and a list holds until it is replaced, so that
/// a forgotten renewal of the list stops no repair.
#[derive(Clone)]
pub(super) struct Trust {
    pub(super) authorities: Vec<CertificateDer<'static>>,
    pub(super) lists: Vec<CertificateRevocationListDer<'static>>,
    pub(super) of_clients: Arc<dyn ClientCertVerifier>,
    pub(super) of_servers: Arc<WebPkiServerVerifier>,
}

impl Trust {
    /// `changed` is the file to blame: the other part has passed already.
    pub(super) fn new(
        authorities: Vec<CertificateDer<'static>>,
        lists: Vec<CertificateRevocationListDer<'static>>,
        changed: &Path,
    ) -> Result<Self> {
        let mut roots = RootCertStore::empty();
        for authority in &authorities {
            roots.add(authority.clone()).map_err(|error| unusable(changed, error))?;
        }
        let roots = Arc::new(roots);
        let failed = |error| match error {
            VerifierBuilderError::InvalidCrl(ListFlaw::UnsupportedCrlVersion) => {
                unusable(changed, FIRST_VERSION)
            }
            _ => unusable(changed, error),
        };
        let of_clients = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider())
            .with_crls(lists.clone())
            .allow_unknown_revocation_status()
            .build()
            .map_err(failed)?;
        let of_servers = WebPkiServerVerifier::builder_with_provider(roots, provider())
            .with_crls(lists.clone())
            .allow_unknown_revocation_status()
            .build()
            .map_err(failed)?;
        Ok(Self { authorities, lists, of_clients, of_servers })
    }

    /// The authorities of a file, with nothing revoked.
    pub(super) fn read(ca: &Path) -> Result<Self> {
        Self::new(pem::certificates(ca)?, Vec::new(), ca)
    }

    /// Takes the lists of the file `path`. A handshake would check a signature too, but a wrong
    /// one would then shut every peer out, and a stranger's list would revoke nothing.
    pub(super) fn with_lists(
        &self,
        lists: Vec<CertificateRevocationListDer<'static>>,
        intermediates: &[CertificateDer<'static>],
        path: &Path,
    ) -> Result<Self> {
        let signers = self.authorities.iter().chain(intermediates);
        let signers = signers.map(|signer| pem::parse(path, signer)).collect::<Result<Vec<_>>>()?;
        let (mut issuers, mut applies) = (Vec::new(), false);
        for list in &lists {
            let list = parse_list(path, list)?;
            let issuer = list.issuer().as_raw().to_vec();
            let named = || signers.iter().filter(|signer| signer.subject().as_raw() == issuer);
            let is_signed = named().any(|ca| list.verify_signature(ca.public_key()).is_ok());
            if named().next().is_some() && !is_signed {
                return Err(unusable(path, "its signature is not that of the CA trusted here"));
            } else if issuers.contains(&issuer) {
                return Err(unusable(path, "it holds two lists of one CA; keep only the newer"));
            }
            applies |= is_signed;
            issuers.push(issuer);
        }
        if !applies {
            let advice = "it is not from a CA trusted here; replace it with that CA's list";
            return Err(unusable(path, advice));
        }
        Self::new(self.authorities.clone(), lists, path)
    }
}

const FIRST_VERSION: &str =
    "it is a list of version 1; give the CA a crlnumber file, and make the list again";

pub(super) fn parse_list<'a>(
    path: &Path,
    list: &'a CertificateRevocationListDer<'_>,
) -> Result<CertificateRevocationList<'a>> {
    match CertificateRevocationList::from_der(list) {
        Ok((_, list)) if list.version().is_none() => Err(unusable(path, FIRST_VERSION)),
        Ok((_, list)) => Ok(list),
        Err(_) => Err(unusable(path, "a revocation list in it is damaged; copy the file again")),
    }
}

/// Whether a client that showed this chain would be accepted now.
pub(super) fn verify(
    verifier: &dyn ClientCertVerifier,
    chain: &[CertificateDer<'_>],
) -> Result<(), Error> {
    let (own, rest) = chain.split_first().ok_or(Error::NoCertificatesPresented)?;
    verifier.verify_client_cert(own, rest, UnixTime::now()).map(drop)
}
