//! The sketches of one partition: Merkle values, IBF cells, evaluations and an estimator.

use driftless_sketch::estimate::TugOfWar;
use driftless_sketch::field::Goldilocks;
use driftless_sketch::ibf::{Cell, RatelessIbf};
use driftless_sketch::polynomial::Evaluations;
use driftless_sketch::{Id, Leaf};
use smallvec::SmallVec;

use super::Node;
use crate::codec::Reader;
use crate::record::{Fingerprint, Span};

/// Enough for 10,000 differences to fit their partitions, even when they come in pairs.
pub(crate) const STORED_POINTS: usize = 80;
pub(crate) const STORED_CELLS: usize = 512;
/// The positions under each of the lowest stored nodes of the trie.
pub(crate) const BUCKET_WIDTH: u64 = 1 << 16;
const BUCKETS: usize = 256;

#[derive(Clone, PartialEq)]
pub(crate) struct Dense {
    values: [Leaf; BUCKETS],
    counts: [u32; BUCKETS],
    evaluations: Evaluations,
    cells: RatelessIbf,
    tug: TugOfWar,
}

impl Dense {
    pub(super) fn of(fingerprints: &[Fingerprint]) -> Box<Self> {
        let mut dense = Box::new(Self {
            values: [Leaf::ZERO; BUCKETS],
            counts: [0; BUCKETS],
            evaluations: Evaluations::new(0..STORED_POINTS),
            cells: RatelessIbf::new(0..STORED_CELLS),
            tug: TugOfWar::default(),
        });
        dense.update(fingerprints, &[]);
        dense
    }

    pub(super) fn update(&mut self, added: &[Fingerprint], removed: &[Fingerprint]) {
        let ids = self.toggle(added, 1);
        self.evaluations.add(&ids);
        self.cells.add(&ids);
        self.tug.add(&ids);
        let ids = self.toggle(removed, -1);
        self.evaluations.subtract(&ids);
        self.cells.subtract(&ids);
        self.tug.subtract(&ids);
    }

    fn toggle(&mut self, fingerprints: &[Fingerprint], step: i32) -> SmallVec<[Id; 64]> {
        for fingerprint in fingerprints {
            let bucket = bucket(u64::from(fingerprint.position().0));
            self.values[bucket] ^= fingerprint.leaf;
            self.counts[bucket] = self.counts[bucket].wrapping_add_signed(step);
        }
        fingerprints.iter().map(|fingerprint| fingerprint.id).collect()
    }

    /// The node over `span`, which must be whole buckets of this partition.
    pub(super) fn node(&self, span: Span) -> Node {
        let mut node = Node::default();
        for at in bucket(span.start)..=bucket(span.end - 1) {
            node += Node { value: self.values[at], count: u64::from(self.counts[at]) };
        }
        node
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.reserve(13 << 10);
        self.values.iter().for_each(|value| out.extend_from_slice(&value.get().to_le_bytes()));
        self.counts.iter().for_each(|count| out.extend_from_slice(&count.to_le_bytes()));
        for value in self.evaluations.values() {
            out.extend_from_slice(&value.get().to_le_bytes());
        }
        self.cells.cells().iter().for_each(|cell| out.extend_from_slice(&cell.to_bytes()));
        self.tug.counters().iter().for_each(|count| out.extend_from_slice(&count.to_le_bytes()));
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Option<Box<Self>> {
        fn many<T>(count: usize, mut read: impl FnMut() -> Option<T>) -> Option<Vec<T>> {
            (0..count).map(|_| read()).collect()
        }
        let values = many(BUCKETS, || reader.u128().map(Leaf::new))?.try_into().ok()?;
        let counts = many(BUCKETS, || reader.u32())?.try_into().ok()?;
        let points = many(STORED_POINTS, || Goldilocks::new(reader.u64()?))?;
        let cells = many(STORED_CELLS, || reader.array().map(Cell::from_bytes))?;
        let counters = many(TugOfWar::COUNTERS, || reader.array().map(i32::from_le_bytes))?;
        Some(Box::new(Self {
            values,
            counts,
            evaluations: Evaluations::from_values(0, &points)?,
            cells: RatelessIbf::from_cells(0, cells),
            tug: TugOfWar::from_counters(counters.try_into().ok()?),
        }))
    }
}

fn bucket(position: u64) -> usize {
    (position / BUCKET_WIDTH) as usize % BUCKETS
}

/// A sketch of which each partition stores the beginning.
pub(crate) trait Sketch {
    fn add(&mut self, ids: &[Id]);
    fn subtract(&mut self, ids: &[Id]);
    /// Adds a whole partition. The stored sketch must be at least as long as this one.
    fn add_stored(&mut self, partition: &Dense);
}

impl Sketch for Evaluations {
    fn add(&mut self, ids: &[Id]) {
        self.insert_all(ids);
    }

    fn subtract(&mut self, ids: &[Id]) {
        self.remove_all(ids);
    }

    fn add_stored(&mut self, partition: &Dense) {
        self.absorb(&partition.evaluations);
    }
}

impl Sketch for RatelessIbf {
    fn add(&mut self, ids: &[Id]) {
        self.insert_all(ids);
    }

    fn subtract(&mut self, ids: &[Id]) {
        self.remove_all(ids);
    }

    fn add_stored(&mut self, partition: &Dense) {
        self.absorb(&partition.cells);
    }
}

impl Sketch for TugOfWar {
    fn add(&mut self, ids: &[Id]) {
        ids.iter().for_each(|&id| self.insert(id));
    }

    fn subtract(&mut self, ids: &[Id]) {
        ids.iter().for_each(|&id| self.remove(id));
    }

    fn add_stored(&mut self, partition: &Dense) {
        self.absorb(&partition.tug);
    }
}
