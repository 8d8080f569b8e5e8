//! The commands, their help, and what each one calls.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use crate::compare::{diff, estimate, sync};
use crate::exit::Exit;
use crate::input::{Input, open_input};
use crate::local::{
    Action, In, Request, collection, export, gc, import, record, status, summary, undo, verify,
};
use crate::output::{self, Style};
use crate::setup::{adopt, detach, follow, init};
use crate::{demo, directory, service, units};

/// Keeps replicas of a RocksDB or sled database equal, at a cost that follows what differs
#[derive(Debug, Parser)]
#[command(name = "driftless", version, arg_required_else_help = false)]
#[command(after_help = "Example:
  driftless init a
  driftless init b
  driftless put a ada 1815
  driftless sync a b

Exit codes: 0 for success, 1 if the answer is no (absent, different, unsettled), 2 for an error.")]
pub(crate) struct Cli {
    /// Print one JSON object a line
    #[arg(long, global = true, display_order = 100)]
    json: bool,
    /// Give up if other commands keep the directory for this long
    #[arg(long, global = true, value_name = "DURATION", default_value = "10m")]
    #[arg(value_parser = units::duration, display_order = 101)]
    wait: Duration,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Let two replicas drift, repair them, and show each choice and its cost
    #[command(after_help = "Example:\n  driftless demo")]
    Demo(demo::Demo),

    /// Create a replica, or another collection in one
    #[command(after_help = "Example:
  driftless init data
  driftless init data --cluster live --keep-replaced 7d
  driftless init data --collection chunks --mode content")]
    Init(init::Init),

    /// Write one record
    #[command(after_help = "Example:
  driftless put data ada 1815
  driftless put data --hex 00ff 1234")]
    Put(In<record::Put>),

    /// Print one value; exits with 1 if the key is absent
    #[command(after_help = "Example:\n  driftless get data ada")]
    Get(In<record::Get>),

    /// Delete one record
    #[command(after_help = "Example:\n  driftless delete data ada")]
    Delete(In<record::Delete>),

    /// Write the records of a file, after checking all of it
    #[command(after_help = "Example:
  driftless import data users.jsonl
  ldb --db=old dump --hex | driftless import data - --format ldb --hex")]
    Import(In<import::Import>),

    /// Print a collection's records in key order
    #[command(after_help = "Example:\n  driftless export data > users.jsonl")]
    Export(In<export::Export>),

    /// Show the size, root and settings of each collection
    #[command(after_help = "Example:\n  driftless status data --json")]
    Status(In<status::Status>),

    /// Count what differs, changing nothing; exits with 1 if anything does
    #[command(after_help = "Example:
  driftless diff a b --list
  driftless diff a b.sketch
  driftless diff a tcp://db2:7411 tcp://db3:7411 --settle 5s --list")]
    Diff(diff::DiffArgs),

    /// Repair two replicas; exits with 1 if conflicts, stale or refused records remain
    #[command(after_help = "Example:
  driftless sync a b
  driftless sync a \"exec:ssh db2 driftless serve /data --stdio\" --direction pull")]
    Sync(sync::SyncArgs),

    /// Estimate how far peers are from a replica, and rank them by what they offer it
    #[command(after_help = "Example:\n  driftless estimate a b c")]
    Estimate(estimate::EstimateArgs),

    /// Write a summary of a collection, which `diff DIR FILE` reads on any replica
    #[command(after_help = "Example:
  driftless sketch b -o b.sketch --capacity 500
  driftless diff a b.sketch --list")]
    Sketch(In<summary::Sketch>),

    Serve(service::ServeArgs),

    /// Start tracking an existing database, in place; run it again to resume
    #[command(after_help = "Example:\n  driftless adopt /var/lib/app/db --mode content")]
    Adopt(adopt::Adopt),

    /// Keep digests of a RocksDB database that another program writes; run it again to catch up
    #[command(after_help = "Example:
  driftless follow /var/lib/kvrocks/db follower
  driftless diff follower tcp://db2:7411 --settle 5s

