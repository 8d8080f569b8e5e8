//! The flags of `serve`.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, Args, ValueEnum};
use driftless::Remedy;
use driftless_net::Peer;

use super::dial::{Dial, is_address};
use super::prometheus::MetricsArgs;
use crate::keys::KeysArgs;
use crate::reach::Access;
use crate::units::interval;

const LIMITS: &str = "Limits";
const VERIFY: &str = "Rolling verify";

/// Answer peers, and optionally keep in sync with them
#[derive(Args, Debug)]
#[command(group(ArgGroup::new("work").required(true).multiple(true).args(["stdio", "listen", "peers"])))]
#[command(mut_arg("prefix", |prefix| prefix.help("Of a plain database, only the keys that start with this; may be repeated")))]
#[command(after_help = "Example:
  driftless serve data --listen
  driftless serve data --listen db1:7411 --tls certs/db1 --peer tcp://db2:7411 --every 30s
  driftless sync data \"exec:ssh db2 driftless serve /data --stdio\"

While it runs, its user's other commands on the directory go through it.")]
pub(crate) struct ServeArgs {
    /// The directory of a replica, a follower or a plain database; the last two are served read-only
    pub(super) dir: PathBuf,
    /// Answer one peer on standard input and output, as under ssh
    #[arg(long, conflicts_with_all = ["listen", "peers", "metrics"])]
    pub(super) stdio: bool,
    /// Answer on HOST:PORT, or on a PORT of loopback [default: 127.0.0.1:7411]
    #[arg(long, value_name = "ADDR", num_args = 0..=1, default_missing_value = "7411")]
    #[arg(value_parser = super::address::parse)]
    pub(super) listen: Option<String>,
    #[command(flatten)]
    pub(super) access: Access,
    /// Sync with this tcp:// or exec: peer again and again; may be repeated
    #[arg(long = "peer", value_name = "PEER", value_parser = peer)]
    pub(super) peers: Vec<Peer>,
    /// The rest between two rounds of syncs [default: 30s]
    #[arg(long, value_name = "DURATION", requires = "peers", value_parser = interval)]
    pub(super) every: Option<Duration>,
    #[command(flatten)]
    pub(super) metrics: MetricsArgs,
    #[command(flatten)]
    pub(super) keys: KeysArgs,

    /// The most connections at once
    #[arg(long, value_name = "N", default_value = "256", help_heading = LIMITS)]
    pub(super) max_connections: NonZeroUsize,
    /// The most syncs at once; others wait their turn
    #[arg(long, value_name = "N", default_value = "8", help_heading = LIMITS)]
    pub(super) max_syncs: NonZeroUsize,
    /// Close one that stalls this long in its handshake, or in a sync while others wait
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = interval)]
    #[arg(help_heading = LIMITS)]
    pub(super) stall_timeout: Duration,

    /// The rest between two passes over the data
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = interval)]
    #[arg(help_heading = VERIFY)]
    pub(super) verify_every: Duration,
    /// The most rows to check in a second
    #[arg(long, value_name = "ROWS", default_value = "10000", help_heading = VERIFY)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    pub(super) verify_rate: u64,
    /// What to do about rows that do not match their fingerprints
    #[arg(long, value_name = "ACTION", default_value = "report", help_heading = VERIFY)]
    pub(super) verify: Verify,

    #[command(flatten)]
    pub(super) dial: Dial,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum Verify {
    /// Log and count them
    Report,
    /// Also quarantine them, so that the next sync restores them from a peer
    Refetch,
    /// Also take them as new writes, which then spread to peers
    Repair,
    /// Do not look for them
    Off,
}

impl Verify {
    pub(super) fn remedy(self) -> Option<Remedy> {
        match self {
            Self::Report => Some(Remedy::None),
            Self::Refetch => Some(Remedy::Refetch),
            Self::Repair => Some(Remedy::Repair),
            Self::Off => None,
        }
    }
}

fn peer(text: &str) -> Result<Peer, String> {
    if !is_address(text) {
        let advice =
            "give tcp://HOST:PORT, or for a directory \"exec:driftless serve DIR --stdio\"";
        return Err(advice.into());
    }
    text.parse::<Peer>().map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[derive(Parser)]
    struct Flags {
        #[command(flatten)]
        serve: ServeArgs,
    }

    #[test]
    fn an_address_without_a_host_is_loopback() {
        let listen = |flags: &[&str]| {
            Flags::parse_from([&["serve", "data", "--listen"], flags].concat())
                .serve
                .listen
                .unwrap()
        };
        assert_eq!(listen(&[]), "127.0.0.1:7411");
        assert_eq!(listen(&["9"]), "127.0.0.1:9");
        assert_eq!(listen(&[":9"]), "127.0.0.1:9");
        assert_eq!(listen(&["[::1]:9"]), "[::1]:9");
    }
}
