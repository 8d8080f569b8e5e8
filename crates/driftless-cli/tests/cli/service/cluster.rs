//! Five servers that take writes while they are killed and their connections are cut.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::thread;

use super::daemon::Daemon;
use super::proxy::Proxy;
use crate::support::{ENGINES, Sandbox, eventually, jsonl};

const NODES: usize = 5;
const KILLS: usize = 10;
const CUTS: u32 = 20;

struct Cluster {
    here: Sandbox,
    proxies: [Proxy; NODES],
    /// Held by a write, which opens the directory itself if its server is dead, and by a start.
    directories: [Mutex<()>; NODES],
    batches: AtomicU32,
    is_calm: AtomicBool,
}

impl Cluster {
    fn start(&self, node: usize) -> Daemon {
        let others = (0..NODES).filter(|&other| other != node);
        let peers: String =
            others.map(|other| format!(" --peer {}", self.proxies[other].peer())).collect();
        let _directory = self.directories[node].lock().unwrap();
        let flags = format!("db{node} --tls certs/db{node} --every 150ms{peers}");
        let daemon = Daemon::serve(&self.here, &flags);
        self.proxies[node].link().target = Some(daemon.address());
        daemon
    }

    /// Puts and deletes the same keys on any node, one batch after another, so that the last
    /// write to each key is known. Gives what every node must end with.
    fn write(&self) -> Vec<String> {
        let (mut model, mut random) = (BTreeMap::new(), fastrand::Rng::with_seed(7));
        while !self.is_calm.load(SeqCst) {
            let (batch, node) = (self.batches.load(SeqCst), random.usize(..NODES));
            let mut records = Vec::new();
            for _ in 0..40 {
                let key = format!("key{:03}", random.u32(..600));
                if random.u8(..4) == 0 {
                    model.remove(&key);
                    records.push(key);
                } else {
                    records.push(format!("{key}={batch} {}", "x".repeat(random.usize(..300))));
                    model.insert(key, records[records.len() - 1].clone());
                }
            }
            // A write that met a kill says so, and is made again.
            eventually("a write is taken", || {
                let _directory = self.directories[node].lock().unwrap();
                let run = self.here.feed(&format!("import db{node} -"), jsonl(&records));
                let (is_taken, error) = (run.output.status.success(), run.stderr());
                assert!(
                    is_taken || error.contains("stopped") || error.contains("locked"),
                    "{error}"
                );
                is_taken
            });
            self.batches.fetch_add(1, SeqCst);
        }
        model.into_values().collect()
    }

    fn await_writes(&self) {
        let before = self.batches.load(SeqCst);
        eventually("more is written", || self.batches.load(SeqCst) >= before + 3);
    }

    fn torment(&self, daemons: &mut [Option<Daemon>]) {
        self.proxies.iter().for_each(|proxy| proxy.link().is_flaky = true);
        for node in (0..KILLS).map(|kill| kill * 2 % NODES) {
            self.await_writes();
            self.proxies[node].link().target = None;
            daemons[node] = None;
            self.await_writes();
            daemons[node] = Some(self.start(node));
        }
        let cuts = || self.proxies.iter().map(|proxy| proxy.link().cuts).sum::<u32>();
        eventually("enough connections were cut", || cuts() >= CUTS);
        self.proxies.iter().for_each(|proxy| proxy.link().is_flaky = false);
    }
}

/// Ends the writes, even if the test fails meanwhile.
pub(super) struct Calm<'a>(pub(super) &'a AtomicBool);

impl Drop for Calm<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn five_servers_on_mixed_engines_converge_over_tls_after_kills_and_cuts() {
    let cluster = Cluster {
        here: Sandbox::new(),
        proxies: std::array::from_fn(|node| Proxy::new(node as u64)),
        directories: Default::default(),
        batches: AtomicU32::new(0),
        is_calm: AtomicBool::new(false),
    };
    let here = &cluster.here;
    for node in 0..NODES {
        here.ok(&format!("keygen certs db{node}"));
        here.ok(&format!("init db{node} --engine {}", ENGINES[node % ENGINES.len()]));
    }
    let mut daemons: Vec<_> = (0..NODES).map(|node| Some(cluster.start(node))).collect();
    let expected = thread::scope(|scope| {
        let writer = scope.spawn(|| cluster.write());
        let calm = Calm(&cluster.is_calm);
        cluster.torment(&mut daemons);
        drop(calm);
        writer.join().unwrap()
    });

    let root = |node| here.ok(&format!("status db{node} --json")).last()["root"].clone();
    eventually("all roots are equal", || (1..NODES).all(|node| root(node) == root(0)));
    for (node, daemon) in daemons.into_iter().flatten().enumerate() {
        daemon.stop_by(here, "TERM");
        assert!(here.records(&format!("db{node}")) == expected, "db{node} holds other records");
        here.ok(&format!("verify db{node}"));
    }
}
