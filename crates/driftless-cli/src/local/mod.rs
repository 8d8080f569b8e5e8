//! Commands on one replica.
//!
//! Each is a value that can be serialised, and needs only an open replica, an input and an output.
//! A server that holds the directory's lock can thus run it for a client, with the same result.

pub(crate) mod collection;
pub(crate) mod export;
pub(crate) mod gc;
pub(crate) mod import;
mod layout;
pub(crate) mod level;
pub(crate) mod record;
mod spool;
pub(crate) mod status;
pub(crate) mod summary;
pub(crate) mod undo;
pub(crate) mod verify;

use std::fmt::Display;
use std::io::{self, Read, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use driftless::Replica;
use serde::{Deserialize, Serialize};

use crate::directory::{self, Held, Work};
use crate::exit::Exit;
use crate::input::Input;
use crate::output::Style;
use crate::progress::Progress;
use crate::reach::Reached;

/// A command's arguments, after the directory that it works on.
#[derive(Args, Debug)]
pub(crate) struct In<T: Args> {
    /// The replica's directory
    pub(crate) dir: PathBuf,
    #[command(flatten)]
    pub(crate) args: T,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Action {
    Put(record::Put),
    Get(record::Get),
    Delete(record::Delete),
    Import(import::Import),
    Export(export::Export),
    Status(status::Status),
    Verify(verify::Verify),
    Replaced(undo::Replaced),
    Undo(undo::Undo),
    Gc(gc::Gc),
    Create(collection::Create),
    Drop(collection::Remove),
    Rewind(collection::Rewind),
    Sketch(summary::Sketch),
    DiffSummary(summary::DiffSummary),
    Level(level::Level),
}

impl Action {
    fn work(&self) -> Work {
        use Action::{DiffSummary, Export, Get, Sketch, Status};
        match self {
            Get(_) | Export(_) | Status(_) | Sketch(_) | DiffSummary(_) => Work::Reading,
            Self::Replaced(_) | Self::Undo(undo::Undo { dry_run: true, .. }) => Work::Reading,
            _ => Work::Writing,
        }
    }

    /// Whether it leaves the rows as they are.
    fn suits_a_follower(&self) -> bool {
        self.work() == Work::Reading || matches!(self, Self::Verify(_) | Self::Level(_))
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Request {
    action: Action,
    style: Style,
    #[serde(skip)]
    progress: Progress,
}

impl Request {
    pub(crate) fn new(action: Action, style: Style) -> Self {
        Self { action, style, progress: Progress::Shown }
    }

    /// Runs the command on a directory, through its server if it has one.
    pub(crate) fn run(&self, dir: &Path, mut input: Input, output: &mut dyn Write) -> Result<Exit> {
        match Reached::with_input(dir, &mut input)? {
            Reached::Served(served) => {
                let _spinner =
                    self.progress.unless(self.style.terminal).spinner("waiting for the server");
                served.run(self, input, output)
            }
            Reached::Free(turn) => self.finish_on(directory::open(turn)?, dir, &mut input, output),
        }
    }

    /// Runs the command on a replica, and closes it.
    pub(crate) fn finish_on(
        &self,
        replica: Held,
        dir: &Path,
        input: &mut dyn Read,
        output: &mut dyn Write,
    ) -> Result<Exit> {
        let exit = self.execute(&replica, dir, input, output)?;
        replica.close_after(self.action.work())?;
        Ok(exit)
    }

    /// Runs the command on an open replica. What it changed is on disk when it returns.
    pub(crate) fn execute(
        &self,
        replica: &Replica,
        dir: &Path,
        input: &mut dyn Read,
        output: &mut dyn Write,
    ) -> Result<Exit> {
        if let Some(following) = replica.following() {
            ensure!(
                self.action.suits_a_follower(),
                "{} is a read-only follower of {}: only the program that owns that database writes to it",
                dir.display(),
                following.path.display()
            );
            let bar = self.progress.counter("catching up", "rows");
            replica.catch_up_with(|rows| {
                bar.set_position(rows);
                ControlFlow::Continue(())
            })?;
        }
        let job =
            &mut Job { replica, dir, input, output, style: self.style, progress: self.progress };
        match &self.action {
            Action::Put(put) => put.run(job),
            Action::Get(get) => get.run(job),
            Action::Delete(delete) => delete.run(job),
            Action::Import(import) => import.run(job),
            Action::Export(export) => export.run(job),
            Action::Status(status) => status.run(job),
            Action::Verify(verify) => verify.run(job),
            Action::Replaced(replaced) => replaced.run(job),
            Action::Undo(undo) => undo.run(job),
            Action::Gc(gc) => gc.run(job),
            Action::Create(create) => create.run(job),
            Action::Drop(remove) => remove.run(job),
            Action::Rewind(rewind) => rewind.run(job),
            Action::Sketch(sketch) => sketch.run(job),
            Action::DiffSummary(diff) => diff.run(job),
            Action::Level(level) => level.run(job),
        }
    }
}

/// What a command works with.
struct Job<'a> {
    replica: &'a Replica,
    dir: &'a Path,
    input: &'a mut dyn Read,
    output: &'a mut dyn Write,
    style: Style,
    progress: Progress,
}

impl Job<'_> {
    fn print(&mut self, result: &(impl Serialize + Display)) -> io::Result<()> {
        self.style.print(self.output, result)
    }

    /// Reports a change, once it is on disk.
    fn confirm(&mut self, result: &(impl Serialize + Display)) -> Result<()> {
        self.replica.flush()?;
        Ok(self.print(result)?)
    }
}
