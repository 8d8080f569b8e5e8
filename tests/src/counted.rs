//! Two replicas in memory whose syncs are counted: the traffic, and the rows that they read.

use driftless::backend::MemoryBackend;
use driftless::{Replica, SyncOptions};

use crate::{Counting, Drift, Line, Metered, Sample, import, meter, repeatable};

/// A closed database that holds the samples below `records`.
pub fn with_samples(records: u64) -> MemoryBackend {
    let backend = MemoryBackend::new();
    import(
        &Replica::open_with(backend.clone(), repeatable()).unwrap(),
        (0..records).map(Sample::new),
    );
    backend
}

/// A closed database with one sample in each of so many collections.
pub fn with_collections(count: u64) -> MemoryBackend {
    let backend = MemoryBackend::new();
    let replica = Replica::open_with(backend.clone(), repeatable()).unwrap();
    for number in 0..count {
        let Sample { key, value } = Sample::new(number);
        replica.collection(&format!("shard-{number}")).unwrap().put(key, value).unwrap();
    }
    backend
}

/// Two copies of one database.
#[derive(Debug)]
pub struct Counted {
    backends: [Counting<MemoryBackend>; 2],
    /// The one that starts syncs, and its peer.
    pub replicas: [Replica; 2],
    shared: u64,
    seed: u64,
}

impl Counted {
    /// `original` must hold the samples below `shared`.
    pub fn new(original: &MemoryBackend, shared: u64) -> Self {
        let backends = [(); 2].map(|()| Counting::new(original.deep_copy()));
        let replicas = backends.clone().map(|backend| {
            Replica::open_with(backend, repeatable().background_indexing(false)).unwrap()
        });
        Self { backends, replicas, shared, seed: 0 }
    }

    /// Makes them drift, with the next seed.
    pub fn drift(&mut self, drift: Drift) -> &mut Self {
        self.seed += 1;
        drift.apply(self.replicas.each_ref(), self.shared, self.seed);
        self
    }

    /// Syncs them, and gives the index and data rows that both sides read, too.
    pub fn sync(&self, options: &SyncOptions) -> (Metered, u64) {
        for (replica, backend) in self.replicas.iter().zip(&self.backends) {
            // A checkpoint moves the newest index rows to the backend, where reading them counts.
            replica.clone().close().unwrap();
            backend.take();
        }
        let metered = meter(&self.replicas[0], &self.replicas[1], options);
        let reads = self.backends.iter().map(Counting::take);
        (metered, reads.map(|reads| reads.data + reads.index).sum())
    }

    /// Options under which a sync remembers none before it.
    pub fn as_strangers(&self, options: SyncOptions) -> SyncOptions {
        options.peer_name(format!("peer-{}", self.seed))
    }

    /// Twenty times over, makes them drift and lets the planner repair that, as if for the first time.
    pub fn series(&mut self, drift: Drift, line: Line) -> Series {
        let options = SyncOptions::default().link(line.link);
        self.twenty(|pair| (drift, pair.as_strangers(options.clone())))
    }

    /// The same for peers that have synced twice before. Each drift is within a tenth of `d`.
    pub fn regular_series(&mut self, shape: fn(u64) -> Drift, d: u64, line: Line) -> Series {
        let options = self.as_strangers(SyncOptions::default().link(line.link));
        let mut random = fastrand::Rng::with_seed(self.seed);
        let mut next = move || shape(random.u64(d - d / 10..=d + d / 10));
        for _ in 0..2 {
            self.drift(next()).sync(&options);
        }
        self.twenty(|_| (next(), options.clone()))
    }

    fn twenty(&mut self, mut next: impl FnMut(&Self) -> (Drift, SyncOptions)) -> Series {
        let once = |_| {
            let (drift, options) = next(self);
            let (sync, reads) = self.drift(drift).sync(&options);
            assert_eq!((sync.report.in_sync(), sync.report.repaired()), (true, drift.records()));
            let each = sync.repair_bytes().div_ceil(drift.records());
            [sync.round_trips(), sync.report.discovery_bytes(), reads, each - Sample::BYTES]
        };
        let syncs: [[u64; 4]; 20] = std::array::from_fn(once);
        let [round_trips, discovery_bytes, rows_read, repair_overhead] =
            std::array::from_fn(|at| {
                let mut figures = syncs.map(|sync| sync[at]);
                figures.sort_unstable();
                let [median, all_but_two, all_but_one, most] =
                    [10, 17, 18, 19].map(|at| figures[at]);
                Spread { median, all_but_two, all_but_one, most }
            });
        Series { round_trips, discovery_bytes, rows_read, repair_overhead }
    }
}

/// One figure of twenty syncs.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    /// The higher of the middle two.
    pub median: u64,
    /// The most in eighteen of them.
    pub all_but_two: u64,
    /// The most in nineteen of them.
    pub all_but_one: u64,
    /// The most in any.
    pub most: u64,
}

/// What twenty syncs cost.
#[derive(Clone, Copy, Debug)]
pub struct Series {
    /// As the transport counted them.
    pub round_trips: Spread,
    /// All traffic but keys, versions and values.
    pub discovery_bytes: Spread,
    /// Of the index and the data, on both sides.
    pub rows_read: Spread,
    /// The rest of the traffic, for each record, beyond its key and value.
    pub repair_overhead: Spread,
}
