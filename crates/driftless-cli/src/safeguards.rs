//! The flags that belong to a whole replica: its cluster, and how long it keeps what syncs replace.

use std::fmt;
use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::Args;
use driftless::backend::MemoryBackend;
use driftless::{ErrorKind, Replica};
use serde::{Deserialize, Serialize};

use crate::{escape, units};

#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ClusterArgs {
    /// Refuse every peer that is not in the cluster of this name; may be given later
    #[arg(long, value_name = "NAME", value_parser = cluster_name)]
    cluster: Option<String>,
    /// First remove the name that the replica has, as for a copy that is to join another cluster
    #[arg(long)]
    leave_cluster: bool,
}

/// A rehearsal in memory, so that a bad name is found before anything is changed.
fn cluster_name(name: &str) -> driftless::Result<String> {
    Replica::open(MemoryBackend::new())?.join_cluster(name).map(|()| name.into())
}

impl ClusterArgs {
    pub(crate) fn are_given(&self) -> bool {
        self.cluster.is_some() || self.leave_cluster
    }

    pub(crate) fn apply(&self, replica: &Replica) -> Result<()> {
        if self.leave_cluster {
            replica.leave_cluster()?;
        }
        match self.cluster.as_deref().map(|name| replica.join_cluster(name)) {
            Some(Err(error)) if error.kind() == ErrorKind::Invalid => {
                Err(anyhow!("{error} (--leave-cluster)"))
            }
            joined => Ok(joined.unwrap_or(Ok(()))?),
        }
    }
}

#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct KeepArgs {
    /// Keep what syncs replace here for this long, so that they can be undone; 0s keeps nothing
    #[arg(long, value_name = "DURATION", value_parser = units::duration)]
    keep_replaced: Option<Duration>,
}

impl KeepArgs {
    pub(crate) fn are_given(&self) -> bool {
        self.keep_replaced.is_some()
    }

    pub(crate) fn apply(&self, replica: &Replica) -> Result<()> {
        Ok(self.keep_replaced.map_or(Ok(()), |period| replica.keep_replaced(period))?)
    }
}

/// What those flags have set. It displays as whole lines, and as nothing if neither is in use.
#[derive(Serialize)]
pub(crate) struct Safeguards {
    cluster: Option<String>,
    keep_replaced_millis: Option<u64>,
    replaced_records: u64,
    replaced_bytes: u64,
}

impl Safeguards {
    pub(crate) fn of(replica: &Replica) -> Result<Self> {
        replica.reclaim_replaced()?;
        let size = replica.replaced_size()?;
        Ok(Self {
            cluster: replica.cluster()?,
            keep_replaced_millis: replica.keeps_replaced().map(units::millis),
            replaced_records: size.records(),
            replaced_bytes: size.bytes(),
        })
    }
}

impl fmt::Display for Safeguards {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(name) = &self.cluster {
            writeln!(f, "in cluster {}", escape::name(name))?;
        }
        let Some(millis) = self.keep_replaced_millis else { return Ok(()) };
        writeln!(
            f,
            "keeps what syncs replace for {}: {} in {}",
            humantime::format_duration(Duration::from_millis(millis)),
            units::count(self.replaced_records, "change"),
            units::size(self.replaced_bytes),
        )
    }
}
