//! Commands on whole collections: creating one for `init`, `drop` and `rewind`.

use std::fmt;

use anyhow::Result;
use clap::Args;
use driftless::Collection;
use serde::{Deserialize, Serialize};

use super::Job;
use crate::exit::Exit;
use crate::safeguards::{KeepArgs, Safeguards};
use crate::settings::{Chosen, ModeName};
use crate::{escape, scope, units};

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Create {
    pub(crate) name: String,
    pub(crate) settings: Chosen,
    pub(crate) keep: KeepArgs,
    /// No flag speaks of a collection, so a replica that has any keeps them as they are.
    pub(crate) is_for_the_replica: bool,
}

impl Create {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let replica = job.replica;
        let found = replica.find_collection(&self.name)?;
        let is_left = self.is_for_the_replica && !replica.collections()?.is_empty();
        let create = || replica.create_collection(&self.name, &self.settings.to_library());
        self.settings.protect(job.dir)?;
        // Whatever is refused changes nothing, and a new collection is never without its guards.
        if found.is_some() && !is_left {
            create()?;
        }
        self.settings.cluster.apply(replica)?;
        self.keep.apply(replica)?;
        let created = found.is_none();
        if let Some(collection) = if is_left { found } else { Some(create()?) } {
            let (engine, mode) = (replica.engine(), ModeName::of(collection.settings().mode())?);
            job.confirm(&Created { collection: &self.name, engine, mode, created })?;
        }
        if !job.style.json {
            write!(job.output, "{}", Safeguards::of(replica)?)?;
        }
        Ok(Exit::Success)
    }
}

#[derive(Serialize)]
struct Created<'a> {
    collection: &'a str,
    engine: &'a str,
    mode: ModeName,
    created: bool,
}

impl fmt::Display for Created<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let outcome = if self.created { "created" } else { "exists already" };
        write!(f, "{}: {outcome} ({}, {})", escape::name(self.collection), self.engine, self.mode)
    }
}

#[derive(Args, Debug, Serialize, Deserialize)]
pub(crate) struct Remove {
    /// The collection to remove
    #[arg(long, value_name = "NAME")]
    collection: String,
}

impl Remove {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let records = scope::existing(job.replica, &self.collection)?.status()?.records();
        let spinner = job.progress.spinner("dropping");
        job.replica.drop_collection(&self.collection)?;
        drop(spinner);
        job.confirm(&Dropped { collection: &self.collection, records })?;
        Ok(Exit::Success)
    }
}

#[derive(Serialize)]
struct Dropped<'a> {
    collection: &'a str,
    records: u64,
}

impl fmt::Display for Dropped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let records = units::count(self.records, "record");
        write!(
            f,
            "{}: dropped, with {records}; peers keep their copies",
            escape::name(self.collection)
        )
    }
}

#[derive(Args, Debug, Serialize, Deserialize)]
pub(crate) struct Rewind {
    /// Rewind although peers hold versions from the future too; do it on each before they sync again
    #[arg(long)]
    #[serde(default)]
    force: bool,
    #[command(flatten)]
    collections: scope::Many,
}

impl Rewind {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        for collection in self.collections.open(job.replica)? {
            let spinner =
                job.progress.spinner(format!("rewinding {}", escape::name(collection.name())));
            let rewind =
                if self.force { Collection::force_rewind_clock } else { Collection::rewind_clock };
            let rewound = rewind(&collection)?;
            drop(spinner);
            job.confirm(&Rewound { collection: collection.name(), rewound })?;
        }
        Ok(Exit::Success)
    }
}

#[derive(Serialize)]
struct Rewound<'a> {
    collection: &'a str,
    rewound: u64,
}

impl fmt::Display for Rewound<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let versions = units::count(self.rewound, "version");
        write!(f, "{}: brought {versions} back from the future", escape::name(self.collection))
    }
}
