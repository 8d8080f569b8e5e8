//! `diff`, which compares two replicas, a replica with a summary, or two plain databases.

use std::io::Write;
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, bail};
use clap::Args;
use driftless::{Side, SyncOptions};

use super::pair::Pair;
use crate::directory::{self, NotTracked, with_backend};
use crate::exit::Exit;
use crate::input::open_input;
use crate::keys::KeysArgs;
use crate::local::summary::DiffSummary;
use crate::local::{Action, Request};
use crate::output::Style;
use crate::report::listing::{Listing, Sighting};
use crate::report::outcome::{Counts, Outcome, Purpose};

#[derive(Args, Debug)]
#[command(mut_arg("b", |b| b.help("The other side, likewise; or a file that `sketch` wrote (- for standard input)")))]
pub(crate) struct DiffArgs {
    #[command(flatten)]
    pair: Pair,
    #[command(flatten)]
    keys: KeysArgs,
}

impl DiffArgs {
    pub(crate) fn run(self, style: Style, out: &mut dyn Write) -> Result<Exit> {
        self.keys.read().map(drop)?;
        match (self.pair.a.path(), self.pair.b.path()) {
            (Some(a), Some(b)) if self.keys.are_given() && !is_file(a) && !is_file(b) => {
                self.pair.check()?;
                return self.by_scanning(a, b, style, out);
            }
            _ if self.keys.are_given() => bail!(
                "--prefix and --exclude-prefix need two directories, which are then scanned: a summary or a server has its collection's own scope"
            ),
            (Some(a), Some(b)) if is_file(b) => {
                return self.with_summary(a, b, Side::Local, style, out);
            }
            (Some(a), Some(b)) if is_file(a) => {
                return self.with_summary(b, a, Side::Peer, style, out);
            }
            (Some(file), None) | (None, Some(file)) if is_file(file) => {
                bail!(
                    "a summary can only be compared with a directory: run `diff DIR FILE` where the replica is"
                )
            }
            _ => self.pair.check()?,
        }
        let options = SyncOptions::default().dry_run(true);
        match (
            self.pair.reconcile(options, Purpose::Diff, style, out),
            self.pair.a.path(),
            self.pair.b.path(),
        ) {
            (Err(error), Some(a), Some(b)) if error.is::<NotTracked>() => {
                self.by_scanning(a, b, style, out)
            }
            (outcome, ..) => Ok(outcome?.exit()),
        }
    }

    fn with_summary(
        &self,
        dir: &Path,
        file: &Path,
        a_is: Side,
        style: Style,
        out: &mut dyn Write,
    ) -> Result<Exit> {
        self.pair.check_unplanned("a summary")?;
        let diff = DiffSummary {
            file: file.display().to_string(),
            collections: self.pair.collections.names.clone(),
            list: self.pair.list,
            a_is,
        };
        Request::new(Action::DiffSummary(diff), style).run(dir, open_input(file)?, out)
    }

    /// Without digests on both sides, every record must be read.
    fn by_scanning(&self, a: &Path, b: &Path, style: Style, out: &mut dyn Write) -> Result<Exit> {
        self.pair.check_unplanned("a database that driftless does not track")?;
        let started = Instant::now();
        let (scope, keys) = (self.pair.collections.scope(), self.keys.read()?);
        let report =
            Listing { all: self.pair.list, purpose: Purpose::Diff, style }.watch(out, |tell| {
                directory::read_both(a, b, |a, b| {
                    Ok(with_backend!(a, |a| with_backend!(b, |b| {
                        driftless::diff_plain_keys(a, b, &scope, &keys, |notice| {
                            let _ = tell.send(Sighting::new(notice, Side::Local));
                        })
                    }))?)
                })
            })?;
        let counts =
            Counts::new(Side::Local, report.only_local(), report.only_peer(), report.changed());
        let outcome = Outcome::of_diff("scan".into(), counts, report.in_sync(), started.elapsed());
        style.print(out, &outcome)?;
        Ok(outcome.exit())
    }
}

/// Pipes count too, as in `diff a <(ssh db2 driftless sketch /data -o -)`.
fn is_file(path: &Path) -> bool {
    path == Path::new("-") || (path.exists() && !path.is_dir())
}
