//! Recounts the data slowly and for ever, so that rot, and writes that went around
//! driftless, are found without anyone asking.

use std::num::NonZeroU64;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use driftless::{Collection, Remedy, Replica, VerifyOptions};
use parking_lot::Mutex;

use crate::offload::SharedReplica;
use crate::pace::Pace;
use crate::{Result, Schedule, Stop, telemetry};

/// The longest sleep between two looks at the stop.
const NAP: Duration = Duration::from_millis(50);

/// How many rows of a collection one pass names in the log. All are counted.
const ROWS_LOGGED: u32 = 20;

/// Verifies every collection in turn, at a limited rate, pass after pass.
/// What it finds goes to the log and the metrics.
///
/// ```no_run
/// # async fn host(replica: driftless::Replica, stop: driftless_net::Stop) {
/// // Quarantines each row that has rotted, so that the next sync restores it from a peer.
/// let verify = driftless_net::RollingVerify::new(replica).remedy(driftless::Remedy::Refetch);
/// verify.max_rate(50_000).run(stop).await;
/// # }
/// ```
#[derive(Debug)]
#[must_use]
pub struct RollingVerify {
    replica: SharedReplica,
    rate: Option<NonZeroU64>,
    pause: Duration,
    remedy: Remedy,
}

impl RollingVerify {
    /// Reads 10,000 rows a second, rests an hour between passes, and changes no record.
    pub fn new(replica: Replica) -> Self {
        Self {
            replica: SharedReplica::new(replica),
            rate: NonZeroU64::new(10_000),
            pause: Duration::from_secs(3600),
            remedy: Remedy::None,
        }
    }

    /// The most rows to read in a second. Zero is no limit.
    pub fn max_rate(mut self, rows_per_second: u64) -> Self {
        self.rate = NonZeroU64::new(rows_per_second);
        self
    }

    /// The rest between two passes, before jitter.
    pub fn pause(mut self, pause: Duration) -> Self {
        self.pause = pause;
        self
    }

    /// What to do with a row that does not match its fingerprint.
    pub fn remedy(mut self, remedy: Remedy) -> Self {
        self.remedy = remedy;
        self
    }

    /// Begins a pass at once, and goes on until `stop`.
    pub async fn run(self, stop: Stop) {
        telemetry::start_verify();
        let (stop, _guard) = stop.scoped();
        let schedule = Schedule::new(self.pause);
        loop {
            let pass = Pass { rate: self.rate, remedy: self.remedy, stop: stop.clone() };
            match self.replica.call(move |replica| pass.run(replica)).await.flatten() {
                _ if stop.is_stopped() => break,
                Ok(unclean) => telemetry::verify_pass(unclean),
                Err(error) => tracing::error!("cannot verify: {error}"),
            }
            if stop.unless(tokio::time::sleep(schedule.delay(0))).await.is_err() {
                break;
            }
        }
        self.replica.release().await;
    }
}

struct Pass {
    rate: Option<NonZeroU64>,
    remedy: Remedy,
    stop: Stop,
}

impl Pass {
    /// Returns how many collections were not found clean.
    fn run(&self, replica: &Replica) -> Result<u32> {
        let mut collections = replica.collections()?;
        // A server that restarts often must not check the same few every time.
        fastrand::shuffle(&mut collections);
        // These cannot sync until they have been verified.
        collections.sort_by_cached_key(|c| !c.status().is_ok_and(|status| status.needs_verify()));
        let mut unclean = 0;
        for collection in collections.iter().take_while(|_| !self.stop.is_stopped()) {
            unclean += u32::from(!self.passes(collection));
        }
        Ok(unclean)
    }

    fn passes(&self, collection: &Collection) -> bool {
        use driftless::Error::{Adopting, Cancelled, UnknownCollection};
        let _span = tracing::warn_span!("verify", collection = ?collection.name()).entered();
        match collection.verify(&self.options()) {
            Ok(found) => {
                telemetry::verified(&found);
                let (rows, mismatches) = (found.rows(), found.mismatches());
                if found.is_clean() {
                    tracing::debug!(rows, "the digests match the data");
                } else {
                    let remedy = self.remedy;
                    tracing::error!(
                        rows,
                        mismatches,
                        ?remedy,
                        "the digests did not match the data"
                    );
                }
                found.is_clean()
            }
            Err(Adopting { .. } | Cancelled | UnknownCollection { .. }) => true,
            Err(error) => {
                tracing::error!("cannot verify: {error}");
                false
            }
        }
    }

    fn options(&self) -> VerifyOptions {
        let stop = self.stop.clone();
        let progress = Mutex::new((0, self.rate.map(|rate| Pace::new(rate, Instant::now()))));
        let logged = Mutex::new(0..ROWS_LOGGED);
        VerifyOptions::default()
            .remedy(self.remedy)
            .on_mismatch(move |row| {
                if logged.lock().next().is_some() {
                    let key = row.key().get(..100).unwrap_or(row.key()).escape_ascii();
                    let kind = row.kind();
                    tracing::warn!(?kind, "the row \"{key}\" does not match its fingerprint");
                }
            })
            .on_progress(move |rows| {
                let (seen, pace) = &mut *progress.lock();
                let fresh = rows.saturating_sub(std::mem::replace(seen, rows));
                let rest = pace.as_mut().map(|pace| pace.spend(fresh, Instant::now()));
                sleep(rest.unwrap_or_default(), &stop)
            })
    }
}

fn sleep(rest: Duration, stop: &Stop) -> ControlFlow<()> {
    let began = Instant::now();
    while !stop.is_stopped() {
        match rest.saturating_sub(began.elapsed()) {
            Duration::ZERO => return ControlFlow::Continue(()),
            left => std::thread::sleep(left.min(NAP)),
        }
    }
    ControlFlow::Break(())
}
