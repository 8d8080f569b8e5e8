//! A hundred peers call one server at the same moment.
//!
//! Each syncs a share of the partitions, both ways: a hundred whole copies would not fit in this
//! process.

use std::time::Instant;

use driftless::{Partition, Partitions, Replica, SyncOptions};
use driftless_benches::{Outcome, Scorecard, bytes, count, records, row, table, time};
use driftless_tests::{Engine, SAMPLES, Sample, import, in_memory};
use tokio::task::JoinSet;

use crate::child::Child;
use crate::server::{Memory, Order};

const PEERS: u8 = 100;
const PARTITIONS_EACH: u8 = 4;
const WRITES_EACH: usize = 1000;

/// That of one busy collection and one sync, although the server runs several at once.
const BOUND_MIB: u64 = 32 + 256;

#[derive(Clone)]
struct Peer {
    number: u8,
    replica: Replica,
    share: Partitions,
}

impl Peer {
    /// The shares overlap, so that peers also pull what others have just pushed.
    fn new(number: u8) -> Self {
        let first = number.wrapping_mul(PARTITIONS_EACH);
        let share = (0..PARTITIONS_EACH).map(|offset| Partition::new(first + offset)).collect();
        Self { number, replica: in_memory(), share }
    }

    fn write(&self, round: u64) -> Outcome {
        let samples = self.replica.collection(SAMPLES)?;
        let fresh = ((round + 1) << 40 | u64::from(self.number) << 32..).map(Sample::new);
        let own = fresh.filter(|sample| self.share.contains(samples.partition_of(sample.key)));
        import(&self.replica, own.take(WRITES_EACH));
        Ok(())
    }
}

pub(crate) async fn measure(scorecard: &mut Scorecard) -> Outcome {
    let mut server = Child::start(Engine::RocksDb, records()).await?;
    let peers: Vec<_> = (0..PEERS).map(Peer::new).collect();
    let title = format!("{PEERS} peers at once, and {} records on RocksDB", count(records()));
    table(&title, &["round", "records repaired", "time", "peak heap so far"]);
    let mut peak = 0;
    for (round, name) in (0..).zip(["the peers are new", "each has written more"]) {
        peers.iter().try_for_each(|peer| peer.write(round))?;
        let began = Instant::now();
        let repaired = sync_all(&peers, &server).await?;
        let elapsed = began.elapsed();
        peak = server.ask::<Memory>(Order::Memory).await?.heap_peak;
        row(&[&name, &count(repaired), &time(elapsed), &bytes(peak)]);
    }
    let expected = records() + 2 * u64::from(PEERS) * WRITES_EACH as u64;
    let held: u64 = server.ask(Order::Records).await?;
    scorecard.check("records on the server", count(expected), count(held), held == expected);

    let Memory { heap_at_rest, resident_peak, .. } = server.ask(Order::Memory).await?;
    println!("\nThe server's heap at rest: {}.", bytes(heap_at_rest));
    if let Some(resident) = resident_peak {
        println!("Its peak resident size, with RocksDB and the import: {}.", bytes(resident));
    }
    scorecard.check(
        format!("memory beyond the engine's, with {PEERS} peers"),
        format!("≤ {BOUND_MIB} MiB"),
        format!("{} MiB", peak.div_ceil(1 << 20)),
        peak <= BOUND_MIB << 20,
    );
    server.stop().await
}

/// Gives the records repaired.
async fn sync_all(peers: &[Peer], server: &Child) -> Outcome<u64> {
    let mut syncs = JoinSet::new();
    for Peer { replica, share, .. } in peers.iter().cloned() {
        let (address, connect) = (server.peer.clone(), server.connect.clone());
        let options = SyncOptions::default().partitions(share);
        syncs.spawn(async move { address.sync(&replica, &connect, &options).await });
    }
    let mut repaired = 0;
    for report in syncs.join_all().await {
        let report = report?;
        if !report.in_sync() {
            return Err("a sync left records behind".into());
        }
        repaired += report.repaired();
    }
    Ok(repaired)
}
