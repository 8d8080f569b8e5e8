//! `status`: the size, root and settings of each collection.

use std::fmt;

use anyhow::Result;
use clap::Args;
use driftless::backend::DEFAULT_SPACE;
use serde::{Deserialize, Serialize};

use super::Job;
use crate::exit::Exit;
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
            })?;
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
