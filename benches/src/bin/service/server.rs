//! The child: a host with a server, which obeys a line of JSON and answers with one.

use std::io::stdin;
use std::path::Path;
use std::time::Duration;

use driftless::Replica;
use driftless_benches::{Outcome, await_quiet};
use driftless_net::{Security, Server, ServerOptions, Stop, Tls};
use driftless_tests::{Database, Engine, SAMPLES, Sample, import};
use serde::{Deserialize, Serialize};

use crate::{HEAP, writer};

pub(crate) const NAME: &str = "localhost";

#[derive(Serialize, Deserialize)]
pub(crate) enum Order {
    /// Imports so many samples, and starts a new [`Memory`] reading.
    Fill(u64),
    Memory,
    Records,
    /// Writes for so long, and answers with [`Latencies`](writer::Latencies).
    Write(Duration),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Memory {
    /// Rust's heap, which holds nothing of RocksDB's.
    pub(crate) heap_at_rest: u64,
    pub(crate) heap_peak: u64,
    /// The whole process since it began, where the system tells.
    pub(crate) resident_peak: Option<u64>,
}

pub(crate) fn security(certificates: &Path) -> Outcome<Security> {
    let own = |kind| certificates.join(format!("{NAME}.{kind}"));
    Ok(Security::Tls(Tls::load(certificates.join("ca.pem"), own("pem"), own("key"))?))
}

pub(crate) async fn run(engine: &str, certificates: &Path) -> Outcome {
    let engine = Engine::ON_DISK.iter().find(|known| format!("{known:?}") == engine);
    let database = Database::new(*engine.ok_or("this benchmark takes no arguments")?);
    let replica = database.open();
    let options = ServerOptions::default().security(security(certificates)?);
    let server = Server::bind(replica.clone(), "127.0.0.1:0", options).await?;
    answer(server.local_addr())?;

    let stop = Stop::new();
    let serving = tokio::spawn(server.run(stop.clone()));
    let obeyed = tokio::task::spawn_blocking(move || obey(&replica)).await;
    stop.stop();
    serving.await?;
    obeyed?
}

fn obey(replica: &Replica) -> Outcome {
    let samples = replica.collection(SAMPLES)?;
    let mut heap_at_rest = 0;
    for line in stdin().lines() {
        match serde_json::from_str(&line?)? {
            Order::Fill(records) => {
                import(replica, (0..records).map(Sample::new));
                samples.status()?;
                await_quiet();
                HEAP.reset_peak_usage();
                heap_at_rest = HEAP.current_usage() as u64;
                answer(())?;
            }
            Order::Memory => {
                let heap_peak = HEAP.peak_usage() as u64;
                answer(Memory { heap_at_rest, heap_peak, resident_peak: resident_peak() })?;
            }
            Order::Records => answer(samples.status()?.records())?,
            Order::Write(duration) => answer(writer::write(&samples, duration)?)?,
        }
    }
    Ok(())
}

fn answer(value: impl Serialize) -> Outcome {
    println!("{}", serde_json::to_string(&value)?);
    Ok(())
}

fn resident_peak() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}
