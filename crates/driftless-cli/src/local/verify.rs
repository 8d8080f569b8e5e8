//! `verify`, which recounts the digests from the data and names each row that disagrees.

use std::fmt;
use std::ops::ControlFlow;

use anyhow::Result;
use clap::Args;
use driftless::{Collection, MismatchKind, Remedy, VerifyOptions};
use serde::{Deserialize, Serialize};

use super::Job;
use crate::exit::Exit;
use crate::finding::Finding;
use crate::{escape, events, scope, units};

#[derive(Args, Debug, Serialize, Deserialize)]
pub(crate) struct Verify {
    /// Take each changed row as a new write, which then spreads to peers
    #[arg(long, conflicts_with = "refetch")]
    repair: bool,
    /// Quarantine each changed row, so that the next sync restores it from a peer
    #[arg(long)]
    refetch: bool,
    #[command(flatten)]
    collections: scope::Many,
}

impl Verify {
    pub(super) fn run(&self, job: &mut Job<'_>) -> Result<Exit> {
        let mut clean = true;
        for collection in self.collections.open(job.replica)? {
            clean &= self.verify(&collection, job)?;
        }
        Ok(Exit::success_if(clean))
    }

    fn verify(&self, collection: &Collection, job: &mut Job<'_>) -> Result<bool> {
        let remedy = match (self.repair, self.refetch) {
            (true, _) => Remedy::Repair,
            (_, true) => Remedy::Refetch,
            _ => Remedy::None,
        };
        let task = format!("verifying {}", escape::name(collection.name()));
        let bar = job.progress.counter(task, "rows");
        let (counter, name) = (bar.clone(), collection.name().to_owned());
        let found = events::watch(
            |findings| {
                let options = VerifyOptions::default()
                    .remedy(remedy)
                    .on_progress(move |rows| {
                        counter.set_position(rows);
                        ControlFlow::Continue(())
                    })
                    .on_mismatch(move |row| {
                        let _ = findings.send(Finding::new(&name, row.key(), state(row.kind())));
                    });
                collection.verify(&options)
            },
            |finding| {
                bar.suspend(|| {
                    job.print(&finding)?;
                    if job.style.terminal { job.output.flush() } else { Ok(()) }
                })
            },
        )??;
        bar.finish_and_clear();
        job.confirm(&Verdict {
            collection: collection.name(),
            clean: found.is_clean(),
            rows: found.rows(),
            mismatches: found.mismatches(),
            digests_match: found.digests_match(),
            remedy,
            is_followed: job.replica.following().is_some(),
        })?;
        Ok(found.is_clean())
    }
}

fn state(kind: MismatchKind) -> &'static str {
    match kind {
        MismatchKind::Missing => "missing",
        MismatchKind::Untracked => "untracked",
        MismatchKind::Quarantined => "quarantined",
        _ => "changed",
    }
}

#[derive(Serialize)]
struct Verdict<'a> {
    collection: &'a str,
    clean: bool,
    rows: u64,
    mismatches: u64,
    digests_match: bool,
    #[serde(skip)]
    remedy: Remedy,
    #[serde(skip)]
    is_followed: bool,
}

impl fmt::Display for Verdict<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}: checked {}; ",
            escape::name(self.collection),
            units::count(self.rows, "row")
        )?;
        let rows = units::count(self.mismatches, "row");
        match (self.mismatches, self.remedy) {
            _ if self.clean => write!(f, "the digests match the data"),
            (1.., _) if self.is_followed => {
                write!(f, "{rows} had changed with no sign in the log, and the digests are mended")
            }
            (0, Remedy::None) if !self.is_followed => {
                write!(f, "the digests are damaged: --repair rebuilds them")
            }
            (0, _) => write!(f, "the digests were damaged, and are rebuilt"),
            (_, Remedy::Repair) => write!(f, "{rows} disagreed, now taken as new writes"),
            (_, Remedy::Refetch) => {
                write!(f, "{rows} disagreed, now quarantined: sync with a healthy peer")
            }
            _ => write!(
                f,
                "{rows} disagreed: --repair takes them as new writes, and --refetch restores them from a peer"
            ),
        }
    }
}
