//! What a record costs the digests in memory.
//!
//! The library keeps its digests private, so this times all of the indexer's work on a run of new
//! records: reading the journal rows, sorting, hashing and noting the index rows, as well as
//! updating every digest. That is an upper bound.

use driftless::Replica;
use driftless::backend::MemoryBackend;
use driftless_benches::{Outcome, Scorecard, median, records, time, timed};
use driftless_tests::{SAMPLES, Sample, import, repeatable};

/// The records that the indexer's thread lets gather.
const RUN: u32 = 4096;

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    let backend = MemoryBackend::new();
    let replica = Replica::open_with(backend, repeatable().background_indexing(false))?;
    let collection = replica.collection(SAMPLES)?;
    let mut runs = Vec::new();
    for first in (0..records()).step_by(RUN as usize) {
        import(&replica, (first..first + u64::from(RUN)).map(Sample::new));
        if replica.lag() == u64::from(RUN) {
            let (status, spent) = timed(|| collection.status());
            runs.push(status.map(|_| spent.cpu / RUN)?);
        }
        collection.status()?;
    }
    let each = median(runs);
    scorecard.check("digest update in memory", "≤ 250 ns", time(each), each.as_nanos() <= 250);
    Ok(())
}
