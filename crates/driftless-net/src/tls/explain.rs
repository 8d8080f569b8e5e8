//! Turns rustls's errors into whose certificate is at fault, and what to do.

use std::io;

use tokio_rustls::rustls::{AlertDescription as Alert, CertificateError as Flaw, Error};

/// What went wrong, if `error` came from TLS.
pub(crate) fn explain(error: &io::Error) -> Option<String> {
    let error = error.get_ref()?.downcast_ref::<Error>()?;
    let reason = match error {
        Error::InvalidCertificate(Flaw::UnknownIssuer | Flaw::BadSignature) => {
            "the peer's certificate is not signed by the CA trusted here; \
             give both sides certificates from one CA"
        }
        Error::AlertReceived(Alert::UnknownCA | Alert::DecryptError) => {
            "the peer does not trust the CA that signed our certificate; \
             give both sides certificates from one CA"
        }
        Error::InvalidCertificate(Flaw::Expired | Flaw::ExpiredContext { .. }) => {
            "the peer's certificate has expired; issue it a new one"
        }
        Error::InvalidCertificate(Flaw::NotValidYet | Flaw::NotValidYetContext { .. }) => {
            "the peer's certificate is not valid yet; check both clocks"
        }
        Error::AlertReceived(Alert::CertificateExpired) => {
            "the peer says that our certificate has expired; issue a new one, or check both clocks"
        }
        Error::InvalidCertificate(Flaw::NotValidForNameContext { expected, .. }) => {
            return Some(format!(
                "the peer's certificate is not for the name {:?}; \
                 connect by the name that it was issued for",
                expected.to_str()
            ));
        }
        Error::AlertReceived(Alert::BadCertificate) => {
            "the peer does not accept our certificate; check the name that it was issued for"
        }
        Error::NoCertificatesPresented => "the peer showed no certificate",
        Error::InvalidMessage(_) => {
            "the peer does not speak TLS; use it on both sides or on neither"
        }
        other => return Some(other.to_string().escape_debug().to_string()),
    };
    Some(reason.to_owned())
}
