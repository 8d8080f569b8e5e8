//! Three nodes of `raft_kv` in one process, on loopback: a snapshot beside a whole one under the
//! same openraft, and what a check each second costs the writers.

mod ours;
mod whole;

use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use driftless_benches::{
    Outcome, Scorecard, await_quiet, bytes, count, median, records, row, table, time,
};
use driftless_openraft::Verdict;
use openraft::async_runtime::WatchReceiver;
use openraft::errors::RaftError;
use openraft::storage::RaftStateMachine;
use raft_kv::{Changes, Kv, Setup};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

/// The node that falls behind. Node 1 leads.
const BEHIND: u64 = 3;
const ROUNDS: u64 = 5;
const CLIENTS: u64 = 64;
/// Seconds of load, of which every other has a check.
const SECONDS: u64 = 120;

/// What both kinds of cluster have.
struct Cluster<M: RaftStateMachine<Kv>> {
    rafts: Vec<openraft::Raft<Kv, M>>,
    wire: Arc<Wire>,
    /// How long each snapshot took, from openraft's call to its return.
    snapshots: UnboundedReceiver<Duration>,
}

#[derive(Default)]
struct Wire {
    is_cut: AtomicBool,
    bytes: AtomicU64,
}

fn setup(id: u64, dir: &std::path::Path, cluster: &[String]) -> Setup {
    let (dir, cluster) = (dir.join(id.to_string()), cluster.to_vec());
    Setup { id, dir, cluster, log_entries: 5000, misapply: None, options: Default::default() }
}

/// Keys of 16 bytes, and values of 100.
fn changes(keys: impl Iterator<Item = u64>, random: &mut fastrand::Rng) -> Changes {
    let mut value = || (0..100).map(|_| random.alphanumeric()).collect();
    Changes(keys.map(|key| (format!("key-{key:012}"), Some(value()))).collect())
}

#[tokio::main]
async fn main() -> Outcome<ExitCode> {
    let (mut scorecard, dirs) =
        (Scorecard::default(), [tempfile::tempdir()?, tempfile::tempdir()?]);
    let title = format!(
        "Catching up a node that lacks {} of {} records",
        count(records() / 1000),
        count(records())
    );
    table(&title, &["snapshot", "bytes", "time"]);
    let mut baseline = whole::start(dirs[0].path()).await?;
    let whole = baseline.measure("whole").await?;
    for raft in baseline.rafts {
        raft.shutdown().await?;
    }
    let (mut cluster, agent) = ours::start(dirs[1].path()).await?;
    let ours = cluster.measure("driftless").await?;
    let mut at_least = |what: &str, limit: f64, ratio: f64| {
        scorecard.check(what, format!("≥ {limit}×"), format!("{ratio:.0}×"), ratio >= limit);
    };
    at_least("fewer bytes than a whole snapshot", 200.0, whole.0 as f64 / ours.0 as f64);
    at_least("less time than a whole snapshot", 20.0, whole.1.div_duration_f64(ours.1));

    let (written, mut clients) = (Arc::new(AtomicU64::new(0)), JoinSet::new());
    for seed in 0..CLIENTS {
        let (raft, written) = (cluster.rafts[0].clone(), Arc::clone(&written));
        clients.spawn(async move {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut next = || changes([random.u64(..records())].into_iter(), &mut random);
            loop {
                match raft.client_write(next()).await {
                    Ok(_) => _ = written.fetch_add(1, SeqCst),
                    Err(RaftError::APIError(_)) => sleep(Duration::from_millis(1)).await,
                    Err(RaftError::Fatal(_)) => return,
                }
            }
        });
    }
    sleep(Duration::from_secs(5)).await;
    let (mut totals, mut checks) = ([(0, Duration::ZERO); 2], Vec::new());
    for second in 0..SECONDS {
        // In the order 0 1 1 0, which cancels a steady drift.
        let has_check = matches!(second % 4, 1 | 2);
        let (began, before) = (Instant::now(), written.load(SeqCst));
        if has_check {
            let check = agent.check().await?;
            assert_eq!(check.verdict, Verdict::Consistent, "{check}");
            checks.push(check.elapsed);
        }
        sleep_until(began + Duration::from_secs(1)).await;
        let total = &mut totals[usize::from(has_check)];
        *total = (total.0 + written.load(SeqCst) - before, total.1 + began.elapsed());
    }
    assert!(clients.try_join_next().is_none(), "a client's write has failed");
    let [without, with] = totals.map(|(writes, spent)| writes as f64 / spent.as_secs_f64());
    table(
        "Writes a second, from 64 clients",
        &["without checks", "with one each second", "a check takes"],
    );
    row(&[&count(without as u64), &count(with as u64), &time(median(checks))]);
    let cost = 100.0 * (1.0 - with / without);
    scorecard.check(
        "writes that a check each second costs",
        "≤ 5%",
        format!("{cost:.1}%"),
        cost <= 5.0,
    );
    for raft in cluster.rafts {
        raft.shutdown().await?;
    }
    Ok(scorecard.conclude())
}

impl<M: RaftStateMachine<Kv>> Cluster<M> {
    /// Fills it, and gives the median bytes and time of catching up one node.
    async fn measure(&mut self, name: &str) -> Outcome<(u64, Duration)> {
        let (leader, mut random) = (self.rafts[0].clone(), fastrand::Rng::with_seed(1));
        self.rafts[1..].iter().for_each(|raft| raft.runtime_config().elect(false));
        leader.wait(None).current_leader(1, "node 1 leads").await?;
        for first in (0..records()).step_by(1000) {
            self.write(changes(first..records().min(first + 1000), &mut random)).await?;
        }
        let mut rounds = Vec::new();
        for round in 0..ROUNDS {
            self.await_level().await?;
            self.wire.is_cut.store(true, SeqCst);
            let last = self.write(changes((round..records()).step_by(1000), &mut random)).await?;
            leader.trigger().snapshot().await?;
            leader.wait(None).snapshot(last, "the log may go").await?;
            leader.trigger().purge_log(last.index()).await?;
            leader.wait(None).purged(Some(last), "the log has gone").await?;
            tokio::task::spawn_blocking(await_quiet).await?;
            self.wire.bytes.store(0, SeqCst);
            self.wire.is_cut.store(false, SeqCst);
            let spent = self.snapshots.recv().await.ok_or("no snapshot was sent")?;
            rounds.push((self.wire.bytes.load(SeqCst), spent));
        }
        self.await_level().await?;
        let typical =
            (median(rounds.iter().map(|one| one.0)), median(rounds.iter().map(|one| one.1)));
        row(&[&name, &bytes(typical.0), &time(typical.1)]);
        Ok(typical)
    }

    async fn write(&self, changes: Changes) -> Outcome<openraft::alias::LogIdOf<Kv>> {
        loop {
            match self.rafts[0].client_write(changes.clone()).await {
                // It has heard from no quorum lately, as at its start.
                Err(RaftError::APIError(_)) => sleep(Duration::from_millis(10)).await,
                written => return Ok(written?.log_id),
            }
        }
    }

    async fn await_level(&self) -> Outcome {
        let last = self.rafts[0].metrics().borrow_watched().last_log_index;
        for raft in &self.rafts {
            raft.wait(None).applied_index_at_least(last, "it is level").await?;
        }
        Ok(())
    }
}
