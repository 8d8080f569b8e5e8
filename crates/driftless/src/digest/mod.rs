//! A collection's digests, in memory. Each is a linear function of the set of fingerprints, so
//! a write changes it in place and any group of partitions adds up to one sketch.

mod dense;
mod partition;

use std::ops::{AddAssign, SubAssign};
use std::sync::Arc;

use driftless_sketch::Leaf;
use driftless_sketch::estimate::StrataEstimator;

pub(crate) use dense::{BUCKET_WIDTH, STORED_CELLS, STORED_POINTS, Sketch};
pub(crate) use partition::{Delta, PartitionDigest};

use crate::record::{Fingerprint, Partition, Partitions, Position, Span, State};

/// A node of the trie: the XOR of the leaves below it, and their number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Node {
    pub value: Leaf,
    pub count: u64,
}

impl From<Fingerprint> for Node {
    fn from(fingerprint: Fingerprint) -> Self {
        Self { value: fingerprint.leaf, count: 1 }
    }
}

// Counts wrap, so that a damaged index shows as a mismatch and not as a panic.
#[expect(clippy::suspicious_op_assign_impl, reason = "XOR is how leaves add")]
impl AddAssign for Node {
    fn add_assign(&mut self, other: Self) {
        self.value ^= other.value;
        self.count = self.count.wrapping_add(other.count);
    }
}

#[expect(clippy::suspicious_op_assign_impl, reason = "XOR is its own inverse")]
impl SubAssign for Node {
    fn sub_assign(&mut self, other: Self) {
        self.value ^= other.value;
        self.count = self.count.wrapping_sub(other.count);
    }
}

/// The root of some partitions, and how many of their entries are not live records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Totals {
    pub root: Node,
    pub tombstones: u64,
    pub quarantined: u64,
}

impl Totals {
    pub(crate) fn of(fingerprint: Fingerprint, state: State) -> Self {
        Self {
            root: fingerprint.into(),
            tombstones: u64::from(state == State::Tombstone),
            quarantined: u64::from(state == State::Quarantined),
        }
    }

    /// The keys that a reader finds.
    pub(crate) fn records(&self) -> u64 {
        self.root.count.wrapping_sub(self.tombstones)
    }
}

impl AddAssign for Totals {
    fn add_assign(&mut self, other: Self) {
        self.root += other.root;
        self.tombstones = self.tombstones.wrapping_add(other.tombstones);
        self.quarantined = self.quarantined.wrapping_add(other.quarantined);
    }
}

impl SubAssign for Totals {
    fn sub_assign(&mut self, other: Self) {
        self.root -= other.root;
        self.tombstones = self.tombstones.wrapping_sub(other.tombstones);
        self.quarantined = self.quarantined.wrapping_sub(other.quarantined);
    }
}

/// All digests of one collection. A clone is cheap, and shares what neither copy changes.
#[derive(Clone)]
pub(crate) struct Digests {
    partitions: Vec<Arc<PartitionDigest>>,
    strata: Arc<StrataEstimator>,
}

impl Default for Digests {
    fn default() -> Self {
        Self { partitions: vec![Arc::default(); 256], strata: Arc::default() }
    }
}

impl Digests {
    pub(crate) fn partition(&self, partition: Partition) -> &PartitionDigest {
        &self.partitions[partition.index()]
    }

    /// Whether there may be an entry at `position`. If not, the index need not be read.
    pub(crate) fn may_hold(&self, position: Position) -> bool {
        self.partition(position.partition()).may_hold(Span::at(position))
    }

    pub(crate) fn set_partition(&mut self, partition: Partition, digest: PartitionDigest) {
        self.partitions[partition.index()] = Arc::new(digest);
    }

    pub(crate) fn strata(&self) -> &StrataEstimator {
        &self.strata
    }

    pub(crate) fn set_strata(&mut self, strata: StrataEstimator) {
        self.strata = Arc::new(strata);
    }

    pub(crate) fn totals(&self, partitions: Partitions) -> Totals {
        let mut totals = Totals::default();
        partitions.iter().for_each(|partition| totals += self.partition(partition).totals());
        totals
    }

    /// Applies the changes to one partition, and empties `delta`.
    pub(crate) fn apply(&mut self, partition: Partition, delta: &mut Delta) {
        if delta.is_empty() {
            return;
        }
        let strata = Arc::make_mut(&mut self.strata);
        delta.removed.iter().for_each(|fingerprint| strata.remove(fingerprint.id));
        delta.added.iter().for_each(|fingerprint| strata.insert(fingerprint.id));
        Arc::make_mut(&mut self.partitions[partition.index()]).apply(delta);
        delta.clear();
    }
}

/// Builds digests from nothing, out of entries in order of position.
#[derive(Default)]
pub(crate) struct Recount {
    digests: Digests,
    delta: Delta,
}

impl Recount {
    pub(crate) fn add(&mut self, fingerprint: Fingerprint, state: State) {
        const RUN: usize = 1024;
        let partition = fingerprint.position().partition();
        if self.delta.added.len() == RUN || self.pending().is_some_and(|other| other != partition) {
            self.settle();
        }
        self.delta.add(fingerprint, state);
    }

    /// The digests of all that has been added.
    pub(crate) fn settle(&mut self) -> &Digests {
        if let Some(partition) = self.pending() {
            self.digests.apply(partition, &mut self.delta);
        }
        &self.digests
    }

    fn pending(&self) -> Option<Partition> {
        self.delta.added.first().map(|fingerprint| fingerprint.position().partition())
    }
}
