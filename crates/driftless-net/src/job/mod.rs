//! The periodic job: round after round, one sync at a time.

mod options;
mod rounds;
mod schedule;
mod standing;

use std::collections::HashSet;
use std::time::Instant;

use driftless::Replica;
use parking_lot::Mutex;
use tokio::time::sleep;

pub use self::options::JobOptions;
use self::rounds::Rounds;
pub use self::schedule::Schedule;
use self::standing::Standing;
use crate::offload::SharedReplica;
use crate::{Peer, Stop, telemetry};

/// Keeps a replica in sync with a list of peers.
///
/// Each round syncs with every peer once, so none is starved, and with one at a
/// time, the most different first. A peer that fails is left out of rounds for a
/// time that doubles with each failure: see [`Schedule`].
///
/// Ranking costs a profile of up to 16 kB, so only peers that are new, that have
/// been away, or whose last sync cost more than that are ranked. The others
/// follow them, and equal ones cost a few hundred bytes a round.
///
/// The [crate's example](crate) runs one beside a server.
#[derive(Debug)]
#[must_use]
pub struct Job {
    replica: SharedReplica,
    peers: Vec<Peer>,
    options: JobOptions,
}

impl Job {
    /// A job for `peers`. One that is given twice counts once.
    pub fn new(
        replica: Replica,
        peers: impl IntoIterator<Item = Peer>,
        options: JobOptions,
    ) -> Self {
        let mut seen = HashSet::new();
        let peers = peers.into_iter().filter(|peer| seen.insert(peer.clone())).collect();
        Self { replica: SharedReplica::new(replica), peers, options }
    }

    /// Begins a round at once, and goes on until `stop`, which cuts a sync that is
    /// under way. Failures are logged and tried again.
    pub async fn run(self, stop: Stop) {
        let Self { replica, peers, mut options } = self;
        telemetry::start_job();
        let (stop, _guard) = stop.scoped();
        options.connect = options.connect.stop(stop.clone());
        let standings = Mutex::new(vec![Standing::new(Instant::now()); peers.len()]);

        // Apart from the rounds, so that the metrics age even while a sync hangs.
        let publish = async {
            loop {
                for (peer, standing) in peers.iter().zip(standings.lock().iter()) {
                    telemetry::peer(peer, standing.equal_at.elapsed(), standing.failures);
                }
                sleep(telemetry::REFRESH).await;
            }
        };
        let rounds = Rounds::new(&replica, &peers, &standings, &options, &stop);
        let _ = tokio::join!(
            rounds.run(),
            stop.unless(publish),
            telemetry::watch_replica(&replica, &stop),
            options.connect.security.watch(&stop)
        );
        replica.release().await;
    }
}
