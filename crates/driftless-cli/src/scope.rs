//! The `--collection` flag, which names one collection or limits a command to several.

use anyhow::{Result, anyhow};
use clap::Args;
use driftless::backend::DEFAULT_SPACE;
use driftless::{Collection, Replica, Scope};
use serde::{Deserialize, Serialize};

use crate::escape;

/// How many collections an error lists.
const NAMES_SHOWN: usize = 10;

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
pub(crate) struct One {
    /// The collection: a column family of RocksDB, or a tree of sled
    #[arg(long = "collection", value_name = "NAME", default_value = DEFAULT_SPACE)]
    pub(crate) name: String,
}

impl One {
    pub(crate) fn open(&self, replica: &Replica) -> Result<Collection> {
        existing(replica, &self.name)
    }
}

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Many {
    /// Only this collection; may be repeated [default: every collection]
    #[arg(long = "collection", value_name = "NAME")]
    pub(crate) names: Vec<String>,
}

impl Many {
    /// The chosen collections, in the order of their names.
    pub(crate) fn open(&self, replica: &Replica) -> Result<Vec<Collection>> {
        let mut collections = if self.names.is_empty() {
            replica.collections()?
        } else {
            self.names.iter().map(|name| existing(replica, name)).collect::<Result<_>>()?
        };
        collections.sort_by(|a, b| a.name().cmp(b.name()));
        collections.dedup_by(|a, b| a.name() == b.name());
        Ok(collections)
    }

    pub(crate) fn scope(&self) -> Scope {
        if self.names.is_empty() { Scope::all() } else { Scope::of(self.names.clone()) }
    }
}

/// Opens a collection without creating it: a mistyped one would spread to every peer.
pub(crate) fn existing(replica: &Replica, name: &str) -> Result<Collection> {
    if let Some(collection) = replica.find_collection(name)? {
        return Ok(collection);
    }
    let shown = escape::name(name);
    if replica.untracked_spaces()?.iter().any(|space| space == name) && name != DEFAULT_SPACE {
        return Err(anyhow!(
            "\"{shown}\" is not tracked: run `driftless adopt DIR --collection {shown}` to track it"
        ));
    }
    let collections = replica.collections()?;
    let mut names: Vec<_> =
        collections.iter().take(NAMES_SHOWN).map(|known| escape::name(known.name())).collect();
    if collections.len() > NAMES_SHOWN {
        names.push("...".into());
    }
    let known = if names.is_empty() { "none".into() } else { names.join(", ") };
    Err(anyhow!(
        "there is no collection \"{shown}\" (this replica has {known}): \
         check --collection, or create it with `driftless init DIR --collection {shown}`"
    ))
}
