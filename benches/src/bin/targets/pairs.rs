//! Databases with samples in them, and pairs of those that have drifted apart.

use std::ops::Range;

use driftless::{Replica, SyncOptions};
use driftless_benches::await_quiet;
use driftless_tests::{Database, Drift, Engine, Metered, Sample, import, meter, repeatable};

pub(crate) fn samples(numbers: Range<u64>) -> Vec<Sample> {
    numbers.map(Sample::new).collect()
}

/// A closed database that holds the samples below `records`.
pub(crate) struct Base {
    pub database: Database,
    pub records: u64,
}

impl Base {
    pub(crate) fn new(engine: Engine, records: u64) -> Self {
        let mut base = Self { database: Database::new(engine), records: 0 };
        base.grow_to(records);
        base
    }

    pub(crate) fn grow_to(&mut self, records: u64) {
        import(&self.database.open_with(repeatable()), (self.records..records).map(Sample::new));
        self.records = records;
    }

    pub(crate) fn pair(&self) -> Pair {
        Pair { databases: [self.database.copy(), self.database.copy()], shared: self.records }
    }
}

/// Two closed databases.
pub(crate) struct Pair {
    pub databases: [Database; 2],
    shared: u64,
}

impl Pair {
    /// They are closed afterwards, so a sync finds nothing of this in the indexer's memory.
    pub(crate) fn drift(&self, drift: Drift, seed: u64) -> &Self {
        let replicas = self.databases.each_ref().map(|database| database.open_with(repeatable()));
        drift.apply(replicas.each_ref(), self.shared, seed);
        self
    }

    pub(crate) fn open(&self) -> [Replica; 2] {
        let replicas = self.databases.each_ref().map(|database| database.open_with(repeatable()));
        await_quiet();
        replicas
    }
}

/// Finds and names every differing key, and moves nothing.
pub(crate) fn discover(
    [local, peer]: &[Replica; 2],
    drift: Drift,
    options: &SyncOptions,
) -> Metered {
    let metered = meter(local, peer, &options.clone().dry_run(true));
    let report = &metered.report;
    let found =
        Drift { local: report.only_local(), peer: report.only_peer(), changed: report.changed() };
    assert_eq!(found, drift, "{report:?}");
    metered
}
