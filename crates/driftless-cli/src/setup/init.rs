//! `init`, which creates a replica, or another collection in one.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use driftless::Replica;
use driftless::backend::{DEFAULT_SPACE, MemoryBackend};

use crate::directory::{self, Engine};
use crate::exit::Exit;
use crate::local::collection::Create;
use crate::local::{Action, Request};
use crate::output::Style;
use crate::safeguards::KeepArgs;
use crate::scope;
use crate::settings::SettingsArgs;

#[derive(Args, Debug)]
pub(crate) struct Init {
    /// A new or empty directory, or a replica
    dir: PathBuf,
    /// The storage engine of a new replica [default: sled]
    #[arg(long)]
    engine: Option<Engine>,
    #[command(flatten)]
    settings: SettingsArgs,
    #[command(flatten)]
    keep: KeepArgs,
    #[command(flatten)]
    collection: scope::One,
}

impl Init {
    pub(crate) fn run(self, style: Style, out: &mut dyn Write) -> Result<Exit> {
        let (name, settings, keep) = (self.collection.name, self.settings.read()?, self.keep);
        let is_for_the_replica = (settings.cluster.are_given() || keep.are_given())
            && !self.settings.are_given()
            && name == DEFAULT_SPACE;
        let create = Create { name, settings, keep, is_for_the_replica };
        // A rehearsal in memory, so that a bad name leaves no directory behind.
        Replica::open(MemoryBackend::new())?
            .create_collection(&create.name, &create.settings.to_library())?;
        let request = Request::new(Action::Create(create), style);
        let begun = directory::unfinished(&self.dir);
        if let Some(found) = directory::engine_of(&self.dir).filter(|_| begun.is_none()) {
            ensure!(
                self.engine.is_none_or(|wanted| wanted == found),
                "{} is a {found} database already: leave out --engine, or give a new directory",
                self.dir.display()
            );
            return request.run(&self.dir, Box::new(io::empty()), out);
        }
        let replica = directory::create(&self.dir, self.engine.or(begun).unwrap_or(Engine::Sled))?;
        request.finish_on(replica, &self.dir, &mut io::empty(), out)
    }
}
