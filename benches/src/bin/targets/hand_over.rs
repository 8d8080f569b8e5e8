//! A batch that the application builds and hands over, beside the same batch written through.

use std::path::Path;
use std::time::Duration;

use driftless::{Batch, Replica};
use driftless_benches::{Outcome, Scorecard, median, records, row, table, time, timed};
use driftless_tests::{SAMPLES, Sample};

use crate::pairs::samples;

const BATCH: usize = 100;
/// The two take turns of so many records, so that the machine's moods fall on both.
const TURN: usize = 10_000;

/// An engine's tracker.
trait Tracking: Sized {
    const NAME: &str;
    /// sled is slower, and gets this part of the records.
    const SHARE: u64;

    fn at(directory: &Path) -> Outcome<Self>;
    fn replica(&self) -> &Replica;
    fn hand_over(&self, samples: &[Sample]) -> Outcome;
}

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    table(
        "Batches of 100, for each record, until all is indexed",
        &["engine", "written through", "handed over", "ratio", "ratio of CPU"],
    );
    #[cfg(feature = "rocksdb")]
    measure::<driftless_rocksdb::Tracker>(scorecard)?;
    measure::<driftless_sled::Tracker>(scorecard)
}

fn measure<T: Tracking>(scorecard: &mut Scorecard) -> Outcome {
    let directories = [tempfile::tempdir()?, tempfile::tempdir()?];
    let trackers = [T::at(directories[0].path())?, T::at(directories[1].path())?];
    let collections = [0, 1].map(|side| trackers[side].replica().collection(SAMPLES));
    let [Ok(through), Ok(handed)] = &collections else { return Err("no collection".into()) };
    let write = |side: usize, samples: &[Sample]| -> Outcome {
        if side == 1 {
            trackers[1].hand_over(samples)?;
            return Ok(handed.status().map(drop)?);
        }
        for samples in samples.chunks(BATCH) {
            let mut batch = Batch::new();
            samples.iter().for_each(|sample| batch.put(through, sample.key, sample.value));
            trackers[0].replica().write(&batch)?;
        }
        Ok(through.status().map(drop)?)
    };
    let (mut walls, mut cpu) = ([Vec::new(), Vec::new()], [Duration::ZERO; 2]);
    for (turn, samples) in samples(0..records() / T::SHARE).chunks(TURN).enumerate() {
        for side in [turn % 2, 1 - turn % 2] {
            let (written, spent) = timed(|| write(side, samples));
            written?;
            walls[side].push(spent.wall / samples.len() as u32);
            cpu[side] += spent.cpu;
        }
    }
    assert_eq!(through.status()?.records(), handed.status()?.records());
    let [through, handed] = walls.map(median);
    let (ratio, of_cpu) = (handed.div_duration_f64(through), cpu[1].div_duration_f64(cpu[0]));
    row(&[
        &T::NAME,
        &time(through),
        &time(handed),
        &format!("{ratio:.2}"),
        &format!("{of_cpu:.2}"),
    ]);
    scorecard.ratio(
        format!("a batch handed over on {}, over one written through", T::NAME),
        1.1,
        ratio,
    );
    Ok(())
}

impl Tracking for driftless_sled::Tracker {
    const NAME: &str = "sled";
    const SHARE: u64 = 2;

    fn at(directory: &Path) -> Outcome<Self> {
        Ok(Self::open_with(driftless_sled::SledBackend::open(directory)?, Default::default())?)
    }

    fn replica(&self) -> &Replica {
        self.replica()
    }

    fn hand_over(&self, samples: &[Sample]) -> Outcome {
        let tree = self.db().open_tree(SAMPLES)?;
        for samples in samples.chunks(BATCH) {
            let mut batch = driftless_sled::Batch::default();
            samples.iter().for_each(|sample| batch.insert(&sample.key, &sample.value[..]));
            self.apply_batch(&tree, batch)?;
        }
        Ok(())
    }
}

#[cfg(feature = "rocksdb")]
impl Tracking for driftless_rocksdb::Tracker {
    const NAME: &str = "RocksDB";
    const SHARE: u64 = 1;

    fn at(directory: &Path) -> Outcome<Self> {
        Ok(Self::open(driftless_rocksdb::RocksBackend::open(directory)?.db().clone())?)
    }

    fn replica(&self) -> &Replica {
        self.replica()
    }

    fn hand_over(&self, samples: &[Sample]) -> Outcome {
        let family = self.db().cf_handle(SAMPLES).ok_or("no column family")?;
        for samples in samples.chunks(BATCH) {
            let mut batch = driftless_rocksdb::rocksdb::WriteBatch::default();
            samples.iter().for_each(|sample| batch.put_cf(&family, sample.key, sample.value));
            self.write(batch)?;
        }
        Ok(())
    }
}
