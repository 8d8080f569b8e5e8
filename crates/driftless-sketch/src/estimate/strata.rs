//! The Strata Estimator (Eppstein, Goodrich, Uyeda and Varghese): a small invertible Bloom filter
//! for each of a series of ever sparser samples of the set.

use crate::Id;
use crate::ibf::peel::{Peeler, Tally, add_cells};
use crate::ibf::walk::Draws;
use crate::mix::mix;
use crate::sample::MinWise;

const STRATUM_SEED: u64 = 0x7374_7261_7475_6d73;
const CHECK_SEED: u64 = 0x7374_7261_5f63_686b;
const STRATA: usize = 24;
const CELLS: usize = 80;
const CELL_BYTES: usize = 6;
/// A stratum only counts its ids, so it keeps just enough of each hash to tell 80 apart.
const KEY_BITS: u32 = 28;
/// A stratum that is stuck with no more occupied cells than this was unlucky, not overfull.
const UNLUCKY_CELLS: usize = CELLS / 4;
/// An overfull stratum holds some 50 differences or more, and the sparser ones about as many
/// together. Finding fewer than this there is chance, or means that there are no sparser ones.
const LEAST_SAMPLE: u64 = 36;

/// From the top bit down: a key, an 18-bit check hash, a 2-bit count, and 16 zeros.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct SmallCell(u64);

impl Tally for SmallCell {
    type Element = u64;

    #[inline]
    fn of(key: u64) -> Self {
        let check = mix(key, CHECK_SEED) >> (64 - 18);
        SmallCell(key << (64 - KEY_BITS) | check << 18 | 1 << 16)
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        SmallCell(self.0.wrapping_add(other.0))
    }

    #[inline]
    fn negated(self) -> Self {
        SmallCell(self.0.wrapping_neg())
    }

    fn candidate(self) -> Option<u64> {
        (self.0 >> 16 & 0b11 == 1).then_some(self.0 >> (64 - KEY_BITS))
    }
}

#[inline]
fn cells_of(key: u64) -> [usize; 4] {
    Draws::new(key).distinct(CELLS)
}

/// 24 filters of 80 cells, of which the i-th holds the ids whose hash ends in i zeros.
///
/// Two estimators are compared from the sparsest stratum down, and at the first that is too full
/// to decode the count so far is scaled up. The estimate is nearly always exact up to about 80
/// differences, and stops growing at 600 million.
///
/// ```
/// use driftless_sketch::Id;
/// use driftless_sketch::estimate::StrataEstimator;
///
/// let mut ours = StrataEstimator::default();
/// (0..10_000).for_each(|n| ours.insert(Id::truncate(n)));
/// let mut theirs = StrataEstimator::from_bytes(&ours.to_bytes()).unwrap();
///
/// (0..25).for_each(|n| theirs.remove(Id::truncate(n)));
/// assert_eq!(ours.difference(&theirs), 25);
/// (25..5000).for_each(|n| theirs.remove(Id::truncate(n)));
/// assert!((3000..7000).contains(&ours.difference(&theirs)));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StrataEstimator(Box<[[SmallCell; CELLS]; STRATA]>);

impl Default for StrataEstimator {
    fn default() -> Self {
        StrataEstimator(Box::new([[SmallCell::default(); CELLS]; STRATA]))
    }
}

impl StrataEstimator {
    /// The length of an estimator on disk and on the wire.
    pub const BYTES: usize = STRATA * CELLS * CELL_BYTES;

    /// The estimator with these bytes, or `None` unless there are [`BYTES`](Self::BYTES) of them.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        (bytes.len() == Self::BYTES).then(|| {
            let mut estimator = Self::default();
            let cells = estimator.0.as_flattened_mut();
            for (cell, &[a, b, c, d, e, f]) in cells.iter_mut().zip(bytes.as_chunks().0) {
                cell.0 = u64::from_le_bytes([0, 0, a, b, c, d, e, f]);
            }
            estimator
        })
    }

    /// The cells, from the densest stratum on, as 48-bit little-endian integers.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(Self::BYTES);
        for cell in self.0.as_flattened() {
            bytes.extend_from_slice(&cell.0.to_le_bytes()[8 - CELL_BYTES..]);
        }
        bytes
    }

    /// Adds an id to the set.
    pub fn insert(&mut self, id: Id) {
        self.add(id, SmallCell::of);
    }

    /// Takes an id out of the set.
    pub fn remove(&mut self, id: Id) {
        self.add(id, |key| SmallCell::of(key).negated());
    }

    /// Adds all of a set that is disjoint from this one.
    pub fn absorb(&mut self, other: &StrataEstimator) {
        add_cells(self.0.as_flattened_mut(), other.0.as_flattened());
    }

    /// An estimate of the number of ids that are in one of the two sets only.
    pub fn difference(&self, other: &StrataEstimator) -> u64 {
        let (mut count, mut undecoded) = (0, STRATA);
        for (peeler, occupied) in self.decode(other) {
            // A few ids that block each other have four cells each, and share each with one more.
            count += (peeler.found_count() + occupied.div_ceil(2)) as u64;
            undecoded -= 1;
        }
        if undecoded == 0 { count } else { LEAST_SAMPLE.max(count) << undecoded }
    }

    /// A sketch of the ids that only `other` holds, of which there are about `size`.
    ///
    /// It samples the difference, so it sees one that is too small for a sample of either whole
    /// set. Such sketches compare only with each other, to tell whether two peers offer the same.
    ///
    /// ```
    /// # use driftless_sketch::{Id, estimate::StrataEstimator};
    /// let of = |ids: std::ops::Range<u64>| {
    ///     let mut estimator = StrataEstimator::default();
    ///     ids.for_each(|n| estimator.insert(Id::truncate(n)));
    ///     estimator
    /// };
    /// let ours = of(0..100_000);
    /// let first = ours.only_theirs(&of(0..100_020), 20);
    /// let second = ours.only_theirs(&of(0..100_030), 30);
    /// assert_eq!(first.overlap(&second)?.only_theirs(), 10);
    /// # Ok::<(), driftless_sketch::SketchError>(())
    /// ```
    pub fn only_theirs(&self, other: &StrataEstimator, size: u64) -> MinWise {
        // By stratum and then by key is one random order of all ids, and these come first in it.
        let lowest = self.decode(other).zip(0..).flat_map(|((peeler, _), rank)| {
            let keys = peeler.difference().theirs.into_iter();
            keys.map(move |key| Id::truncate(rank << KEY_BITS | key))
        });
        MinWise::from_sorted(lowest, u32::MAX, size)
    }

    /// Peels each stratum, from the sparsest until one is overfull, and counts the cells left occupied.
    fn decode(&self, other: &Self) -> impl Iterator<Item = (Peeler<SmallCell>, usize)> {
        self.0.iter().zip(other.0.iter()).rev().map_while(|(ours, theirs)| {
            let mut peeler = Peeler::new();
            peeler.extend(ours, theirs, cells_of);
            let occupied = peeler.remainder().iter().filter(|cell| cell.0 != 0).count();
            (occupied <= UNLUCKY_CELLS).then_some((peeler, occupied))
        })
    }

    #[inline]
    fn add(&mut self, id: Id, change_of: impl Fn(u64) -> SmallCell) {
        let hash = mix(id.get(), STRATUM_SEED);
        let stratum = &mut self.0[(hash.trailing_zeros() as usize).min(STRATA - 1)];
        let key = hash >> (64 - KEY_BITS);
        let change = change_of(key);
        for index in cells_of(key) {
            stratum[index] = stratum[index].plus(change);
        }
    }
}
