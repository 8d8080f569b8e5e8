//! Reading the files of TLS. No error quotes their content, since one of them is a private key.

use std::path::Path;

use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{
    CertificateDer, CertificateRevocationListDer, PrivateKeyDer,
};
use x509_parser::certificate::X509Certificate;
use x509_parser::prelude::FromDer;

use crate::{Error, Result};

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// The first byte of every list in DER, which is a sequence.
const DER_SEQUENCE: u8 = 0x30;

pub(super) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    sections(&read(path)?).ok_or_else(|| unusable(path, "it holds no certificate in PEM form"))
}

pub(super) fn key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    // The parser's own error may quote a line of the key.
    PrivateKeyDer::from_pem_slice(&read(path)?)
        .map_err(|_| unusable(path, "it holds no unencrypted private key in PEM form"))
}

pub(super) fn lists(path: &Path) -> Result<Vec<CertificateRevocationListDer<'static>>> {
    let bytes = read(path)?;
    match sections(&bytes) {
        Some(lists) => Ok(lists),
        None if bytes.first() == Some(&DER_SEQUENCE) => Ok(vec![bytes.into()]),
        None => Err(unusable(path, "it holds no revocation list in PEM or DER form")),
    }
}

/// Every section of one kind, unless there is none or the file is cut short in one.
fn sections<T: PemObject>(bytes: &[u8]) -> Option<Vec<T>> {
    T::pem_slice_iter(bytes).collect::<Result<Vec<_>, _>>().ok().filter(|all| !all.is_empty())
}

pub(super) fn parse<'a>(
    path: &Path,
    certificate: &'a CertificateDer<'_>,
) -> Result<X509Certificate<'a>> {
    let parsed = X509Certificate::from_der(certificate).map(|(_, parsed)| parsed);
    parsed.map_err(|_| unusable(path, "a certificate in it is damaged; copy the file again"))
}

pub(super) fn read(path: &Path) -> Result<Vec<u8>> {
    let bytes = std::fs::read(path).map_err(|error| unusable(path, error))?;
    Ok(bytes.strip_prefix(BYTE_ORDER_MARK).map(<[u8]>::to_vec).unwrap_or(bytes))
}

pub(super) fn unusable(
    path: &Path,
    cause: impl Into<Box<dyn std::error::Error + Send + Sync>>,
) -> Error {
    let cause = cause.into();
    Error::Credentials { path: path.to_owned(), reason: cause.to_string(), cause }
}
