//! `gc`, which purges old tombstones.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use clap::{ArgGroup, Args};
use driftless::{Collection, Mode, Version};
use serde::{Deserialize, Serialize};

use super::Job;
use crate::exit::Exit;
use crate::{escape, scope, units};

#[derive(Args, Debug, Serialize, Deserialize)]
#[command(group(ArgGroup::new("cutoff").required(true).args(["older_than", "below"])))]
pub(crate) struct Gc {
    /// Purge tombstones older than this, such as 10d: longer than any replica stays away
    #[arg(long, value_name = "DURATION", value_parser = units::duration)]
    older_than: Option<Duration>,
    /// Purge tombstones whose version is below this one
    #[arg(long, value_name = "VERSION")]
    below: Option<u64>,
    /// Only count them, and name the peers not proved equal since
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    collections: scope::Many,
}

impl Gc {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let collections = self.collections.open(job.replica)?;
        let below = self.cutoff(&collections)?;
        if !self.dry_run {
            job.replica.reclaim_replaced()?;
        }
        for collection in &collections {
            let name = collection.name();
            let spinner =
                job.progress.spinner(format!("finding tombstones in {}", escape::name(name)));
            let (tombstones, peers_behind) = match collection.settings().mode() {
                Mode::Content => (0, Vec::new()),
                _ if self.dry_run => {
                    (collection.purgeable(below)?, collection.peers_behind(below)?)
                }
                _ => (collection.purge(below)?, collection.peers_behind(below)?),
            };
            drop(spinner);
            let limit = collection.purge_limit().filter(|&limit| limit < below).map(Version::get);
            let (below, dry_run) = (below.get(), self.dry_run);
            job.confirm(&Purged {
                collection: name,
                tombstones,
                below,
                limit,
                dry_run,
                peers_behind,
            })?;
        }
        Ok(Exit::Success)
    }

    fn cutoff(&self, collections: &[Collection]) -> Result<Version> {
        let Some(age) = self.older_than else { return Ok(Version::new(self.below.unwrap_or(0))) };
        for collection in collections {
            ensure!(
                collection.settings().mode() != Mode::CallerVersioned,
                "\"{}\" takes its versions from the caller, so they tell no age: \
                 use --below, or choose others with --collection",
                escape::name(collection.name())
            );
        }
        let time = SystemTime::now().checked_sub(age).unwrap_or(UNIX_EPOCH);
        Ok(Version::at(time.max(UNIX_EPOCH)))
    }
}

#[derive(Serialize)]
struct Purged<'a> {
    collection: &'a str,
    tombstones: u64,
    below: u64,
    /// The version at which an unfinished sync stopped the purge, if one did.
    limit: Option<u64>,
    dry_run: bool,
    peers_behind: Vec<String>,
}

impl fmt::Display for Purged<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = if self.dry_run { "would purge" } else { "purged" };
        let tombstones = units::count(self.tombstones, "tombstone");
        write!(f, "{}: {verb} {tombstones}", escape::name(self.collection))?;
        if self.limit.is_some() {
            write!(
                f,
                "\n  later tombstones stay until a sync to this replica has finished, since one was cut or is running"
            )?;
        }
        self.peers_behind.iter().try_for_each(|peer| {
            let peer = escape::name(peer);
            write!(f, "\n  {peer} was not proved equal since then, so its old records may be held back as stale")
        })
    }
}
