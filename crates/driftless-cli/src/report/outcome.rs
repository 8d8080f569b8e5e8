//! The last line of `diff` and `sync`: what differed, what it cost, and what is left to do.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use driftless::{LogIndex, Report, Side};
use serde::{Serialize, Serializer};

use crate::exit::Exit;
use crate::{escape, units};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Purpose {
    #[default]
    Diff,
    Sync,
    DryRun,
}

impl Purpose {
    pub(crate) fn verb(self) -> &'static str {
        match self {
            Self::Diff => "compare",
            Self::Sync | Self::DryRun => "sync",
        }
    }
}

/// Keys that differed, as found before any repair.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Counts {
    only_a: u64,
    only_b: u64,
    changed: u64,
}

impl Counts {
    /// `a_is` tells which of the library's two sides is A.
    pub(crate) fn new(a_is: Side, only_local: u64, only_peer: u64, changed: u64) -> Self {
        let (only_a, only_b) = orient(a_is, only_local, only_peer);
        Self { only_a, only_b, changed }
    }

    /// Adds a key that differs, by which sides have a value for it.
    pub(crate) fn count(&mut self, a_has: bool, b_has: bool) {
        match (a_has, b_has) {
            (true, true) => self.changed += 1,
            (true, false) => self.only_a += 1,
            (false, _) => self.only_b += 1,
        }
    }
}

/// Puts A's figure first.
fn orient(a_is: Side, local: u64, peer: u64) -> (u64, u64) {
    if a_is == Side::Local { (local, peer) } else { (peer, local) }
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [only_a, only_b, changed] = [self.only_a, self.only_b, self.changed].map(units::number);
        write!(f, "{only_a} only in A, {only_b} only in B, {changed} changed")
    }
}

#[derive(Debug, Serialize)]
struct Part {
    collection: String,
    #[serde(flatten)]
    counts: Counts,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Outcome {
    #[serde(skip)]
    purpose: Purpose,
    #[serde(skip)]
    can_be_undone: bool,
    in_sync: bool,
    exact: bool,
    strategy: String,
    #[serde(flatten)]
    counts: Counts,
    conflicts: u64,
    stale: u64,
    refused: u64,
    skipped_collections: u64,
    pushed: u64,
    pulled: u64,
    deleted_a: u64,
    deleted_b: u64,
    round_trips: u64,
    bytes_sent: u64,
    bytes_received: u64,
    discovery_bytes: u64,
    #[serde(rename = "millis", serialize_with = "millis")]
    elapsed: Duration,
    collections: Vec<Part>,
    /// Only for a sync that is no dry run.
    sync_id: Option<String>,
    /// Only for a snapshot, which may have none.
    #[serde(skip_serializing_if = "Option::is_none")]
    log_index: Option<Option<u64>>,
    /// Only with `--settle`: the keys that differed at first, and not in the same way later.
    #[serde(skip_serializing_if = "Option::is_none")]
    passing: Option<u64>,
}

fn millis<S: Serializer>(time: &Duration, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_u64(units::millis(*time))
}

impl Outcome {
    /// `a_is` tells which of the report's two sides is A.
    pub(crate) fn of_sync(report: &Report, a_is: Side, purpose: Purpose) -> Self {
        let (pushed, pulled) = orient(a_is, report.pushed(), report.pulled());
        let (bytes_sent, bytes_received) =
            orient(a_is, report.bytes_sent(), report.bytes_received());
        let (deleted_a, deleted_b) = match purpose {
            Purpose::Diff => (0, 0),
            _ => orient(a_is, report.deleted_local(), report.deleted_peer()),
        };
        let parts = report.collections().iter().map(|part| Part {
            collection: part.name().into(),
            counts: Counts::new(a_is, part.only_local(), part.only_peer(), part.changed()),
        });
        Self {
            purpose,
            in_sync: report.in_sync(),
            exact: true,
            strategy: report.strategy().to_string(),
            counts: Counts::new(a_is, report.only_local(), report.only_peer(), report.changed()),
            conflicts: report.conflicts(),
            stale: report.stale(),
            refused: report.refused(),
            skipped_collections: report.skipped_collections(),
            pushed,
            pulled,
            deleted_a,
            deleted_b,
            round_trips: report.round_trips(),
            bytes_sent,
            bytes_received,
            discovery_bytes: report.discovery_bytes(),
            elapsed: report.elapsed(),
            collections: parts.collect(),
            sync_id: (purpose == Purpose::Sync).then(|| report.sync_id().to_string()),
            can_be_undone: purpose == Purpose::Sync
                && report.is_kept()
                && report.repaired() + deleted_a + deleted_b > 0,
            log_index: report.is_of_snapshots().then(|| report.log_index().map(LogIndex::number)),
            passing: None,
        }
    }

    /// A diff in which no messages were exchanged.
    pub(crate) fn of_diff(
        strategy: String,
        counts: Counts,
        in_sync: bool,
        elapsed: Duration,
    ) -> Self {
        Self { in_sync, exact: true, strategy, counts, elapsed, ..Self::default() }
    }

    /// The same diff, found from a summary of so many bytes.
    pub(crate) fn with_summary(self, bytes: u64, exact: bool) -> Self {
        Self { exact, bytes_received: bytes, discovery_bytes: bytes, ..self }
    }

