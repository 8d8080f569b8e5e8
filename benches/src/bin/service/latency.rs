//! What a running repair does to the latency of the host's own puts.

use std::time::{Duration, Instant};

use driftless::{Direction, Replica, SyncOptions};
use driftless_benches::{Outcome, Scorecard, count, median, records, row, table, time};
use driftless_tests::{Engine, Sample, import, in_memory};

use crate::child::Child;
use crate::server::Order;
use crate::writer::{Latencies, PUTS_PER_SECOND};

/// Puts are measured a window at a time. One in which the repair ended counts only if it is the first.
const WINDOW: Duration = Duration::from_secs(2);
const WINDOWS: usize = 5;
const MAX_P99: Duration = Duration::from_micros(500);

#[derive(Clone, Copy)]
enum Repair {
    None,
    /// So many megabytes a second.
    Limited(u64),
    Unlimited,
}

pub(crate) async fn measure(scorecard: &mut Scorecard) -> Outcome {
    let source = in_memory();
    import(&source, (0..records()).map(Sample::new));
    table(
        &format!("{} local puts a second, while a peer pushes", count(PUTS_PER_SECOND.into())),
        &["engine", "repair", "records a second", "median", "99th percentile", "ratio", "longest"],
    );
    for &engine in Engine::ON_DISK {
        let mut calm = None;
        for repair in [Repair::None, Repair::Limited(2), Repair::Unlimited] {
            let (windows, rate) = run(engine, repair, &source).await?;
            let middle = |of: fn(&Latencies) -> Duration| median(windows.iter().map(of));
            let p99 = middle(|window| window.p99);
            let name = match repair {
                Repair::None => "none".into(),
                Repair::Limited(megabytes) => format!("at {megabytes} MB/s"),
                Repair::Unlimited => "unlimited".into(),
            };
            row(&[
                &format!("{engine:?}"),
                &name,
                &count(rate),
                &time(middle(|window| window.median)),
                &time(p99),
                &format!("{:.1}×", p99.div_duration_f64(*calm.get_or_insert(p99))),
                &time(windows.iter().map(|window| window.longest).max().unwrap_or_default()),
            ]);
            if matches!(repair, Repair::Unlimited) {
                let what = format!("99th percentile of a put on {engine:?}, beside a large repair");
                scorecard.check(what, format!("≤ {}", time(MAX_P99)), time(p99), p99 <= MAX_P99);
            }
        }
    }
    Ok(())
}

/// Gives each window's latencies, and the records that the server gained in a second.
async fn run(engine: Engine, repair: Repair, source: &Replica) -> Outcome<(Vec<Latencies>, u64)> {
    let mut server = Child::start(engine, 0).await?;
    server.ask::<Latencies>(Order::Write(WINDOW)).await?;
    let before: u64 = server.ask(Order::Records).await?;
    let (peer, connect, began) = (server.peer.clone(), server.connect.clone(), Instant::now());
    let push = async {
        let connect = match repair {
            Repair::None => std::future::pending().await,
            Repair::Limited(megabytes) => connect.max_rate(megabytes * 1_000_000),
            Repair::Unlimited => connect,
        };
        peer.sync(source, &connect, &SyncOptions::default().direction(Direction::Push)).await
    };
    let mut push = Box::pin(push);
    let (mut windows, mut repaired_in) = (Vec::new(), None);
    while windows.len() < WINDOWS && repaired_in.is_none() {
        let mut window = std::pin::pin!(server.ask(Order::Write(WINDOW)));
        tokio::select! {
            latencies = &mut window => windows.push(latencies?),
            report = &mut push => {
                repaired_in = Some(report?.elapsed());
                let cut_short = window.await?;
                if windows.is_empty() {
                    windows.push(cut_short);
                }
            }
        }
    }
    drop(push);
    let elapsed = repaired_in.unwrap_or(began.elapsed());
    let gained = server.ask::<u64>(Order::Records).await? - before;
    server.stop().await?;
    Ok((windows, (gained as f64 / elapsed.as_secs_f64()) as u64))
}
