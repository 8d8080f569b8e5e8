//! The revocation list of an authority that [`keygen`](super::keygen) made.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use rcgen::{CertificateRevocationListParams, KeyIdMethod, RevokedCertParams, SerialNumber};
use time::OffsetDateTime;

use super::keygen::{CA, CA_LIFETIME, check_names, open_authority};
use super::pem::{self, unusable};
use super::trust::{Trust, parse_list};
use super::unfinished::{Run, files};
use crate::Result;

const LIST: &str = "ca.crl";

/// Adds the certificate in `NAME.pem`, for each name, to the revocation list `ca.crl` in a
/// directory that [`keygen`](crate::keygen) wrote. Returns the list's path. Give that file to every
/// machine, for [`Tls::revocations`](crate::Tls::revocations).
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let certs = dir.path();
/// driftless_net::keygen(certs, &["db1", "db2"], std::time::Duration::from_secs(3600))?;
/// let list = driftless_net::revoke(certs, &["db2"])?;
///
/// let [ca, certificate, key] = ["ca.pem", "db1.pem", "db1.key"].map(|name| certs.join(name));
/// let tls = driftless_net::Tls::load(ca, certificate, key)?.revocations(list)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// [`Error::Credentials`](crate::Error::Credentials) if a certificate is missing or is from
/// another authority, or the list so far cannot be read. The list then stays as it was.
pub fn revoke(dir: impl AsRef<Path>, names: &[impl AsRef<str>]) -> Result<PathBuf> {
    let dir = dir.as_ref();
    let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
    check_names(dir, &names)?;
    // Two runs side by side would each write a list without the other's names.
    let _alone = Run::recover(dir).map_err(|error| unusable(dir, error))?;
    let ([ca, _], path) = (files(dir, CA), dir.join(LIST));
    let (issuer, trust) = (open_authority(dir)?, Trust::read(&ca)?);
    let now = OffsetDateTime::now_utc();
    let sign = |revoked_certs: Vec<RevokedCertParams>| {
        let list = CertificateRevocationListParams {
            this_update: now,
            next_update: now + CA_LIFETIME,
            // Nothing leaves the list, so its length rises with each new one.
            crl_number: SerialNumber::from(revoked_certs.len() as u64),
            issuing_distribution_point: None,
            revoked_certs,
            key_identifier_method: KeyIdMethod::Sha256,
        };
        list.signed_by(&issuer).map_err(|error| unusable(dir, error))
    };
    let empty = sign(Vec::new())?;
    trust.with_lists(vec![empty.der().clone()], &[], &ca).map_err(|_| {
        unusable(&ca, "it was not made by keygen with the key beside it; revoke with its own CA")
    })?;
    let own_name = parse_list(&path, empty.der())?.issuer().as_raw().to_vec();

    let mut revoked = earlier_entries(&path, &own_name, &trust)?;
    for name in names {
        let [file, _] = files(dir, name);
        let chain = pem::certificates(&file)?;
        let certificate = pem::parse(&file, &chain[0])?;
        if certificate.issuer().as_raw() != own_name {
            return Err(unusable(&file, "it is from another CA, which alone can revoke it"));
        }
        let new = entry(certificate.raw_serial(), now);
        if revoked.iter().all(|old| old.serial_number != new.serial_number) {
            revoked.push(new);
        }
    }
    let text = sign(revoked)?.pem().map_err(|error| unusable(dir, error))?;
    replace(&path, &text).map_err(|error| unusable(&path, error))?;
    Ok(path)
}

fn entry(serial: &[u8], revocation_time: OffsetDateTime) -> RevokedCertParams {
    let serial_number = SerialNumber::from_slice(serial);
    RevokedCertParams { serial_number, revocation_time, reason_code: None, invalidity_date: None }
}

fn earlier_entries(path: &Path, issuer: &[u8], trust: &Trust) -> Result<Vec<RevokedCertParams>> {
    if !path.try_exists().map_err(|error| unusable(path, error))? {
        return Ok(Vec::new());
    }
    let mut entries = Vec::new();
    for list in &trust.with_lists(pem::lists(path)?, &[], path)?.lists {
        let list = parse_list(path, list)?;
        if list.issuer().as_raw() != issuer {
            return Err(unusable(path, "it holds another CA's list, which would be lost; move it"));
        }
        let revoked = list.iter_revoked_certificates();
        entries
            .extend(revoked.map(|old| entry(old.raw_serial(), old.revocation_date.to_datetime())));
    }
    Ok(entries)
}

/// A server that reads the list meanwhile, or a crash, finds the old one or the new.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    let draft = path.with_extension("crl.new");
    let mut file = File::create(&draft)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    fs::rename(draft, path)
}
