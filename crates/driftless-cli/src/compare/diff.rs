//! `diff`, which compares replicas, followers and plain databases, or one of them with a summary.

use std::io::Write;
use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::{Result, bail, ensure};
use clap::Args;
use driftless::{Side, SyncOptions};
use metrics::{counter, describe_counter, describe_gauge, gauge};

use super::check::{Check, Verdict};
use super::comparison::{Comparison, Way};
use super::pair::Pair;
use super::peer::Peer;
use crate::exit::Exit;
use crate::input::open_input;
use crate::keys::KeysArgs;
use crate::local::summary::DiffSummary;
use crate::local::{Action, Request};
use crate::output::{self, Style};
use crate::report::listing::{Listing, Sighting};
use crate::report::outcome::Purpose;
use crate::service::{self, MetricsArgs};
use crate::units;

#[derive(Args, Debug)]
#[command(mut_arg("b", |b| b.help("The other side, likewise; or a file that `sketch` wrote (- for standard input)")))]
// Changing an argument moves it to the end, so this one is moved after it again.
#[command(mut_arg("others", |others| others))]
#[command(mut_arg("metrics", |metrics| metrics.requires("every")))]
pub(crate) struct DiffArgs {
    #[command(flatten)]
    pair: Pair,
    /// More peers, to see which of them is the odd one
    #[arg(value_name = "C", value_parser = Peer::parser(), conflicts_with = "explain")]
    others: Vec<Peer>,
    /// For peers that are taking writes: report only keys that differ in the same way after this wait
    #[arg(long, value_name = "DURATION", value_parser = units::duration, conflicts_with = "explain")]
    settle: Option<Duration>,
    /// Compare again at this interval, such as 5m, until stopped
    #[arg(long, value_name = "DURATION", value_parser = units::interval)]
    every: Option<Duration>,
    #[command(flatten)]
    metrics: MetricsArgs,
    #[command(flatten)]
    keys: KeysArgs,
}

impl DiffArgs {
    pub(crate) fn run(self, style: Style, out: &mut dyn Write) -> Result<Exit> {
        let Self { pair, others, settle, every, metrics, keys } = self;
        let comparison = Comparison { pair, others, keys: keys.read()? };
        if comparison.peers().iter().filter_map(Peer::path).any(is_file) {
            ensure!(
                comparison.others.is_empty() && settle.is_none() && every.is_none(),
                "a summary is compared once, with one directory: leave out --settle, --every and further peers"
            );
            return with_summary(&comparison, style, out);
        }
        comparison.check()?;
        let Some(interval) = every else { return Ok(once(&comparison, settle, style, out)?.exit) };
        comparison.pair.dial.check()?;
        service::every_with(interval, &metrics, style, move || {
            start_figures();
            let mut out = output::stdout();
            let verdict = once(&comparison, settle, style, &mut out);
            show_figures(verdict.as_ref().ok());
            out.flush()?;
            Ok(verdict?.exit)
        })
    }
}

fn once(
    comparison: &Comparison,
    settle: Option<Duration>,
    style: Style,
    out: &mut dyn Write,
) -> Result<Verdict> {
    if settle.is_some() || !comparison.others.is_empty() {
        return Check { comparison, settle, style }.run(out);
    }
    let pair = &comparison.pair;
    let outcome = comparison.in_one_way(|way| {
        if way == Way::Digests {
            let options = SyncOptions::default().dry_run(true);
            return pair.reconcile(options, Purpose::Diff, &comparison.plain(), style, out);
        }
        let outcome =
            Listing { all: pair.list, purpose: Purpose::Diff, style }.watch(out, |tell| {
                comparison
                    .with(1, way, move |notice, a_is| drop(tell.send(Sighting::new(notice, a_is))))
            })?;
        Ok(style.print(out, &outcome).map(|()| outcome)?)
    })?;
    Ok(Verdict { exit: outcome.exit(), differences: outcome.differences() })
}

fn with_summary(comparison: &Comparison, style: Style, out: &mut dyn Write) -> Result<Exit> {
    let pair = &comparison.pair;
    ensure!(
        comparison.keys.is_all(),
        "--prefix and --exclude-prefix need two directories, which are then scanned: a summary or a server has its collection's own scope"
    );
    let (dir, file, a_is) = match (pair.a.path(), pair.b.path()) {
        (Some(a), Some(b)) if is_file(b) => (a, b, Side::Local),
        (Some(a), Some(b)) => (b, a, Side::Peer),
        _ => bail!(
            "a summary can only be compared with a directory: run `diff DIR FILE` where the replica is"
        ),
    };
    pair.check_unplanned("a summary")?;
    let diff = DiffSummary {
        file: file.display().to_string(),
        collections: pair.collections.names.clone(),
        list: pair.list,
        a_is,
    };
    Request::new(Action::DiffSummary(diff), style).run(dir, open_input(file)?, out)
}

/// Pipes count too, as in `diff a <(ssh db2 driftless sketch /data -o -)`.
fn is_file(path: &Path) -> bool {
    path == Path::new("-") || (path.exists() && !path.is_dir())
}

/// Shows the counters at zero: an alert on an increase would miss a series' first event.
fn start_figures() {
    describe_counter!("driftless_checks_total", "Finished and failed comparisons");
    describe_gauge!("driftless_check_differences", "Keys that differed in the last comparison");
    describe_gauge!(
        "driftless_check_in_sync",
        "1 if the last comparison found nothing and skipped nothing"
    );
    describe_gauge!(
        "driftless_check_last_finished_timestamp_seconds",
        "When the last comparison finished"
    );
    for outcome in ["in_sync", "differs", "failed"] {
        counter!("driftless_checks_total", "outcome" => outcome).increment(0);
    }
}

/// A comparison that failed has no verdict, and must not leave an old "in sync" standing.
fn show_figures(verdict: Option<&Verdict>) {
    let is_in_sync = verdict.is_some_and(|verdict| verdict.exit == Exit::Success);
    gauge!("driftless_check_in_sync").set(u8::from(is_in_sync));
    if let Some(verdict) = verdict {
        gauge!("driftless_check_differences").set(verdict.differences as f64);
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        gauge!("driftless_check_last_finished_timestamp_seconds").set(now.as_secs_f64());
    }
    let outcome = verdict.map_or("failed", |_| if is_in_sync { "in_sync" } else { "differs" });
    counter!("driftless_checks_total", "outcome" => outcome).increment(1);
}
