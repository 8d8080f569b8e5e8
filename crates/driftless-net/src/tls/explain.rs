//! Turns rustls's errors into whose certificate is at fault, and what to do.

use std::io;

use tokio_rustls::rustls::{AlertDescription as Alert, CertificateError as Flaw, Error};

const MAX_NAMES_SHOWN: usize = 5;
const MAX_NAME_CHARS: usize = 100;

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
        Error::InvalidCertificate(Flaw::Revoked) => {
            "the peer's certificate has been revoked; issue it a new one if it is to connect again"
        }
        Error::AlertReceived(Alert::CertificateRevoked) => {
            "the peer says that our certificate has been revoked; issue a new one, with a new key"
        }
        Error::InvalidCertificate(Flaw::NotValidForNameContext { expected, presented }) => {
            return Some(wrong_name(&expected.to_str(), presented));
        }
        Error::InvalidCertificate(Flaw::InvalidPurpose | Flaw::InvalidPurposeContext { .. }) => {
            "the peer's certificate is not for this use; \
             issue it again with extendedKeyUsage=serverAuth,clientAuth"
        }
        Error::AlertReceived(Alert::UnsupportedCertificate) => {
            "the peer says that our certificate is not for this use; \
             issue it again with extendedKeyUsage=serverAuth,clientAuth"
        }
        Error::InvalidCertificate(flaw) if is_authority(flaw) => {
            "the peer shows a CA's certificate as its own; \
             issue it one with basicConstraints=CA:FALSE"
        }
        Error::AlertReceived(Alert::CertificateUnknown) => {
            "the peer cannot use our certificate; check that it has basicConstraints=CA:FALSE, \
             and read the peer's log"
        }
        Error::AlertReceived(Alert::BadCertificate) => {
            "the peer does not accept our certificate; check that its subjectAltName has the \
             name by which the peer connects"
        }
        Error::NoCertificatesPresented => "the peer showed no certificate; give it one from our CA",
        Error::InvalidMessage(_) => {
            "the peer does not speak TLS; use it on both sides or on neither"
        }
        other => return Some(other.to_string().escape_debug().to_string()),
    };
    Some(reason.to_owned())
}

/// Why this machine's own authorities would refuse its certificate.
pub(super) fn explain_own(error: &Error) -> String {
    let Error::InvalidCertificate(flaw) = error else { return error.to_string() };
    let reason = match flaw {
        Flaw::UnknownIssuer | Flaw::BadSignature => {
            "it is not signed by a CA trusted here; add its CA to that file first"
        }
        Flaw::Expired | Flaw::ExpiredContext { .. } => "it has expired; issue a new one",
        Flaw::NotValidYet | Flaw::NotValidYetContext { .. } => {
            "it is not valid yet; wait, or check the clock"
        }
        Flaw::Revoked => "it has been revoked; issue a new one, with a new key",
        Flaw::InvalidPurpose | Flaw::InvalidPurposeContext { .. } => {
            "it is not for clients; issue it again with extendedKeyUsage=serverAuth,clientAuth"
        }
        _ if is_authority(flaw) => "it is a CA's; issue one with basicConstraints=CA:FALSE",
        _ => return error.to_string(),
    };
    reason.to_owned()
}

fn is_authority(flaw: &Flaw) -> bool {
    let Flaw::Other(other) = flaw else { return false };
    matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity))
}

/// The names come as `DnsName("db1")` or `IpAddress(::1)`, and from outside.
fn wrong_name(expected: &str, presented: &[String]) -> String {
    if presented.is_empty() {
        return format!(
            "the peer's certificate has no subjectAltName, and its common name does not count; \
             issue it again with a subjectAltName for {expected:?}"
        );
    }
    let bare = |name: &String| {
        let inner = name.split_once('(').map_or(&**name, |(_, inner)| inner);
        let inner = inner.trim_matches(['"', ')']).chars().take(MAX_NAME_CHARS);
        inner.flat_map(char::escape_debug).collect::<String>()
    };
    let names: Vec<_> = presented.iter().take(MAX_NAMES_SHOWN).map(bare).collect();
    format!(
        "the peer's certificate is not for the name {expected:?}; \
         connect by the name that it was issued for: {}",
        names.join(", ")
    )
}
