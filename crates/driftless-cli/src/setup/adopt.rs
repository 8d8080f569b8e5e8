//! `adopt`, which starts tracking an existing database in place.

use std::fmt;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::Args;
use driftless::backend::MemoryBackend;
use driftless::{KeyScope, Replica, Settings};
use serde::Serialize;

use crate::directory::{self, Database, Engine};
use crate::exit::Exit;
use crate::output::Style;
use crate::progress::Progress;
use crate::safeguards::KeepArgs;
use crate::settings::{ModeName, SettingsArgs};
use crate::{escape, scope, units};

const WARNING: &str =
    "From now on every writer must go through the driftless library or this command line.
A write that bypasses them is not synced until `driftless verify --repair` finds it.";

#[derive(Args, Debug)]
pub(crate) struct Adopt {
    /// The database's directory, which no other program has open
    dir: PathBuf,
    #[command(flatten)]
    settings: SettingsArgs,
    #[command(flatten)]
    keep: KeepArgs,
    #[command(flatten)]
    collections: scope::Many,
}

impl Adopt {
    pub(crate) fn run(self, style: Style, out: &mut dyn Write) -> Result<Exit> {
        let given = self.settings.read()?;
        let engine = directory::detect_after_init(&self.dir)?;
        let hold = directory::Hold::take(&self.dir)?;
        self.rehearse(engine, &given.keys)?;
        let database = hold.open(|dir| Database::open(dir, engine))?;
        let names = self.names(&database)?;
        given.protect(&self.dir)?;
        let replica = database.into_replica()?;
        given.cluster.apply(&replica)?;
        self.keep.apply(&replica)?;
        let settings = match unfinished(&replica)? {
            Some(settings) if !self.settings.are_given() => settings,
            _ => given.to_library(),
        };
        for name in &names {
            let adopted = adopt(&replica, name, &settings, self.settings.are_given())
                .with_context(|| cannot(name))?;
            style.print(out, &adopted)?;
            out.flush()?;
        }
        replica.close()?;
        if style.json {
            writeln!(std::io::stderr(), "{WARNING}").ok();
        } else {
            writeln!(out, "{WARNING}")?;
        }
        Ok(Exit::Success)
    }

    /// Opening a database for writing changes its files. So a plain one is first read as it is,
    /// and whatever would stop its adoption leaves it untouched.
    fn rehearse(&self, engine: Engine, keys: &KeyScope) -> Result<()> {
        if directory::may_be_tracked(&self.dir, engine)? {
            return Ok(());
        }
        let database = Database::open_for_reading(&self.dir)?;
        let (names, trial) = (self.names(&database)?, Replica::open(MemoryBackend::new())?);
        let _spinner = Progress::Shown.spinner("reading the database");
        for name in names {
            let checked = trial.collection(&name).map_err(Into::into);
            checked
                .and_then(|_| database.check_adoptable(&name, keys))
                .with_context(|| cannot(&name))?;
        }
        Ok(())
    }

    /// The spaces to adopt, checked before the database is changed.
    fn names(&self, database: &Database) -> Result<Vec<String>> {
        let (spaces, wanted) = (database.spaces()?, &self.collections.names);
        if let Some(missing) = wanted.iter().find(|name| !spaces.contains(name)) {
            bail!(
                "{} has no column family or tree \"{}\": check --collection, or leave it out to adopt them all",
                self.dir.display(),
                escape::name(missing)
            );
        }
        Ok(spaces.into_iter().filter(|name| wanted.is_empty() || wanted.contains(name)).collect())
    }
}

fn cannot(name: &str) -> String {
    format!("cannot adopt \"{}\"", escape::name(name))
}

/// The settings of an adoption that was interrupted, which a plain `adopt DIR` carries on with.
fn unfinished(replica: &Replica) -> Result<Option<Settings>> {
    for collection in replica.collections()? {
        if collection.status()?.is_adopting() {
            return Ok(Some(collection.settings().clone()));
        }
    }
    Ok(None)
}

/// A collection that exists keeps its settings, unless the user `insists` on others: an error.
fn adopt(replica: &Replica, name: &str, settings: &Settings, insists: bool) -> Result<Adopted> {
    let existing = replica.find_collection(name)?.filter(|_| !insists);
    let settings =
        existing.map_or_else(|| settings.clone(), |collection| collection.settings().clone());
    let bar = Progress::Shown.counter(format!("adopting {}", escape::name(name)), "rows");
    let collection = replica.adopt(name, &settings, |rows| {
        bar.set_position(rows);
        ControlFlow::Continue(())
    })?;
    replica.flush()?;
    let (mode, records) = (ModeName::of(settings.mode())?, collection.status()?.records());
    Ok(Adopted { collection: name.into(), mode, records })
}

#[derive(Serialize)]
struct Adopted {
    collection: String,
    mode: ModeName,
    records: u64,
}

impl fmt::Display for Adopted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let records = units::count(self.records, "record");
        write!(f, "{}: tracking {records} ({})", escape::name(&self.collection), self.mode)
    }
}
