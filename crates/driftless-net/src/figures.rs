//! Every figure that goes to the `metrics` facade, and the log line for each sync.
//! Dashboards depend on these names; docs/operating.md lists them.

use std::time::Duration;

use driftless::{Replica, Report, Served, Strategy, Verification};
use metrics::{Gauge, counter, gauge, histogram};

use crate::offload::SharedReplica;
use crate::{Error, Peer, Result, Stop};

/// How often figures that change by themselves are refreshed.
pub(crate) const REFRESH: Duration = Duration::from_secs(1);

/// Adds one to a gauge for as long as it lives.
pub(crate) struct Counted(Gauge);

impl Counted {
    pub(crate) fn connection() -> Self {
        Self::new(gauge!("driftless_connections"))
    }

    pub(crate) fn sync() -> Self {
        Self::new(gauge!("driftless_syncs_running"))
    }

    fn new(gauge: Gauge) -> Self {
        gauge.increment(1);
        Self(gauge)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.decrement(1);
    }
}

/// What the two roles' reports have in common.
struct Finished {
    strategy: Strategy,
    in_sync: bool,
    repaired: u64,
    sent: u64,
    received: u64,
    elapsed: Duration,
}

impl Finished {
    fn record(&self, role: &'static str) {
        let Self { strategy, in_sync, repaired, sent, received, elapsed } = *self;
        let outcome = if in_sync { "in_sync" } else { "differs" };
        count_sync(role, strategy.to_string(), outcome);
        counter!("driftless_records_repaired_total", "role" => role).increment(repaired);
        count_bytes(role, sent, received);
        histogram!("driftless_sync_seconds", "role" => role).record(elapsed);
        // Equal replicas are the rule, and would drown everything else.
        if repaired > 0 {
            tracing::info!(%strategy, in_sync, repaired, sent, received, ?elapsed, "synced");
        } else {
            tracing::debug!(%strategy, in_sync, repaired, sent, received, ?elapsed, "synced");
        }
    }
}

fn count_bytes(role: &'static str, sent: u64, received: u64) {
    counter!("driftless_sent_bytes_total", "role" => role).increment(sent);
    counter!("driftless_received_bytes_total", "role" => role).increment(received);
}

fn count_sync(role: &'static str, strategy: String, outcome: &'static str) {
    counter!("driftless_syncs_total", "role" => role, "strategy" => strategy, "outcome" => outcome)
        .increment(1);
}

pub(crate) fn served(result: &Result<Served>, elapsed: Duration) {
    match result {
        Ok(served) => {
            let (sent, received) = (served.bytes_sent(), served.bytes_received());
            let (in_sync, repaired) = (served.in_sync(), served.repaired());
            match served.strategy() {
                Some(strategy) => {
                    Finished { strategy, in_sync, repaired, sent, received, elapsed }.record("server")
                }
                None => count_bytes("server", sent, received),
            }
        }
        Err(Error::Stopped) => {}
        Err(_) => count_sync("server", "unknown".to_owned(), "failed"),
    }
}

pub(crate) fn synced(report: &Report) {
    Finished {
        strategy: report.strategy(),
        in_sync: report.in_sync(),
        repaired: report.repaired(),
        sent: report.bytes_sent(),
        received: report.bytes_received(),
        elapsed: report.elapsed(),
    }
    .record("job");
    let (conflicts, stale, refused) = (report.conflicts(), report.stale(), report.refused());
    for (kind, records) in [("conflict", conflicts), ("stale", stale), ("refused", refused)] {
        counter!("driftless_records_unsettled_total", "kind" => kind).increment(records);
    }
    if conflicts > 0 || stale > 0 || refused > 0 {
        tracing::warn!(conflicts, stale, refused, "records remain that a sync cannot settle alone");
    }
}

pub(crate) fn sync_failed() {
    count_sync("job", "unknown".to_owned(), "failed");
}

pub(crate) fn connection_failed(error: &Error) {
    let reason = match error {
        Error::Tls { .. } => "tls",
        Error::Stalled { .. } => "stalled",
        Error::Busy { .. } => "busy",
        Error::Io(_) | Error::Replica(driftless::Error::HungUp) => "cut",
        _ => "sync",
    };
    counter!("driftless_connections_failed_total", "reason" => reason).increment(1);
}

pub(crate) fn peer(peer: &Peer, since_equal: Duration, failures: u32) {
    gauge!("driftless_peer_seconds_since_equal", "peer" => peer.to_string()).set(since_equal);
    gauge!("driftless_peer_failures", "peer" => peer.to_string()).set(failures);
}

pub(crate) fn verified(verification: &Verification) {
    counter!("driftless_verify_rows_total").increment(verification.rows());
    counter!("driftless_verify_mismatches_total").increment(verification.mismatches());
}

pub(crate) fn verify_pass(unclean_collections: u32) {
    gauge!("driftless_verify_unclean_collections").set(unclean_collections);
    counter!("driftless_verify_passes_total").increment(1);
}

/// Keeps the replica's own figures fresh until `stop`.
pub(crate) async fn watch_replica(replica: &SharedReplica, stop: &Stop) {
    while let Ok(lag) = replica.call(Replica::lag).await {
        gauge!("driftless_indexer_lag_records").set(lag as f64);
        if stop.unless(tokio::time::sleep(REFRESH)).await.is_err() {
            break;
        }
    }
}