It changes no file of the database. `driftless serve DIR` keeps following.")]
    Follow(follow::Follow),

    /// Stop tracking a database, and remove all that driftless added to it
    #[command(after_help = "Example:\n  driftless detach /var/lib/app/db")]
    Detach(detach::Detach),

    /// Recount the digests from the data; exits with 1 if they disagree
    #[command(after_help = "Example:
  driftless verify data
  driftless verify data --refetch")]
    Verify(In<verify::Verify>),

    /// List what syncs have overwritten or deleted, on a replica that keeps it
    #[command(after_help = "Example:\n  driftless replaced data --since 2h")]
    Replaced(In<undo::Replaced>),

    /// Take syncs back, by new writes that spread; exits with 1 if it leaves a key
    #[command(after_help = "Example:
  driftless undo data --sync 5f0c2a9e41d7b368 --dry-run
  driftless undo data --since 2h")]
    Undo(In<undo::Undo>),

    /// Purge old tombstones
    #[command(after_help = "Example:\n  driftless gc data --older-than 10d --dry-run")]
    Gc(In<gc::Gc>),

    /// Bring versions back from the future, once a clock that ran ahead is corrected
    #[command(after_help = "Example:\n  driftless rewind data")]
    Rewind(In<collection::Rewind>),

    /// Remove a collection and its records from one replica
    #[command(after_help = "Example:\n  driftless drop data --collection sessions")]
    Drop(In<collection::Remove>),

    Keygen(service::KeygenArgs),

    /// Print a shell's completion script
    #[command(
        after_help = "Example:\n  driftless completions bash > /etc/bash_completion.d/driftless"
    )]
    Completions {
        /// The shell
        shell: Shell,
    },
}

impl Cli {
    pub(crate) fn run(self) -> Result<Exit> {
        directory::set_max_wait(self.wait);
        let style = Style::detect(self.json);
        // Only `export` exists for its output alone, and so stops when nobody reads it.
        let mut out: Box<dyn Write> = match self.command {
            Command::Export(_) => Box::new(output::stdout()),
            _ => Box::new(output::lenient_stdout()),
        };
        let exit = self.command.run(style, &mut out)?;
        out.flush()?;
        Ok(exit)
    }
}

impl Command {
    fn run(self, style: Style, out: &mut dyn Write) -> Result<Exit> {
        let mut input: Input = Box::new(io::empty());
        let (dir, action) = match self {
            Self::Demo(demo) => return demo.run(style, out),
            Self::Init(init) => return init.run(style, out),
            Self::Adopt(adopt) => return adopt.run(style, out),
            Self::Follow(follow) => return follow.run(style, out),
            Self::Detach(detach) => return detach.run(style, out),
            Self::Diff(diff) => return diff.run(style, out),
            Self::Sync(sync) => return sync.run(style, out),
            Self::Estimate(estimate) => return estimate.run(style, out),
            Self::Sketch(In { dir, args }) => return args.save(&dir, style, out),
            Self::Serve(serve) => return serve.run(style),
            Self::Keygen(keygen) => return keygen.run(style, out),
            Self::Completions { shell } => return completions(shell, out),
            Self::Put(In { dir, args }) => {
                input = args.value_file.as_deref().map_or(Ok(input), open_input)?;
                (dir, Action::Put(args))
            }
            Self::Import(In { dir, args }) => {
                input = open_input(&args.file)?;
                (dir, Action::Import(args))
            }
            Self::Get(In { dir, args }) => (dir, Action::Get(args)),
            Self::Delete(In { dir, args }) => (dir, Action::Delete(args)),
            Self::Export(In { dir, args }) => (dir, Action::Export(args)),
            Self::Status(In { dir, args }) => (dir, Action::Status(args)),
            Self::Verify(In { dir, args }) => (dir, Action::Verify(args)),
            Self::Replaced(In { dir, args }) => (dir, Action::Replaced(args)),
            Self::Undo(In { dir, args }) => (dir, Action::Undo(args)),
            Self::Gc(In { dir, args }) => (dir, Action::Gc(args)),
            Self::Rewind(In { dir, args }) => (dir, Action::Rewind(args)),
            Self::Drop(In { dir, args }) => (dir, Action::Drop(args)),
        };
        Request::new(action, style).run(&dir, input, out)
    }
}

fn completions(shell: Shell, out: &mut dyn Write) -> Result<Exit> {
    // The generator panics if a write fails, which one to memory cannot.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "driftless", &mut script);
    out.write_all(&script)?;
    Ok(Exit::Success)
}
