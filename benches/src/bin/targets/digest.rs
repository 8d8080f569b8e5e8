//! What a record costs the digests in memory.
//!
//! The library keeps its digests private, so this holds the same sketches at the same sizes, and
//! feeds them as the indexer does: a run of records at a time, sorted into partitions.

use std::hint::black_box;

use driftless_benches::{Outcome, Scorecard, median, records, time, timed};
use driftless_sketch::estimate::{StrataEstimator, TugOfWar};
use driftless_sketch::ibf::RatelessIbf;
use driftless_sketch::polynomial::Evaluations;
use driftless_sketch::{Id, Leaf};

/// The fewest records that the indexer takes at once under load.
const RUN: u32 = 4096;

#[derive(Clone)]
struct Partition {
    nodes: [(Leaf, u32); 256],
    evaluations: Evaluations,
    cells: RatelessIbf,
    tug: TugOfWar,
}

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    let empty = Partition {
        nodes: [(Leaf::ZERO, 0); 256],
        evaluations: Evaluations::new(0..80),
        cells: RatelessIbf::new(0..512),
        tug: TugOfWar::default(),
    };
    let (mut partitions, mut strata) = (vec![empty; 256], StrataEstimator::default());
    let mut rng = fastrand::Rng::with_seed(1);
    let top = |id: Id, bits: u32| (id.get() >> (63 - bits)) as usize;
    let each = median((0..records() / u64::from(RUN)).map(|_| {
        let mut ids: Vec<Id> = (0..RUN).map(|_| Id::truncate(rng.u64(..))).collect();
        ids.sort_unstable();
        let update = || {
            for ids in ids.chunk_by(|&a, &b| top(a, 8) == top(b, 8)) {
                let partition = &mut partitions[top(ids[0], 8)];
                for &id in ids {
                    let (value, count) = &mut partition.nodes[top(id, 16) % 256];
                    *value ^= Leaf::new(id.get().into());
                    *count += 1;
                    partition.tug.insert(id);
                    strata.insert(id);
                }
                partition.evaluations.insert_all(ids);
                partition.cells.insert_all(ids);
            }
            black_box((&partitions, &strata));
        };
        timed(update).1.wall / RUN
    }));
    scorecard.check("digest update in memory", "≤ 250 ns", time(each), each.as_nanos() <= 250);
    Ok(())
}
