//! A small certificate authority in a directory. It never overwrites a file,
//! and a private key is readable by its owner alone from its first byte.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose,
};
use time::OffsetDateTime;
use tokio_rustls::rustls::pki_types::{ServerName, UnixTime};

use super::pem::{read, unusable};
use super::trust::Trust;
use super::unfinished::{Run, files};
use crate::Result;

pub(super) const CA: &str = "ca";
const DAY: Duration = Duration::from_secs(24 * 60 * 60);
pub(super) const CA_LIFETIME: Duration = DAY.saturating_mul(30 * 365);

/// Every certificate bears these too, so that it works through a tunnel and on its own machine.
const LOOPBACK_NAMES: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

/// Writes `NAME.pem` and `NAME.key` into `dir` for each name, which is the host
/// name or IP address by which peers will reach that machine. They are signed by
/// the authority in `ca.pem` and `ca.key`, which the first call creates.
/// Returns the files written. If a call is cut short, the same call finishes its work.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let certs = dir.path();
/// let a_year = std::time::Duration::from_secs(365 * 24 * 3600);
/// driftless_net::keygen(certs, &["db1", "db2"], a_year)?;
///
/// let [ca, certificate, key] = ["ca.pem", "db1.pem", "db1.key"].map(|name| certs.join(name));
/// let tls = driftless_net::Tls::load(ca, certificate, key)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// [`Error::Credentials`](crate::Error::Credentials). A bad name, or one that
/// already has its files, is found before anything is written.
pub fn keygen(
    dir: impl AsRef<Path>,
    names: &[impl AsRef<str>],
    valid_for: Duration,
) -> Result<Vec<PathBuf>> {
    let dir = dir.as_ref();
    let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
    check(dir, &names, valid_for)?;
    let failed = |error| unusable(dir, error);
    let run = fs::create_dir_all(dir).and_then(|()| Run::recover(dir)).map_err(failed)?;
    let existing = |name| files(dir, name).into_iter().find(|path| path.symlink_metadata().is_ok());
    let is_new = |name| run.has_inherited(name) || existing(name).is_none();
    if let Some(path) = names.iter().find(|name| !is_new(name)).and_then(|name| existing(name)) {
        return Err(unusable(&path, "it exists; to renew it, remove its .pem and .key first"));
    }
    let new: Vec<_> = [CA].into_iter().chain(names.clone()).filter(|name| is_new(name)).collect();
    run.begin(new.iter().copied()).map_err(failed)?;

    let issuer = authority(dir)?;
    let [ca, _] = files(dir, CA);
    let verifier = Trust::read(&ca)?.of_clients;
    for name in names.into_iter().filter(|name| !run.has_inherited(name)) {
        let now = UnixTime::now();
        let issue = || -> Result<_, rcgen::Error> {
            let key = KeyPair::generate()?;
            Ok((machine(name, valid_for)?.signed_by(&key, &issuer)?, key))
        };
        let (certificate, key) = issue().map_err(|error| unusable(dir, error))?;
        verifier.verify_client_cert(certificate.der(), &[], now).map_err(|_| {
            unusable(&ca, "it was not made by keygen with the key beside it; use another directory")
        })?;
        save(dir, name, &certificate.pem(), &key)?;
    }
    run.finish().map_err(failed)?;
    Ok(new.into_iter().flat_map(|name| files(dir, name)).collect())
}

fn check(dir: &Path, names: &[&str], valid_for: Duration) -> Result<()> {
    if valid_for.is_zero() || valid_for > CA_LIFETIME {
        return Err(unusable(
            dir,
            "a certificate lasts for more than no time, and at most 30 years",
        ));
    }
    check_names(dir, names)
}

pub(super) fn check_names(dir: &Path, names: &[&str]) -> Result<()> {
    for (index, name) in names.iter().enumerate() {
        // This also keeps separators and `..` out of the files' names.
        if ServerName::try_from(*name).is_err() {
            return Err(unusable(
                dir,
                format!("{name:?} is neither a host name nor an IP address"),
            ));
        }
        if names[..index].iter().chain(&[CA]).any(|other| other.eq_ignore_ascii_case(name)) {
            return Err(unusable(
                dir,
                format!("the name {name:?} is repeated, or is the CA's own"),
            ));
        }
    }
    Ok(())
}

/// Opens the directory's authority, or creates it.
fn authority(dir: &Path) -> Result<Issuer<'static, KeyPair>> {
    if files(dir, CA).iter().any(|path| path.exists()) {
        return open_authority(dir);
    }
    let key = KeyPair::generate().map_err(|error| unusable(dir, error))?;
    let params = authority_of(&key);
    let certificate = params.self_signed(&key).map_err(|error| unusable(dir, error))?;
    save(dir, CA, &certificate.pem(), &key)?;
    Ok(Issuer::new(params, key))
}

pub(super) fn open_authority(dir: &Path) -> Result<Issuer<'static, KeyPair>> {
    let [_, path] = files(dir, CA);
    let pem = String::from_utf8(read(&path)?).ok();
    let key = pem.and_then(|pem| KeyPair::from_pem(&pem).ok());
    let key = key.ok_or_else(|| unusable(&path, "it holds no private key in PEM form"))?;
    Ok(Issuer::new(authority_of(&key), key))
}

/// The name follows from the key, so two authorities never share one, and a
/// later call can sign without parsing the certificate.
fn authority_of(key: &KeyPair) -> CertificateParams {
    let mut params = CertificateParams::default();
    let id: String =
        params.key_identifier(key).iter().take(8).map(|byte| format!("{byte:02x}")).collect();
    describe(&mut params, &format!("driftless CA {id}"), CA_LIFETIME);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

fn machine(name: &str, valid_for: Duration) -> Result<CertificateParams, rcgen::Error> {
    let names = [name].into_iter().chain(LOOPBACK_NAMES.into_iter().filter(|other| *other != name));
    let mut params = CertificateParams::new(names.map(str::to_owned).collect::<Vec<_>>())?;
    describe(&mut params, name, valid_for);
    params.use_authority_key_identifier_extension = true;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages =
        vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
    Ok(params)
}

fn describe(params: &mut CertificateParams, name: &str, valid_for: Duration) {
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    let now = OffsetDateTime::now_utc();
    // A peer whose clock is behind must accept it at once.
    params.not_before = now - DAY;
    params.not_after = now + valid_for;
}

fn save(dir: &Path, name: &str, certificate: &str, key: &KeyPair) -> Result<()> {
    let [certificate_path, key_path] = files(dir, name);
    // The key goes first, so that a whole certificate shows a whole pair.
    create(&key_path, &key.serialize_pem(), 0o600)?;
    create(&certificate_path, certificate, 0o644)
}

#[cfg_attr(not(unix), allow(unused_variables))]
fn create(path: &Path, text: &str, mode: u32) -> Result<()> {
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    let mut file = options.open(path).map_err(|error| unusable(path, error))?;
    file.write_all(text.as_bytes()).and_then(|()| file.sync_all()).map_err(|error| {
        let _ = fs::remove_file(path);
        unusable(path, error)
    })
}
