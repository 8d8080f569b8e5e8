//! Measures the memory that driftless takes beyond the engine's, and fails if a target is missed.
//!
//! It counts Rust's heap, which holds nothing of RocksDB's. Counting slows every allocation, so
//! this is a program of its own.

use std::process::ExitCode;

use driftless::{Direction, Replica, ServeOptions, Strategy, SyncOptions};
use driftless_benches::{Outcome, Scorecard, count, records, row, table};
use driftless_tests::{Database, Drift, Engine, Sample, import, in_memory, sync_over_socket};
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

const KIB: f64 = 1024.0;
const MIB: f64 = KIB * KIB;

/// The most that the heap grew while `work` ran.
fn peak(work: impl FnOnce() -> Outcome) -> Outcome<f64> {
    let before = HEAP.current_usage();
    HEAP.reset_peak_usage();
    work()?;
    Ok(HEAP.peak_usage().saturating_sub(before) as f64)
}

fn main() -> Outcome<ExitCode> {
    let mut scorecard = Scorecard::default();
    let source = Database::new(Engine::RocksDb);
    let busy = peak(|| {
        import(&source.open(), (0..records()).map(Sample::new));
        Ok(())
    })? / MIB;
    scorecard.check(
        "memory, a busy collection",
        "≤ 32 MiB",
        format!("{busy:.1} MiB"),
        busy <= 32.0,
    );

    let idle = near_empty()? / KIB;
    let measured = format!("{idle:.1} KiB");
    scorecard.check("memory, a near-empty collection", "≤ 64 KiB", measured, idle <= 64.0);

    let sync = syncs(&source)? / MIB;
    let measured = format!("{sync:.0} MiB, both sides together");
    scorecard.check("memory, a sync or an install", "≤ 256 MiB", measured, sync <= 256.0);
    Ok(scorecard.conclude())
}

/// On the memory backend, so this counts the ten records too.
fn near_empty() -> Outcome<f64> {
    const COLLECTIONS: u64 = 1000;
    let replica = in_memory();
    let all = peak(|| {
        for number in 0..COLLECTIONS {
            let collection = replica.collection(&format!("shard-{number}"))?;
            (0..10)
                .map(Sample::new)
                .try_for_each(|sample| collection.put(sample.key, sample.value))?;
            collection.status()?;
        }
        Ok(())
    })?;
    Ok(all / COLLECTIONS as f64)
}

fn syncs(source: &Database) -> Outcome<f64> {
    table("The heap during a sync, for both sides together", &["sync", "peak"]);
    let mut worst: f64 = 0.0;
    let mut measure = |name: String, local: &Replica, peer: &Replica, options: SyncOptions| {
        let bytes = peak(|| {
            let (report, served) =
                sync_over_socket((local, &options), (peer, &ServeOptions::default()));
            Ok(report.and(served).map(drop)?)
        })?;
        row(&[&name, &format!("{:.0} MiB", bytes / MIB)]);
        worst = worst.max(bytes);
        Outcome::Ok(())
    };
    let (filled, peer) = (Database::new(Engine::RocksDb), source.open());
    let install = SyncOptions::default().snapshot(true).direction(Direction::Pull);
    let standby = Database::new(Engine::RocksDb);
    let standby = standby.open();
    measure("installing a snapshot on an empty replica".into(), &standby, &peer, install.clone())?;
    let local = filled.open();
    measure("filling an empty replica".into(), &local, &peer, SyncOptions::default())?;
    let drift = Drift::changed(records());
    drift.apply([&local, &peer], records(), 0);
    let name = format!("{} changed keys", count(drift.changed));
    for &strategy in Strategy::ALL {
        let options = SyncOptions::default().strategy(strategy).dry_run(true);
        measure(format!("finding {name} by {strategy}"), &local, &peer, options)?;
    }
    measure(format!("repairing {name}"), &local, &peer, SyncOptions::default())?;
    measure(format!("installing a snapshot with {name}"), &standby, &peer, install)?;
    Ok(worst)
}
