//! Each engine's tracker, to which the application hands its own batches.

use driftless::{Replica, ReplicaOptions};
use driftless_benches::Outcome;
use driftless_tests::{SAMPLES, Sample};

use crate::engines::Raw;

pub(super) trait Tracking: Raw {
    type Tracker: Sync;

    fn track(&self) -> Outcome<Self::Tracker>;
    fn replica(tracker: &Self::Tracker) -> &Replica;
    fn hand_over(tracker: &Self::Tracker, samples: &[Sample], batch: usize) -> Outcome;
}

impl Tracking for driftless_sled::SledBackend {
    type Tracker = driftless_sled::Tracker;

    fn track(&self) -> Outcome<Self::Tracker> {
        Ok(Self::Tracker::open_with(self.clone(), ReplicaOptions::default())?)
    }

    fn replica(tracker: &Self::Tracker) -> &Replica {
        tracker.replica()
    }

    fn hand_over(tracker: &Self::Tracker, samples: &[Sample], batch: usize) -> Outcome {
        let tree = tracker.db().open_tree(SAMPLES)?;
        for samples in samples.chunks(batch) {
            let mut batch = driftless_sled::Batch::default();
            samples.iter().for_each(|sample| batch.insert(&sample.key, &sample.value[..]));
            tracker.apply_batch(&tree, batch)?;
        }
        Ok(())
    }
}

#[cfg(feature = "rocksdb")]
impl Tracking for driftless_rocksdb::RocksBackend {
    type Tracker = driftless_rocksdb::Tracker;

    fn track(&self) -> Outcome<Self::Tracker> {
        Ok(Self::Tracker::open(self.db().clone())?)
    }

    fn replica(tracker: &Self::Tracker) -> &Replica {
        tracker.replica()
    }

    fn hand_over(tracker: &Self::Tracker, samples: &[Sample], batch: usize) -> Outcome {
        let family = tracker.db().cf_handle(SAMPLES).ok_or("no column family")?;
        for samples in samples.chunks(batch) {
            let mut batch = driftless_rocksdb::rocksdb::WriteBatch::default();
            samples.iter().for_each(|sample| batch.put_cf(&family, sample.key, sample.value));
            tracker.write(batch)?;
        }
        Ok(())
    }
}
