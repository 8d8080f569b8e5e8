//! The flags that say how to reach a peer.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use driftless_net::{ConnectOptions, Security, Tls};

use crate::shutdown;
use crate::units::{self, interval};

const HEADING: &str = "Connections";

#[derive(Args, Clone, Debug)]
pub(crate) struct Dial {
    /// Give up on a peer that is silent for this long
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = interval)]
    #[arg(help_heading = HEADING)]
    timeout: Duration,
    /// The most bytes a second on a connection to a peer, both ways together, as in 10MB
    #[arg(long, value_name = "BYTES", value_parser = rate, help_heading = HEADING)]
    max_rate: Option<u64>,
    /// Use mutual TLS, with what keygen wrote: DIR/NAME.pem, DIR/NAME.key, DIR/ca.pem and any DIR/ca.crl
    #[arg(long, value_name = "DIR/NAME", group = "identity", help_heading = HEADING)]
    #[arg(conflicts_with_all = ["tls_ca", "tls_key"])]
    tls: Option<PathBuf>,
    /// The CA certificates to trust, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = HEADING)]
    tls_ca: Option<PathBuf>,
    /// This machine's certificate, in PEM form
    #[arg(long, value_name = "FILE", group = "identity", help_heading = HEADING)]
    #[arg(requires_all = ["tls_ca", "tls_key"])]
    tls_cert: Option<PathBuf>,
    /// That certificate's private key, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = HEADING)]
    tls_key: Option<PathBuf>,
    /// Refuse the certificates in this revocation list, in PEM or DER form
    #[arg(long, value_name = "FILE", requires = "identity", help_heading = HEADING)]
    tls_crl: Option<PathBuf>,
    /// The name on the peer's certificate [default: the host in its address]
    #[arg(long, value_name = "NAME", requires = "identity", help_heading = HEADING)]
    tls_name: Option<String>,
    /// Allow plain text beyond loopback, where anyone can read and change the data
    #[arg(long, conflicts_with_all = ["identity", "tls_ca", "tls_key", "tls_crl", "tls_name"])]
    #[arg(help_heading = HEADING)]
    insecure: bool,
    /// Read once, so that a command which runs on keeps what it had if a file turns bad.
    #[arg(skip)]
    loaded: Arc<OnceLock<Security>>,
}

fn rate(text: &str) -> Result<u64, String> {
    match units::bytes(text)? {
        0 => Err("give a rate above zero, or leave the flag out for no limit".into()),
        rate => Ok(rate),
    }
}

impl Dial {
    pub(crate) fn has_max_rate(&self) -> bool {
        self.max_rate.is_some()
    }

    /// Finds now what would fail every connection.
    pub(crate) fn check(&self) -> Result<()> {
        self.security().map(drop)
    }

    pub(crate) fn options(&self) -> Result<ConnectOptions> {
        Ok(ConnectOptions::default()
            .security(self.security()?)
            .timeout(self.timeout)
            .max_rate(self.max_rate.unwrap_or(0))
            .stop(shutdown::stop()))
    }

    pub(super) fn security(&self) -> Result<Security> {
        if let Some(security) = self.loaded.get() {
            return Ok(security.clone());
        }
        let security = self.load()?;
        Ok(self.loaded.get_or_init(|| security).clone())
    }

    fn load(&self) -> Result<Security> {
        let tls = match (&self.tls, &self.tls_ca, &self.tls_cert, &self.tls_key) {
            (Some(name), ..) => Tls::load(
                name.with_file_name("ca.pem"),
                suffixed(name, ".pem"),
                suffixed(name, ".key"),
            )?,
            (None, Some(ca), Some(certificate), Some(key)) => Tls::load(ca, certificate, key)?,
            _ if self.insecure => return Ok(Security::Insecure),
            _ => return Ok(Security::Loopback),
        };
        let tls = match (&self.tls_crl, &self.tls) {
            (Some(list), _) => tls.revocations(list)?,
            (None, Some(name)) => tls.revocations_once_present(name.with_file_name("ca.crl"))?,
            (None, None) => tls,
        };
        Ok(Security::Tls(match &self.tls_name {
            Some(name) => tls.server_name(name),
            None => tls,
        }))
    }
}

/// Appends, since replacing the extension would cut a host name at its last dot.
fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    let mut path = path.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

/// Whether `text` is meant as a peer's address, well formed or not, rather than as a path.
pub(crate) fn is_address(text: &str) -> bool {
    let is_scheme = |s: &str| !s.is_empty() && s.bytes().all(|b| b.is_ascii_alphanumeric());
    text.starts_with("exec:") || text.split_once("://").is_some_and(|(s, _)| is_scheme(s))
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[derive(Parser)]
    struct Flags {
        #[command(flatten)]
        dial: Dial,
    }

    fn parse(flags: &str) -> Result<Dial, clap::Error> {
        Flags::try_parse_from(format!("driftless {flags}").split_whitespace())
            .map(|flags| flags.dial)
    }

    #[test]
    fn only_the_explicit_flag_allows_plain_text_beyond_loopback() {
        assert!(matches!(parse("").unwrap().security(), Ok(Security::Loopback)));
        assert!(matches!(parse("--insecure").unwrap().security(), Ok(Security::Insecure)));
    }

    #[test]
    fn half_a_tls_set_up_never_falls_back_to_plain_text() {
        let halves = [
            "--tls-ca c",
            "--tls-cert c",
            "--tls-key k",
            "--tls-name n",
            "--tls-crl r",
            "--insecure --tls-crl r",
            "--tls-ca c --tls-key k",
            "--tls-cert c --tls-key k",
            "--tls a --tls-ca c",
            "--tls a --insecure",
            "--insecure --tls-ca c",
            "--insecure --tls-name n",
        ];
        for flags in halves {
            assert!(parse(flags).map_or(true, |dial| dial.security().is_err()), "{flags}");
        }
    }
}
