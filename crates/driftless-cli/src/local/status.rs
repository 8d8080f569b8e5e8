//! `status`: the size, root and settings of each collection.

use std::fmt;

use anyhow::Result;
use clap::Args;
use driftless::backend::DEFAULT_SPACE;
use driftless::{HeldSnapshot, LogIndex};
use serde::{Deserialize, Serialize};

use super::Job;
use super::level::{Followed, Story};
use crate::exit::Exit;
use crate::safeguards::Safeguards;
use crate::settings::ModeName;
use crate::{escape, scope, units};

#[derive(Args, Debug, Serialize, Deserialize)]
pub(crate) struct Status {
    #[command(flatten)]
    collections: scope::Many,
}

impl Status {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let collections = self.collections.open(job.replica)?;
        let log_index = job.replica.log_index()?.as_ref().map(LogIndex::number);
        let installing = job.replica.is_installing();
        let snapshots: Vec<_> = job.replica.snapshots().iter().map(Held::of).collect();
        let safeguards = Safeguards::of(job.replica)?;
        let following = job.replica.following();
        for collection in &collections {
            let (status, settings) = (collection.status()?, collection.settings());
            job.print(&Line {
                collection: collection.name(),
                engine: job.replica.engine(),
                mode: ModeName::of(settings.mode())?,
                secret: settings.has_secret(),
                records: status.records(),
                tombstones: status.tombstones(),
                quarantined: status.quarantined(),
                root: status.root().to_string(),
                needs_verify: status.needs_verify(),
                adopting: status.is_adopting(),
                space: collection.space(),
                scope: (!settings.scope().is_all()).then(|| settings.scope().to_string()),
                log_index,
                installing,
                snapshots: &snapshots,
                safeguards: &safeguards,
                followed: following.as_ref().map(|it| Followed::of(it, collection.name())),
            })?;
        }
        if !job.style.json {
            following.iter().try_for_each(|it| writeln!(job.output, "{}", Story(it)))?;
            write!(job.output, "{safeguards}")?;
            log_index.iter().try_for_each(|index| writeln!(job.output, "log index {index}"))?;
            if installing {
                writeln!(job.output, "a snapshot is being installed")?;
            }
            snapshots.iter().try_for_each(|held| writeln!(job.output, "{held}"))?;
        }
        if !job.style.json && self.collections.names.is_empty() {
            if collections.is_empty() {
                writeln!(job.output, "no collections")?;
            }
            // The engine's default space exists whether or not anyone uses it.
            for space in
                job.replica.untracked_spaces()?.iter().filter(|name| *name != DEFAULT_SPACE)
            {
                writeln!(job.output, "{}: not tracked", escape::name(space))?;
            }
        }
        Ok(Exit::Success)
    }
}

#[derive(Serialize)]
struct Line<'a> {
    collection: &'a str,
    engine: &'a str,
    mode: ModeName,
    secret: bool,
    records: u64,
    tombstones: u64,
    quarantined: u64,
    root: String,
    needs_verify: bool,
    adopting: bool,
    space: &'a str,
    scope: Option<String>,
    // The rest is the replica's, and the same in each line.
    log_index: Option<u64>,
    installing: bool,
    snapshots: &'a [Held],
    #[serde(flatten)]
    safeguards: &'a Safeguards,
    #[serde(flatten)]
    followed: Option<Followed<'a>>,
}

/// A snapshot that the directory's server holds.
#[derive(Serialize)]
struct Held {
    log_index: Option<u64>,
    age_millis: u64,
    kept_bytes: Option<u64>,
}

impl Held {
    fn of(snapshot: &HeldSnapshot) -> Self {
        Self {
            log_index: snapshot.log_index().map(LogIndex::number),
            age_millis: units::millis(snapshot.age()),
            kept_bytes: snapshot.kept_bytes(),
        }
    }
}

impl fmt::Display for Held {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let at = self.log_index.map(|index| format!(" at log index {index}")).unwrap_or_default();
        let age = units::time(std::time::Duration::from_millis(self.age_millis));
        write!(f, "a snapshot{at} has been held for {age}, and keeps ")?;
        match self.kept_bytes {
            Some(bytes) => write!(f, "{} of replaced rows on disk", units::size(bytes)),
            None => write!(f, "the engine from reclaiming replaced rows"),
        }
    }
}

impl fmt::Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}: {}, {}, root {} ({}, {}{})",
            escape::name(self.collection),
            units::count(self.records, "record"),
            units::count(self.tombstones, "tombstone"),
            self.root,
            self.engine,
            self.mode,
            if self.secret { ", with a secret" } else { "" },
        )?;
        if self.scope.is_some() || self.space != self.collection {
            let scope = self.scope.as_deref().unwrap_or("every key");
            write!(f, "\n  covers {scope} in {}", escape::name(self.space))?;
        }
        self.followed.iter().try_for_each(|followed| followed.fmt(f))?;
        if self.quarantined > 0 {
            let rows = units::count(self.quarantined, "row");
            write!(f, "\n  {rows} in quarantine: sync with a healthy peer to restore them")?;
        }
        if self.needs_verify {
            write!(f, "\n  another program wrote to this database: run `driftless verify`")?;
        }
        if self.adopting {
            write!(f, "\n  its adoption is unfinished: run `driftless adopt` again")?;
        }
        Ok(())
    }
}
