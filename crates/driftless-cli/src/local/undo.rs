//! `replaced`, which lists what syncs changed, and `undo`, which takes it back.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use clap::{ArgGroup, Args};
use driftless::backend::DEFAULT_SPACE;
use driftless::{ReplacedKind, Replica, SyncId, Syncs, UndoOptions, UndoOutcome};
use serde::{Deserialize, Serialize};

use super::Job;
use crate::exit::Exit;
use crate::finding::Finding;
use crate::format::{Fields, Spelling};
use crate::{escape, events, units};

#[derive(Args, Debug, Serialize, Deserialize)]
struct Which {
    /// Only the sync with this id, which `sync` and `replaced` print
    #[arg(long, value_name = "ID", conflicts_with = "since")]
    sync: Option<SyncId>,
    /// Only what syncs have changed within this time, such as 2h
    #[arg(long, value_name = "DURATION", value_parser = units::duration)]
    since: Option<Duration>,
}

impl Which {
    fn syncs(&self, replica: &Replica) -> Result<Syncs> {
        ensure!(
            replica.keeps_replaced().is_some(),
            "this replica does not keep what syncs replace: `driftless init DIR --keep-replaced 7d` \
             has it do so from now on"
        );
        let ago = |age| SystemTime::now().checked_sub(age).unwrap_or(UNIX_EPOCH).max(UNIX_EPOCH);
        let since = self.since.map(|age| Syncs::Since(ago(age)));
        Ok(self.sync.map(Syncs::One).or(since).unwrap_or(Syncs::All))
    }
}

#[derive(Args, Debug, Serialize, Deserialize)]
pub(crate) struct Replaced {
    #[command(flatten)]
    which: Which,
    /// Also list the records that syncs added
    #[arg(long)]
    added: bool,
}

impl Replaced {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let (replica, mut unlisted) = (job.replica, 0);
        replica.reclaim_replaced()?;
        replica.each_replaced(self.which.syncs(replica)?, |change| -> Result<()> {
            if change.kind() == ReplacedKind::Added && !self.added {
                unlisted += 1;
                return Ok(());
            }
            Ok(job.print(&Change(change))?)
        })?;
        if unlisted > 0 && !job.style.json {
            let records = units::count(unlisted, "record");
            writeln!(job.output, "syncs also added {records}, which --added lists")?;
        }
        Ok(Exit::Success)
    }
}

struct Change<'a>(&'a driftless::Replaced<'a>);

impl Change<'_> {
    fn time(&self) -> String {
        // The formatter fails outside these years.
        let latest = UNIX_EPOCH + Duration::from_secs(253_402_300_799);
        humantime::format_rfc3339_millis(self.0.time().clamp(UNIX_EPOCH, latest)).to_string()
    }

    fn state(&self) -> &'static str {
        match self.0.kind() {
            ReplacedKind::Added => "added",
            ReplacedKind::Overwritten => "overwritten",
            ReplacedKind::Deleted => "deleted",
            _ => "damaged",
        }
    }
}

impl Serialize for Change<'_> {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Line<'a> {
            time: String,
            sync_id: String,
            peer: Option<&'a str>,
            collection: &'a str,
            state: &'a str,
            undone: bool,
            #[serde(flatten)]
            record: Fields<'a>,
        }
        let Self(change) = self;
        let value = change.old_value().map(|value| ("value", value));
        let record: Vec<_> = [("key", change.key())].into_iter().chain(value).collect();
        let line = Line {
            time: self.time(),
            sync_id: change.sync_id().to_string(),
            peer: change.peer(),
            collection: change.collection(),
            state: self.state(),
            undone: change.is_undone(),
            record: Fields(&record, Spelling::Plain),
        };
        line.serialize(to)
    }
}

impl fmt::Display for Change<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(change) = self;
        let (time, id, state) = (self.time(), change.sync_id(), self.state());
        let peer = escape::name(change.peer().unwrap_or("-"));
        let undone = if change.is_undone() { ", undone" } else { "" };
        let [key, value] = [change.key(), change.old_value().unwrap_or_default()].map(escape::text);
        write!(f, "{time}\t{id}\t{peer}\t{state}{undone}\t{key}\t{value}")?;
        if change.collection() != DEFAULT_SPACE {
            write!(f, "\t{}", escape::name(change.collection()))?;
        }
        Ok(())
    }
}

#[derive(Args, Debug, Serialize, Deserialize)]
#[command(group(ArgGroup::new("syncs").required(true).args(["sync", "since"])))]
pub(crate) struct Undo {
    #[command(flatten)]
    which: Which,
    /// Report what it would do, and change nothing
    #[arg(long)]
    pub(super) dry_run: bool,
    /// Name every key, and not only those that are left
    #[arg(long)]
    list: bool,
}

impl Undo {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let (replica, names_all) = (job.replica, self.list);
        let (syncs, bar) = (self.which.syncs(replica)?, job.progress.counter("undoing", "changes"));
        let counter = bar.clone();
        let undo = |findings: std::sync::mpsc::SyncSender<Finding>| {
            let options = UndoOptions::default().dry_run(self.dry_run);
            let options = options.on_change(move |change, outcome| {
                counter.inc(1);
                let state = match outcome {
                    UndoOutcome::Restored | UndoOutcome::Deleted if !names_all => return,
                    UndoOutcome::Restored => "restored",
                    UndoOutcome::Deleted => "deleted",
                    UndoOutcome::WrittenSince => "written_since",
                    _ => "unrestorable",
                };
                let _ = findings.send(Finding::new(change.collection(), change.key(), state));
            });
            replica.undo(syncs, &options)
        };
        let undone = events::watch(undo, |finding| bar.suspend(|| job.print(&finding)))??;
        bar.finish_and_clear();
        job.print(&Verdict {
            restored: undone.restored(),
            deleted: undone.deleted(),
            left: undone.left(),
            partial: undone.is_partial(),
            dry_run: self.dry_run,
        })?;
        Ok(Exit::success_if(undone.left() == 0 && !undone.is_partial()))
    }
}

#[derive(Serialize)]
struct Verdict {
    restored: u64,
    deleted: u64,
    left: u64,
    partial: bool,
    dry_run: bool,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [restore, delete] =
            if self.dry_run { ["would restore", "delete"] } else { ["restored", "deleted"] };
        let (restored, deleted) = (units::count(self.restored, "value"), self.deleted);
        write!(f, "{restore} {restored}, and {delete} {}", units::count(deleted, "added record"))?;
        if self.left > 0 {
            let left = units::count(self.left, "change");
            write!(f, "\n{left} left alone: `driftless replaced` has the old values")?;
        }
        if self.partial {
            write!(f, "\nsome changes may be missing, since they have expired or are damaged")?;
        }
        Ok(())
    }
}
