//! Every figure that goes to the `metrics` facade, and the log line for each sync.
//! Dashboards depend on these names; docs/operating.md lists them.

use std::time::{Duration, SystemTime};

use driftless::{Replica, Report, Served, Strategy, Verification};
use metrics::{
    Counter, Gauge, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
};

use crate::offload::SharedReplica;
use crate::{Error, Peer, Result, Stop};

/// How often metrics that change by themselves are refreshed.
pub(crate) const REFRESH: Duration = Duration::from_secs(1);

const FAILURE_REASONS: [&str; 5] = ["tls", "stalled", "busy", "cut", "sync"];

// Each `start_*` describes a part's metrics, and shows its counters at zero: an alert on an
// increase would miss the first event of a series that began with it.

pub(crate) fn start_server() {
    start_syncs("server");
    describe_gauge!("driftless_connections", "Open connections from peers");
    describe_gauge!("driftless_syncs_running", "Requests of peers that are being answered");
    describe_counter!("driftless_connections_failed_total", "Connections that ended in an error");
    for reason in FAILURE_REASONS {
        counter!("driftless_connections_failed_total", "reason" => reason).increment(0);
    }
}

pub(crate) fn start_job() {
    start_syncs("job");
    describe_gauge!("driftless_peer_seconds_since_equal", "Time since a peer was proved equal");
    describe_gauge!("driftless_peer_failures", "Failed syncs in a row with a peer");
    describe_counter!("driftless_records_unsettled_total", "Records that syncs could not settle");
    count_unsettled(0, 0, 0);
}

pub(crate) fn start_verify() {
    describe_gauge!(
        "driftless_verify_unclean_collections",
        "Collections that failed the last pass"
    );
    for (name, help) in [
        ("driftless_verify_rows_total", "Rows that the rolling verify has checked"),
        ("driftless_verify_mismatches_total", "Rows that did not match their fingerprints"),
        ("driftless_verify_passes_total", "Finished passes over all collections"),
    ] {
        describe_counter!(name, help);
        counter!(name).increment(0);
    }
}

pub(crate) fn start_tls() {
    describe_gauge!("driftless_tls_expiry_seconds", "Time until the certificate in use expires");
    describe_gauge!("driftless_tls_unusable_files", "TLS files whose earlier content is in use");
}

fn start_syncs(role: &'static str) {
    describe_counter!("driftless_syncs_total", "Finished and failed syncs");
    describe_counter!("driftless_records_repaired_total", "Records that syncs changed");
    describe_counter!("driftless_sent_bytes_total", "Bytes that finished requests sent");
    describe_counter!("driftless_received_bytes_total", "Bytes that finished requests received");
    describe_histogram!("driftless_sync_seconds", "How long finished syncs took");
    describe_gauge!("driftless_indexer_lag_records", "Writes that the digests have yet to take in");
    count_bytes(role, 0, 0);
    count_failures(role, 0);
    counter!("driftless_records_repaired_total", "role" => role).increment(0);
}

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
        syncs(role, strategy.to_string(), outcome).increment(1);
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

fn syncs(role: &'static str, strategy: String, outcome: &'static str) -> Counter {
    counter!("driftless_syncs_total", "role" => role, "strategy" => strategy, "outcome" => outcome)
}

fn count_failures(role: &'static str, failures: u64) {
    syncs(role, "unknown".to_owned(), "failed").increment(failures);
}

fn count_unsettled(conflicts: u64, stale: u64, refused: u64) {
    for (kind, records) in [("conflict", conflicts), ("stale", stale), ("refused", refused)] {
        counter!("driftless_records_unsettled_total", "kind" => kind).increment(records);
    }
}

pub(crate) fn served(result: &Result<Served>, elapsed: Duration) {
    match result {
        Ok(served) => {
            let (sent, received) = (served.bytes_sent(), served.bytes_received());
            let (in_sync, repaired) = (served.in_sync(), served.repaired());
            match served.strategy() {
                Some(strategy) => Finished { strategy, in_sync, repaired, sent, received, elapsed }
                    .record("server"),
                None => count_bytes("server", sent, received),
            }
        }
        Err(Error::Stopped) => {}
        Err(_) => count_failures("server", 1),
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
    count_unsettled(conflicts, stale, refused);
    if conflicts > 0 || stale > 0 || refused > 0 {
        tracing::warn!(conflicts, stale, refused, "records remain that a sync cannot settle alone");
    }
}

pub(crate) fn sync_failed() {
    count_failures("job", 1);
}

pub(crate) fn connection_failed(error: &Error) {
    let reason = match error {
        Error::Tls { .. } => "tls",
        Error::Stalled { .. } => "stalled",
        Error::Refused { .. } => "busy",
        Error::Io(_) | Error::Replica(driftless::Error::HungUp) => "cut",
        _ => "sync",
    };
    counter!("driftless_connections_failed_total", "reason" => reason).increment(1);
}

pub(crate) fn peer(peer: &Peer, since_equal: Duration, failures: u32) {
    gauge!("driftless_peer_seconds_since_equal", "peer" => peer.to_string()).set(since_equal);
    gauge!("driftless_peer_failures", "peer" => peer.to_string()).set(failures);
}

pub(crate) fn tls(expiry: SystemTime, unusable_files: usize) {
    let left = match expiry.duration_since(SystemTime::now()) {
        Ok(left) => left.as_secs_f64(),
        Err(past) => -past.duration().as_secs_f64(),
    };
    gauge!("driftless_tls_expiry_seconds").set(left.floor());
    gauge!("driftless_tls_unusable_files").set(unusable_files as f64);
}

pub(crate) fn verified(verification: &Verification) {
    counter!("driftless_verify_rows_total").increment(verification.rows());
    counter!("driftless_verify_mismatches_total").increment(verification.mismatches());
}

pub(crate) fn verify_pass(unclean_collections: u32) {
    gauge!("driftless_verify_unclean_collections").set(unclean_collections);
    counter!("driftless_verify_passes_total").increment(1);
}

/// Keeps the replica's own metrics fresh until `stop`, and frees what it has kept for long enough.
pub(crate) async fn watch_replica(replica: &SharedReplica, stop: &Stop) {
    let tend = |replica: &Replica| {
        // A failure of the engine shows in every other call too.
        let _ = replica.reclaim_replaced();
        replica.lag()
    };
    while let Ok(lag) = replica.call(tend).await {
        gauge!("driftless_indexer_lag_records").set(lag as f64);
        if stop.unless(tokio::time::sleep(REFRESH)).await.is_err() {
            break;
        }
    }
}