    /// The same diff, with only the differences that outlasted a wait, by collection.
    pub(crate) fn settled(
        self,
        parts: BTreeMap<String, Counts>,
        passing: Option<u64>,
        elapsed: Duration,
    ) -> Self {
        let sum = |count: fn(&Counts) -> u64| parts.values().map(count).sum();
        let counts = Counts {
            only_a: sum(|part| part.only_a),
            only_b: sum(|part| part.only_b),
            changed: sum(|part| part.changed),
        };
        let in_sync = parts.is_empty() && self.skipped_collections == 0;
        let collections =
            parts.into_iter().map(|(collection, counts)| Part { collection, counts }).collect();
        Self {
            in_sync,
            counts,
            conflicts: self.conflicts.min(counts.changed),
            collections,
            passing,
            elapsed,
            ..self
        }
    }

    pub(crate) fn differences(&self) -> u64 {
        self.counts.only_a + self.counts.only_b + self.counts.changed
    }

    pub(crate) fn skipped_collections(&self) -> u64 {
        self.skipped_collections
    }

    pub(crate) fn exit(&self) -> Exit {
        Exit::success_if(match self.purpose {
            Purpose::Diff => self.in_sync,
            Purpose::Sync | Purpose::DryRun => self.unsettled() == 0,
        })
    }

    /// What a sync was asked to repair and could not.
    fn unsettled(&self) -> u64 {
        self.conflicts + self.stale + self.refused + self.skipped_collections
    }

    fn verdict(&self) -> String {
        let counts = self.counts;
        let moved = format!(
            "{} to B and {} to A",
            units::count(self.pushed, "record"),
            units::number(self.pulled)
        );
        let deleted = |verb| match (self.deleted_a, self.deleted_b) {
            (0, 0) => String::new(),
            (a, b) => format!(
                "; {verb} {} from A and {} from B",
                units::count(a, "record"),
                units::number(b)
            ),
        };
        // "Not in sync" is said only with exit code 1.
        let state = match (self.in_sync, self.exit(), self.purpose) {
            (true, ..) => "in sync",
            (false, Exit::Success, Purpose::DryRun) => "differences remain",
            (false, Exit::Success, _) => "synced one way, so differences remain",
            (false, ..) => "not in sync",
        };
        match self.purpose {
            _ if self.in_sync && counts == Counts::default() && self.pushed + self.pulled == 0 => {
                "in sync: nothing differs".into()
            }
            Purpose::Diff => format!("{state}: {counts}"),
            Purpose::DryRun => {
                format!("{state}: {counts}{}; a dry run changes nothing", deleted("would delete"))
            }
            Purpose::Sync => {
                format!("{state}: found {counts}; moved {moved}{}", deleted("deleted"))
            }
        }
    }

    /// What is left to settle, and how.
    fn advice(&self) -> impl Iterator<Item = String> {
        let repairs = u64::from(self.purpose != Purpose::Diff);
        [
            (self.conflicts * repairs, "conflict", "left alone: settle with --prefer a or --prefer b"),
            (self.stale * repairs, "stale record", "held back, since a purged delete may cover them: settle with --stale keep or --stale drop, or finish filling a new replica"),
            (self.refused, "record", "refused, too large or damaged: check that neither side is served --read-only, and run `driftless verify` on both"),
            (self.skipped_collections, "collection", "skipped, since one side dropped it, does not serve it or does not track it: `driftless drop` it on the other, `driftless init` it again, or choose others with --collection"),
        ]
        .into_iter()
        .filter(|&(count, ..)| count > 0)
        .map(|(count, noun, advice)| format!("{} {advice}", units::count(count, noun)))
    }
}

pub(super) fn passing_line(passing: Option<u64>) -> Option<String> {
    let keys = units::count(passing.filter(|&keys| keys > 0)?, "key");
    Some(format!("left out {keys} whose difference passed or changed during the wait"))
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.collections.len() > 1 {
            for part in &self.collections {
                writeln!(f, "{}: {}", escape::name(&part.collection), part.counts)?;
            }
        }
        writeln!(f, "{}", self.verdict())?;
        if !self.exact {
            writeln!(f, "this result is approximate: the summary may miss some differences")?;
        }
        if let (Some(index), Purpose::Sync) = (self.log_index, self.purpose) {
            let at = index.map(|index| format!(" at log index {index}")).unwrap_or_default();
            writeln!(f, "installed the snapshot{at}")?;
        }
        if let Some(id) = self.sync_id.as_ref().filter(|_| self.can_be_undone) {
            writeln!(
                f,
                "`driftless undo DIR --sync {id}` takes it back, where --keep-replaced is set"
            )?;
        }
        self.advice()
            .chain(passing_line(self.passing))
            .try_for_each(|line| writeln!(f, "{line}"))?;
        write!(f, "strategy {}, {}", self.strategy, units::time(self.elapsed))?;
        if self.round_trips > 0 {
            write!(
                f,
                ", {}, {} sent and {} received, of which {} for discovery",
                units::count(self.round_trips, "round trip"),
                units::size(self.bytes_sent),
                units::size(self.bytes_received),
                units::size(self.discovery_bytes),
            )?;
        }
        Ok(())
    }
}
