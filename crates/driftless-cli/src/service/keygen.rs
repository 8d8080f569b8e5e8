//! `keygen`, which makes the certificates for mutual TLS.

use std::fmt;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use serde::Serialize;

use crate::exit::Exit;
use crate::output::Style;
use crate::{directory, escape, units};

/// Write a CA, and a certificate and key for each machine; run it again to add more
#[derive(Args, Debug)]
#[command(after_help = "Example:
  driftless keygen certs db1 db2
  driftless keygen certs db2 --revoke

Give each machine ca.pem and its own two files, and pass --tls certs/NAME. Keep ca.key elsewhere.")]
pub(crate) struct KeygenArgs {
    /// Where to write them
    dir: PathBuf,
    /// The host name or IP address by which peers reach each machine
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
    /// How long the certificates last
    #[arg(long, value_name = "DURATION", default_value = "5years", value_parser = units::duration)]
    valid_for: Duration,
    /// Instead, add these machines' certificates to the revocation list, DIR/ca.crl
    #[arg(long, conflicts_with = "valid_for")]
    revoke: bool,
}

impl KeygenArgs {
    pub(crate) fn run(self, style: Style, out: &mut dyn Write) -> Result<Exit> {
        directory::check_new_name(&self.dir)?;
        let written = match self.revoke {
            true => vec![driftless_net::revoke(&self.dir, &self.names)?],
            false => driftless_net::keygen(&self.dir, &self.names, self.valid_for)?,
        };
        for path in written {
            style.print(out, &Written { file: path.display().to_string() })?;
        }
        Ok(Exit::Success)
    }
}

#[derive(Serialize)]
struct Written {
    file: String,
}

impl fmt::Display for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "wrote {}", escape::message(&self.file))
    }
}
