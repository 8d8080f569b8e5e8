//! The bytes and round trips of whole syncs, counted at the transport. They are seeded, so the
//! figures are the same on any machine.

use driftless::backend::MemoryBackend;
use driftless::{Direction, Replica, SyncOptions};
use driftless_benches::{Outcome, Scorecard, bytes, count, median, records, row, table};
use driftless_tests::{Counting, Drift, Line, Metered, Reads, Sample, import, meter, repeatable};

const SEEDS: usize = 20;
type Shape = fn(u64) -> Drift;
const SHAPES: [(&str, Shape); 3] = [
    ("half on each side", Drift::even),
    ("one side", Drift::one_sided),
    ("changed keys", Drift::changed),
];

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    let original = MemoryBackend::new();
    import(&Replica::open_with(original.clone(), repeatable())?, (0..records()).map(Sample::new));
    equal(scorecard, &original)?;
    many_collections(scorecard)?;
    drifted(scorecard, &original)?;
    small_sender(scorecard, &original)
}

struct Counted {
    backends: [Counting<MemoryBackend>; 2],
    replicas: [Replica; 2],
}

impl Counted {
    fn new(original: &MemoryBackend) -> Outcome<Self> {
        let backends = [(); 2].map(|()| Counting::new(original.deep_copy()));
        let open = |side: usize| {
            Replica::open_with(backends[side].clone(), repeatable().background_indexing(false))
        };
        Ok(Self { replicas: [open(0)?, open(1)?], backends })
    }

    /// Gives the index and data rows that both sides read, too.
    fn sync(&self, options: &SyncOptions) -> Outcome<(Metered, u64)> {
        for (replica, backend) in self.replicas.iter().zip(&self.backends) {
            replica.clone().close()?;
            backend.take();
        }
        let metered = meter(&self.replicas[0], &self.replicas[1], options);
        assert!(metered.report.in_sync());
        let reads = self.backends.iter().map(Counting::take);
        Ok((metered, reads.map(|Reads { data, index }| data + index).sum()))
    }
}

fn equal(scorecard: &mut Scorecard, original: &MemoryBackend) -> Outcome {
    let (sync, reads) = Counted::new(original)?.sync(&SyncOptions::default())?;
    scorecard.check(
        "equal replicas",
        "1 round trip, ≤ 300 B, no row read",
        format!("{} round trip, {}, {reads} rows", sync.round_trips(), bytes(sync.bytes())),
        sync.round_trips() == 1 && sync.bytes() <= 300 && reads == 0,
    );
    Ok(())
}

fn many_collections(scorecard: &mut Scorecard) -> Outcome {
    let original = MemoryBackend::new();
    let replica = Replica::open_with(original.clone(), repeatable())?;
    for number in 0..1000 {
        let Sample { key, value } = Sample::new(number);
        replica.collection(&format!("shard-{number}"))?.put(key, value)?;
    }
    replica.close()?;
    let (sync, _) = Counted::new(&original)?.sync(&SyncOptions::default())?;
    scorecard.check(
        "a thousand equal collections",
        "1 round trip, ≤ 1 kB",
        format!("{} round trip, {}", sync.round_trips(), bytes(sync.bytes())),
        sync.round_trips() == 1 && sync.bytes() <= 1000,
    );
    Ok(())
}

/// The worst of all cells.
#[derive(Default)]
struct Worst {
    trips_of_few: u64,
    long_syncs: usize,
    rows_a_difference: f64,
    /// Of the budget for discovery: on any link, and on the slow one.
    share: [f64; 2],
    repair_overhead: f64,
}

