//! Filling an empty replica on RocksDB with more and more collections, each of one record.

use std::collections::BTreeMap;
use std::time::Duration;

use driftless::{Replica, SyncOptions};
use driftless_benches::{
    Outcome, Scorecard, await_quiet, count, median, rounds, row, table, time, timed,
};
use driftless_rocksdb::{ExclusiveBackend, RocksBackend};
use driftless_tests::in_memory;

const COUNTS: [u64; 5] = [20, 100, 160, 1000, 1280];

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    table(
        "Filling an empty replica on RocksDB, and opening it again, by the number of collections",
        &["collections", "processor time", "for each"],
    );
    let mut costs = BTreeMap::new();
    for collections in COUNTS {
        let source = in_memory();
        for number in 0..collections {
            source.collection(&format!("c{number}"))?.put("key", "value")?;
        }
        let cost = median(rounds(|| fill(&source, collections))?);
        row(&[&count(collections), &time(cost), &time(cost / collections as u32)]);
        costs.insert(collections, cost);
    }
    let over = |more: u64, fewer: u64| costs[&more].div_duration_f64(costs[&fewer]);
    let steepest = over(160, 20).max(over(1280, 160));
    scorecard.ratio("filling RocksDB with eight times the collections", 14.0, steepest);
    scorecard.ratio("filling RocksDB with 1,000 collections, over 100", 15.0, over(1000, 100));
    Ok(())
}

fn fill(source: &Replica, collections: u64) -> Outcome<Duration> {
    let directory = tempfile::tempdir()?;
    let open = || -> Outcome<_> {
        Ok(Replica::open(ExclusiveBackend::new(RocksBackend::open(&directory)?))?)
    };
    let filled = open()?;
    await_quiet();
    let (repaired, spent) = timed(|| -> Outcome<_> {
        let report = filled.sync_with(source, &SyncOptions::default())?;
        filled.close()?;
        // This turns the log into a table for each collection, as a fill of several batches has
        // done on its way.
        open()?.close()?;
        Ok(report.repaired())
    });
    assert_eq!(repaired?, collections);
    Ok(spent.cpu)
}
