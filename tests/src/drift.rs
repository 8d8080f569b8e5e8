//! Seeded records of the shape that the cost targets name, and ways for two replicas to drift.

use std::ops::Range;
use std::time::{Duration, UNIX_EPOCH};

use driftless::{Batch, Replica, ReplicaOptions};

/// The collection that holds the samples.
pub const SAMPLES: &str = "records";

/// A record whose key and value look random, so that it neither compresses nor arrives in order.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    /// Distinct for each number.
    pub key: [u8; 16],
    /// The value.
    pub value: [u8; 100],
}

impl Sample {
    /// The size of its key and value.
    pub const BYTES: u64 = size_of::<Self>() as u64;

    /// The one with this number. The bytes are the same on every platform and in every release.
    pub fn new(number: u64) -> Self {
        let mut bytes = [0; 120];
        for (at, word) in (0..).zip(bytes.as_chunks_mut::<8>().0) {
            // SplitMix64's finaliser, which is a bijection.
            let mut mixed = (number << 4 | at).wrapping_add(0x9e37_79b9_7f4a_7c15);
            mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
            mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
            *word = (mixed ^ mixed >> 31).to_le_bytes();
        }
        Self { key: bytes[..16].try_into().unwrap(), value: bytes[16..116].try_into().unwrap() }
    }
}

/// Options under which versions, and so all hashes and traffic, repeat from run to run.
pub fn repeatable() -> ReplicaOptions {
    ReplicaOptions::default().clock(|| UNIX_EPOCH + Duration::from_secs(1_700_000_000))
}

/// Puts samples, a thousand in a batch.
pub fn import(replica: &Replica, samples: impl IntoIterator<Item = Sample>) {
    let (collection, mut batch) = (replica.collection(SAMPLES).unwrap(), Batch::new());
    for Sample { key, value } in samples {
        batch.put(&collection, key, value);
        if batch.len() == 1000 {
            replica.write(&batch).unwrap();
            batch.clear();
        }
    }
    replica.write(&batch).unwrap();
}

/// How two replicas come to differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Drift {
    /// New records on the side that starts the sync.
    pub local: u64,
    /// New records on its peer.
    pub peer: u64,
    /// Shared keys that get a new value, half of them on each side.
    pub changed: u64,
}

impl Drift {
    /// `d` new records, half on each side.
    pub fn even(d: u64) -> Self {
        Self { local: d.div_ceil(2), peer: d / 2, changed: 0 }
    }

    /// `d` new records, all on the peer.
    pub fn one_sided(d: u64) -> Self {
        Self { peer: d, ..Self::default() }
    }

    /// `d / 2` changed keys, since each leaves an entry on both sides that the other lacks.
    pub fn changed(d: u64) -> Self {
        Self { changed: d / 2, ..Self::default() }
    }

    /// The records that a sync must move.
    pub fn records(self) -> u64 {
        self.local + self.peer + self.changed
    }

    /// The numbers of the new samples on each side. Each seed has its own.
    pub fn numbers(self, seed: u64) -> [Range<u64>; 2] {
        let first = (seed + 1) << 32;
        let middle = first + self.local;
        [first..middle, middle..middle + self.peer]
    }

    /// Writes to two replicas that both hold the samples below `shared`.
    pub fn apply(self, replicas: [&Replica; 2], shared: u64, seed: u64) {
        for (side, (replica, new)) in replicas.into_iter().zip(self.numbers(seed)).enumerate() {
            let change = |at: u64| Sample {
                value: Sample::new((seed + 1) << 32 | 1 << 31 | at).value,
                ..Sample::new((seed * self.changed + at) % shared)
            };
            let changes = (side as u64..self.changed).step_by(2).map(change);
            import(replica, new.map(Sample::new).chain(changes));
        }
    }
}