fn drifted(scorecard: &mut Scorecard, original: &MemoryBackend) -> Outcome {
    let title = format!("Whole syncs: discovery bytes and round trips, medians of {SEEDS}");
    table(&title, &["drift", "d", "lan", "wan", "slow", "rows read"]);
    let (mut worst, mut seed) = (Worst::default(), 0);
    for (name, shape) in SHAPES {
        let pair = Counted::new(original)?;
        for d in [2, 8, 10, 100, 1000, 10_000] {
            let (drift, mut cells, mut all_reads) = (shape(d), Vec::new(), Vec::new());
            for line in Line::ALL {
                let mut syncs = Vec::new();
                for _ in 0..SEEDS {
                    seed += 1;
                    drift.apply(pair.replicas.each_ref(), records(), seed);
                    let (sync, reads) = pair.sync(&SyncOptions::default().link(line.link))?;
                    assert_eq!(sync.report.repaired(), drift.records());
                    all_reads.push(reads);
                    syncs.push(sync);
                }
                cells.push(worst.note(d, line, &syncs));
            }
            let reads = median(all_reads);
            worst.rows_a_difference = worst.rows_a_difference.max(reads as f64 / d as f64);
            row(&[&name, &count(d), &cells[0], &cells[1], &cells[2], &count(reads)]);
        }
    }
    worst.score(scorecard);
    Ok(())
}

impl Worst {
    /// Takes the syncs of one cell, and gives its text.
    fn note(&mut self, d: u64, line: Line, syncs: &[Metered]) -> String {
        let trips = || syncs.iter().map(Metered::round_trips);
        if d <= 8 {
            self.trips_of_few = trips().fold(self.trips_of_few, u64::max);
        }
        self.long_syncs = self.long_syncs.max(trips().filter(|&trips| trips > 4).count());
        let discovery = median(syncs.iter().map(|sync| sync.report.discovery_bytes()));
        let share = |each: u64| discovery as f64 / (1000 + each * d) as f64;
        self.share[0] = self.share[0].max(share(32));
        if line.link == Line::SLOW.link {
            self.share[1] = self.share[1].max(share(16));
        }
        for sync in syncs {
            let each = sync.repair_bytes() as f64 / sync.report.repaired() as f64;
            self.repair_overhead = self.repair_overhead.max(each - Sample::BYTES as f64);
        }
        format!("{}, {}", bytes(discovery), median(trips()))
    }

    fn score(&self, scorecard: &mut Scorecard) {
        let Self { trips_of_few, long_syncs, rows_a_difference, share, repair_overhead } = *self;
        scorecard.check("d ≤ 8", "2 round trips", trips_of_few, trips_of_few <= 2);
        scorecard.check(
            "d ≤ 10,000",
            "≤ 4 round trips 19 times in 20; rows read in proportion to d",
            format!("{} in {SEEDS}; {rows_a_difference:.1}·d rows", SEEDS - long_syncs),
            // A scan of the index would be 200·d or more.
            long_syncs * 20 <= SEEDS && rows_a_difference <= 20.0,
        );
        for (link, each, share) in [("`slow`", 16, share[1]), ("any link", 32, share[0])] {
            scorecard.check(
                format!("discovery bytes, d ≤ 10,000, {link}"),
                format!("≤ 1,000 + {each}·d"),
                format!("{:.0}% of that", 100.0 * share),
                share <= 1.0,
            );
        }
        scorecard.check(
            "repair bytes",
            "keys and winning values, plus ≤ 48 B a record",
            format!("plus {repair_overhead:.0} B"),
            repair_overhead <= 48.0,
        );
    }
}

fn small_sender(scorecard: &mut Scorecard, original: &MemoryBackend) -> Outcome {
    let large = Replica::open_with(original.deep_copy(), repeatable())?;
    let mut share: f64 = 0.0;
    for (size, line) in [100, 1000, 10_000].into_iter().flat_map(|n| Line::ALL.map(|at| (n, at))) {
        // The same clock gives the shared half the same versions.
        let small = Replica::open_with(MemoryBackend::new(), repeatable())?;
        let own = Drift::even(size).numbers(size)[0].clone();
        import(&small, (0..size / 2).chain(own).map(Sample::new));
        let options = SyncOptions::default().direction(Direction::Push).link(line.link);
        let sync = meter(&small, &large, &options);
        share = share.max(sync.report.discovery_bytes() as f64 / (1000 + 10 * size) as f64);
    }
    scorecard.check(
        "discovery bytes, a push to a far larger replica",
        "≤ 1,000 + 10 B a record of the sender",
        format!("{:.0}% of that", 100.0 * share),
        share <= 1.0,
    );
    Ok(())
}
