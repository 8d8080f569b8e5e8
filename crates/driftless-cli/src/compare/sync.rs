//! `sync`, which repairs two replicas.

use std::io::Write;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use driftless::{Direction, Side, StalePolicy, SyncOptions};

use super::pair::Pair;
use super::peer::Plain;
use crate::exit::Exit;
use crate::output::{self, Style};
use crate::report::outcome::Purpose;
use crate::{service, units};

#[derive(Args, Clone, Debug)]
pub(crate) struct SyncArgs {
    /// Which way records move
    #[arg(long, default_value = "both")]
    direction: Way,
    /// Make the destination equal to the source, deleting and rolling back; needs a direction
    #[arg(long)]
    mirror: bool,
    /// Install a snapshot of A on B, all or nothing, undoing what B has written; --direction pull turns it round
    #[arg(long, conflicts_with_all = ["prefer", "stale"])]
    snapshot: bool,
    /// Let a mirror or a snapshot delete more than half of a collection, and --stale drop remove what is held back only for an unfinished fill
    #[arg(long)]
    force: bool,
    /// Settle conflicts in favour of this side
    #[arg(long, value_name = "SIDE")]
    prefer: Option<Preferred>,
    /// Settle records that are held back because a purged delete may cover them
    #[arg(long, value_name = "ACTION")]
    stale: Option<Stale>,
    /// Report what differs, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Repeat at this interval, such as 30s, until stopped
    #[arg(long, value_name = "DURATION", value_parser = units::interval)]
    every: Option<Duration>,
    #[command(flatten)]
    pair: Pair,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Way {
    /// Both ways
    Both,
    /// From A to B
    Push,
    /// From B to A
    Pull,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Preferred {
    A,
    B,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Stale {
    /// Write them again, so that they spread
    Keep,
    /// Remove them from the replica that holds them
    Drop,
}

impl SyncArgs {
    pub(crate) fn run(self, style: Style, out: &mut dyn Write) -> Result<Exit> {
        ensure!(
            !self.mirror || self.snapshot || self.direction != Way::Both,
            "--mirror needs a direction: --direction push makes B like A, and --direction pull makes A like B"
        );
        self.pair.check()?;
        let Some(interval) = self.every else { return self.run_once(style, out) };
        self.pair.dial.check()?;
        service::every(interval, move || {
            let mut out = output::stdout();
            let exit = self.run_once(style, &mut out)?;
            out.flush()?;
            Ok(exit)
        })
    }

    /// Opens both sides, syncs them and closes them, so that they are free between two runs.
    fn run_once(&self, style: Style, out: &mut dyn Write) -> Result<Exit> {
        let purpose = if self.dry_run { Purpose::DryRun } else { Purpose::Sync };
        Ok(self.pair.reconcile(self.options(), purpose, &Plain::Refused, style, out)?.exit())
    }

    fn options(&self) -> SyncOptions {
        let options = SyncOptions::default()
            .direction(match self.direction {
                Way::Both => Direction::Both,
                Way::Push => Direction::Push,
                Way::Pull => Direction::Pull,
            })
            .stale(match self.stale {
                None => StalePolicy::Report,
                Some(Stale::Keep) => StalePolicy::Keep,
                Some(Stale::Drop) => StalePolicy::Drop,
            })
            .mirror(self.mirror)
            .snapshot(self.snapshot)
            .force(self.force)
            .dry_run(self.dry_run);
        match self.prefer {
            None => options,
            Some(Preferred::A) => options.prefer(Side::Local),
            Some(Preferred::B) => options.prefer(Side::Peer),
        }
    }
}
