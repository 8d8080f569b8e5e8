//! The engines on disk, used through their own interfaces. They are opened by the adapters, so
//! that raw and tracked work run with the same options.

use std::hint::black_box;
use std::path::Path;

use driftless::backend::Backend;
use driftless_benches::Outcome;
use driftless_sled::SledBackend;
use driftless_tests::{Engine, SAMPLES, Sample};

pub(crate) trait Raw: Backend + Clone {
    const ENGINE: Engine;
    const NAME: &str;
    /// The most that a tracked put may cost, in raw ones: singly, and in batches.
    const CLOCK_LIMITS: [f64; 2];
    /// The same for the processor time of all threads.
    const CPU_LIMITS: [f64; 2];

    fn at(directory: &Path) -> Outcome<Self>;
    /// Writes singly if `batch` is 1, and otherwise in atomic batches of that size.
    fn put_all(&self, samples: &[Sample], batch: usize) -> Outcome;
    fn get_all(&self, samples: &[Sample]) -> Outcome;
    fn scan_all(&self, visit: impl FnMut(&[u8], &[u8])) -> Outcome;
}

/// Calls a function that is generic over [`Raw`] for each engine of this build.
macro_rules! each_engine {
    ($function:ident($($argument:expr),*)) => {{
        #[cfg(feature = "rocksdb")]
        if crate::engines::is_chosen::<driftless_rocksdb::RocksBackend>() {
            $function::<driftless_rocksdb::RocksBackend>($($argument),*)?;
        }
        if crate::engines::is_chosen::<driftless_sled::SledBackend>() {
            $function::<driftless_sled::SledBackend>($($argument),*)?;
        }
    }};
}
pub(crate) use each_engine;

/// It may name the only engine to measure.
pub(crate) const ENGINE_VARIABLE: &str = "DRIFTLESS_BENCH_ENGINE";

pub(crate) fn is_chosen<E: Raw>() -> bool {
    std::env::var(ENGINE_VARIABLE).ok().is_none_or(|one| one.eq_ignore_ascii_case(E::NAME))
}

/// The engine that is measured at ten times the records.
#[cfg(feature = "rocksdb")]
pub(crate) type Largest = driftless_rocksdb::RocksBackend;
#[cfg(not(feature = "rocksdb"))]
pub(crate) type Largest = SledBackend;

impl Raw for SledBackend {
    const ENGINE: Engine = Engine::Sled;
    const NAME: &str = "sled";
    const CLOCK_LIMITS: [f64; 2] = [3.0, 3.0];
    const CPU_LIMITS: [f64; 2] = [2.5, 1.7];

    fn at(directory: &Path) -> Outcome<Self> {
        Ok(Self::open(directory)?)
    }

    fn put_all(&self, samples: &[Sample], batch: usize) -> Outcome {
        let tree = self.db().open_tree(SAMPLES)?;
        for samples in samples.chunks(batch) {
            if let [Sample { key, value }] = samples {
                tree.insert(key, &value[..])?;
            } else {
                let mut batch = sled::Batch::default();
                samples.iter().for_each(|sample| batch.insert(&sample.key, &sample.value[..]));
                tree.apply_batch(batch)?;
            }
        }
        Ok(())
    }

    fn get_all(&self, samples: &[Sample]) -> Outcome {
        let tree = self.db().open_tree(SAMPLES)?;
        for sample in samples {
            black_box(tree.get(sample.key)?.ok_or("a record is missing")?);
        }
        Ok(())
    }

    fn scan_all(&self, mut visit: impl FnMut(&[u8], &[u8])) -> Outcome {
        for row in &self.db().open_tree(SAMPLES)? {
            let (key, value) = row?;
            visit(&key, &value);
        }
        Ok(())
    }
}

#[cfg(feature = "rocksdb")]
impl Raw for driftless_rocksdb::RocksBackend {
    const ENGINE: Engine = Engine::RocksDb;
    const NAME: &str = "RocksDB";
    const CLOCK_LIMITS: [f64; 2] = [1.8, 2.0];
    const CPU_LIMITS: [f64; 2] = [1.5, 1.7];

    fn at(directory: &Path) -> Outcome<Self> {
        Ok(Self::open(directory)?)
    }

    fn put_all(&self, samples: &[Sample], batch: usize) -> Outcome {
        let family = self.db().cf_handle(SAMPLES).ok_or("no column family")?;
        let options = driftless_rocksdb::rocksdb::WriteOptions::default();
        for samples in samples.chunks(batch) {
            if let [Sample { key, value }] = samples {
                self.db().put_cf_opt(&family, key, value, &options)?;
            } else {
                let mut batch = driftless_rocksdb::rocksdb::WriteBatch::default();
                samples.iter().for_each(|sample| batch.put_cf(&family, sample.key, sample.value));
                self.db().write_opt(batch, &options)?;
            }
        }
        Ok(())
    }

    fn get_all(&self, samples: &[Sample]) -> Outcome {
        let family = self.db().cf_handle(SAMPLES).ok_or("no column family")?;
        let options = driftless_rocksdb::rocksdb::ReadOptions::default();
        for sample in samples {
            let value = self.db().get_cf_opt(&family, sample.key, &options)?;
            black_box(value.ok_or("a record is missing")?);
        }
        Ok(())
    }

    fn scan_all(&self, mut visit: impl FnMut(&[u8], &[u8])) -> Outcome {
        let family = self.db().cf_handle(SAMPLES).ok_or("no column family")?;
        let mut cursor = self.db().raw_iterator_cf(&family);
        cursor.seek_to_first();
        while let Some((key, value)) = cursor.item() {
            visit(key, value);
            cursor.next();
        }
        Ok(cursor.status()?)
    }
}
