//! One round: choose the order, then sync with each peer that is due.
//!
//! Peers that may be down are probed side by side, and join a round only once they have
//! answered, so one that hangs does not keep the others waiting round after round.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use driftless::limits::MAX_NAME_BYTES;
use driftless::{Profile, Replica};
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout_at};

use super::standing::Standing;
use super::{JobOptions, Schedule};
use crate::offload::SharedReplica;
use crate::{Error, Peer, Result, Stop, descriptors, telemetry};

/// How long a round waits for the probes that it began. Later answers join a later round.
const PROBE_WAIT: Duration = Duration::from_secs(5);

/// Each probe holds a thread and a connection. Peers beyond this go unranked.
const MAX_PROBES: usize = 32;

/// A probe takes up to eight descriptors, so this keeps all of them to a quarter of the limit.
const DESCRIPTORS_FOR_A_PROBE: usize = 32;

/// A peer's place in the list, and how many records it differs by.
type Probed = (usize, Result<u64>);

pub(super) struct Rounds<'a> {
    replica: &'a SharedReplica,
    peers: &'a [Peer],
    standings: &'a Mutex<Vec<Standing>>,
    options: &'a JobOptions,
    stop: &'a Stop,
    schedule: Schedule,
    probes: JoinSet<Probed>,
}

impl<'a> Rounds<'a> {
    pub(super) fn new(
        replica: &'a SharedReplica,
        peers: &'a [Peer],
        standings: &'a Mutex<Vec<Standing>>,
        options: &'a JobOptions,
        stop: &'a Stop,
    ) -> Self {
        let schedule = Schedule::new(options.interval);
        Self { replica, peers, standings, options, stop, schedule, probes: JoinSet::new() }
    }

    pub(super) async fn run(mut self) {
        while !self.stop.is_stopped() {
            for index in self.order().await {
                if !self.stop.is_stopped() {
                    self.sync(index).await;
                }
            }
            let _ = self.stop.unless(sleep(self.schedule.delay(0))).await;
        }
        while self.probes.join_next().await.is_some() {}
    }

    /// The peers of this round, the most different first.
    async fn order(&mut self) -> Vec<usize> {
        let now = Instant::now();
        let max_probes = descriptors::within_share(MAX_PROBES, DESCRIPTORS_FOR_A_PROBE);
        let (mut ranked, mut awaited) = (Vec::new(), Vec::new());
        for (index, standing) in self.standings.lock().iter_mut().enumerate() {
            if !standing.is_due(now) {
                continue;
            }
            if standing.worth_probing && self.peers.len() > 1 && self.probes.len() < max_probes {
                standing.being_probed = true;
                awaited.push(index);
                self.probes.spawn(self.probe(index));
            } else {
                ranked.push((index, 0));
            }
        }
        loop {
            let answer = match awaited.is_empty() {
                true => self.probes.try_join_next(),
                false => timeout_at((now + PROBE_WAIT).into(), self.probes.join_next())
                    .await
                    .unwrap_or_default(),
            };
            let Some(Ok((index, difference))) = answer else { break };
            awaited.retain(|&other| other != index);
            self.standings.lock()[index].being_probed = false;
            match difference {
                Ok(difference) => ranked.push((index, difference)),
                Err(error) => self.failed(index, &error),
            }
        }
        // Ties fall at random, so that a fleet with one list does not march through it in step.
        fastrand::shuffle(&mut ranked);
        ranked.sort_by_key(|&(_, difference)| Reverse(difference));
        ranked.into_iter().map(|(index, _)| index).collect()
    }

    fn probe(&self, index: usize) -> impl Future<Output = Probed> + use<> {
        let (replica, peer) = (self.replica.clone(), self.peers[index].clone());
        let options = self.options.clone();
        async move {
            let difference = replica.call(move |replica| difference(replica, &peer, &options));
            (index, difference.await.flatten())
        }
    }

    async fn sync(&self, index: usize) {
        let peer = self.peers[index].clone();
        let name = peer.to_string();
        let span = tracing::warn_span!("sync", %peer);
        let connect = self.options.connect.clone();
        let options =
            self.options.sync.clone().peer_name(&name[..name.floor_char_boundary(MAX_NAME_BYTES)]);
        let began = Instant::now();
        let synced = self.replica.call(move |replica| {
            let _entered = span.enter();
            let report = replica.sync(peer.connect(&connect)?.with_keep_alives(), &options)?;
            telemetry::synced(&report);
            Ok(report)
        });
        match synced.await.flatten() {
            Ok(report) => {
                let standing = &mut self.standings.lock()[index];
                if standing.failures > 0 {
                    tracing::info!(peer = %name, "the peer is back");
                }
                standing.synced(&report, began);
            }
            Err(error) => self.failed(index, &error),
        }
    }

    fn failed(&self, index: usize, error: &Error) {
        if self.stop.is_stopped() {
            return;
        }
        let now = Instant::now();
        let retry_in = self.standings.lock()[index].failed(&self.schedule, now) - now;
        telemetry::sync_failed();
        tracing::warn!(peer = %self.peers[index], "{error} (next try in {retry_in:.1?})");
    }
}

/// Fails only if the peer is out of reach. Whatever else is wrong, the sync is the one to judge.
fn difference(replica: &Replica, peer: &Peer, options: &JobOptions) -> Result<u64> {
    use driftless::Error::{HungUp, Io, TimedOut};
    let scope = options.sync.scope();
    let theirs = match Profile::fetch(peer.connect(&options.connect)?, scope) {
        Err(error @ (HungUp | Io(_) | TimedOut)) => return Err(error.into()),
        theirs => theirs,
    };
    let estimate = theirs.and_then(|theirs| replica.profile(scope)?.compare(&theirs));
    Ok(estimate.map_or(0, |estimate| estimate.difference()))
}
