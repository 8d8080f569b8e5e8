//! What an agent reports: to a callback, to the log, and to the `metrics` facade. Dashboards depend
//! on the metrics' names, which docs/raft.md lists.

use std::fmt;
use std::time::Duration;

use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};

use crate::check::{Check, Verdict};
use crate::error::Error;

/// Something that the leader has done or tried. `N` is the type of the nodes' ids.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event<'a, N> {
    /// A check has ended.
    Checked(&'a Check<N>),
    /// A check could not be made.
    CheckFailed(&'a Error),
    /// A node has taken a snapshot.
    Installed(&'a Transfer<N>),
    /// A node was to take a snapshot. It has its old state or, if only the answer was lost, the new.
    #[non_exhaustive]
    InstallFailed {
        /// The node.
        node: &'a N,
        /// Why it needed one.
        reason: Reason,
        /// What went wrong.
        error: &'a Error,
    },
}

/// Why a node needs a snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// The entries that it lacks have been purged from the log.
    Behind,
    /// A check has found that it differs.
    Diverged,
}

/// A snapshot that a node has taken.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transfer<N> {
    /// The node.
    pub node: N,
    /// The node whose snapshot it was.
    pub source: N,
    /// Why it needed one.
    pub reason: Reason,
    /// The index of the snapshot's last entry.
    pub log_index: u64,
    /// Whether a majority was found to hold the same as the source.
    pub is_confirmed: bool,
    /// The records that were written or deleted.
    pub records: u64,
    /// What the two said to each other to find and move those.
    pub bytes: u64,
    /// How long it took, with the check that chose the source.
    pub elapsed: Duration,
}

impl Reason {
    fn label(self) -> &'static str {
        match self {
            Self::Behind => "behind",
            Self::Diverged => "diverged",
        }
    }
}

impl<N: fmt::Display> fmt::Display for Transfer<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { node, source, log_index, records, bytes, .. } = self;
        let done = if self.reason == Reason::Behind { "caught up" } else { "mended" };
        let records = if *records == 1 { "1 record".into() } else { format!("{records} records") };
        write!(f, "{done} node {node} from node {source} at log index {log_index}: ")?;
        write!(f, "{records} in {bytes} bytes")?;
        if self.is_confirmed { Ok(()) } else { f.write_str(", which no majority has confirmed") }
    }
}

/// One line.
impl<N: fmt::Display> fmt::Display for Event<'_, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Checked(check) => check.fmt(f),
            Self::CheckFailed(error) => write!(f, "no check was made: {error}"),
            Self::Installed(transfer) => transfer.fmt(f),
            Self::InstallFailed { node, reason, error } => {
                let done = if *reason == Reason::Behind { "caught up" } else { "mended" };
                write!(f, "node {node} was not {done}: {error}")
            }
        }
    }
}

const CHECKS: &str = "driftless_raft_checks_total";
const CHECK_SECONDS: &str = "driftless_raft_check_seconds";
const DIFFERING: &str = "driftless_raft_nodes_differing";
const ABSENT: &str = "driftless_raft_nodes_absent";
const CONSISTENT_AT: &str = "driftless_raft_consistent_log_index";
const INSTALLS: &str = "driftless_raft_installs_total";
const INSTALLED_RECORDS: &str = "driftless_raft_installed_records_total";
const INSTALLED_BYTES: &str = "driftless_raft_installed_bytes_total";

/// Shows the counters at zero too: an alert on an increase would miss a series' first event.
pub(crate) fn describe_metrics() {
    describe_counter!(CHECKS, "Checks of the cluster that this node has led");
    describe_histogram!(CHECK_SECONDS, "How long checks took");
    describe_gauge!(DIFFERING, "Nodes that differed in the last check");
    describe_gauge!(ABSENT, "Nodes that gave no answer in the last check");
    describe_gauge!(CONSISTENT_AT, "The last log index at which all nodes were proved equal");
    describe_counter!(INSTALLS, "Snapshots that this node has had installed, or tried to");
    describe_counter!(INSTALLED_RECORDS, "Records that those snapshots changed");
    describe_counter!(INSTALLED_BYTES, "Bytes that those snapshots took");
    for verdict in ["consistent", "incomplete", "diverged", "disputed", "none"] {
        counter!(CHECKS, "verdict" => verdict).increment(0);
    }
    for reason in [Reason::Behind, Reason::Diverged].map(Reason::label) {
        for outcome in ["installed", "refused", "cut", "leader_changed", "no_quorum", "failed"] {
            counter!(INSTALLS, "reason" => reason, "outcome" => outcome).increment(0);
        }
    }
}

/// What a former leader last saw would otherwise keep an alert alive for ever.
pub(crate) fn forget_last_check() {
    [DIFFERING, ABSENT].into_iter().for_each(|name| gauge!(name).set(0));
}

impl<N: fmt::Display> Event<'_, N> {
    pub(crate) fn record(&self) {
        match self {
            Self::Checked(check) => {
                counter!(CHECKS, "verdict" => check.verdict.label()).increment(1);
                histogram!(CHECK_SECONDS).record(check.elapsed);
                gauge!(DIFFERING).set(check.differing().count() as f64);
                gauge!(ABSENT).set(check.absent().count() as f64);
                if check.verdict == Verdict::Consistent {
                    gauge!(CONSISTENT_AT).set(check.log_index as f64);
                }
            }
            Self::CheckFailed(_) => counter!(CHECKS, "verdict" => "none").increment(1),
            Self::Installed(Transfer { reason, records, bytes, .. }) => {
                let reason = reason.label();
                counter!(INSTALLS, "reason" => reason, "outcome" => "installed").increment(1);
                counter!(INSTALLED_RECORDS, "reason" => reason).increment(*records);
                counter!(INSTALLED_BYTES, "reason" => reason).increment(*bytes);
            }
            Self::InstallFailed { reason, error, .. } => {
                counter!(INSTALLS, "reason" => reason.label(), "outcome" => error.label())
                    .increment(1);
            }
        }
        match self {
            Self::Checked(Check { verdict: Verdict::Consistent, .. }) => tracing::debug!("{self}"),
            Self::Checked(Check { verdict: Verdict::Diverged | Verdict::Disputed, .. }) => {
                tracing::error!("{self}");
            }
            Self::Checked(_) | Self::Installed(Transfer { reason: Reason::Behind, .. }) => {
                tracing::info!("{self}");
            }
            _ => tracing::warn!("{self}"),
        }
    }
}
