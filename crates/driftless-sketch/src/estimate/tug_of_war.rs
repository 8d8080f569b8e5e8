//! The tug-of-war sketch (Alon, Matias and Szegedy), with each id pulling on one counter only.

use crate::Id;
use crate::mix::mix;

const SEED: u64 = 0x7475_675f_6f66_5f77;

/// Counters, to one of which each id adds 1 or −1.
///
/// Between two sets' counters the shared ids cancel, and the squares of what is left add up to an
/// unbiased estimate of the difference. A small difference can cancel too (two ids do once in 256
/// times), so an estimate of zero does not prove that the sets are equal.
///
/// ```
/// use driftless_sketch::Id;
/// use driftless_sketch::estimate::TugOfWar;
///
/// let (mut ours, mut theirs) = (TugOfWar::default(), TugOfWar::default());
/// (0..10_000).for_each(|n| ours.insert(Id::truncate(n)));
/// (500..10_500).for_each(|n| theirs.insert(Id::truncate(n)));
/// assert!((700..1300).contains(&ours.difference(&theirs)));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TugOfWar([i32; TugOfWar::COUNTERS]);

impl Default for TugOfWar {
    fn default() -> Self {
        TugOfWar([0; Self::COUNTERS])
    }
}

impl TugOfWar {
    /// The number of counters.
    pub const COUNTERS: usize = 128;

    /// The sketch with these counters.
    pub fn from_counters(counters: [i32; Self::COUNTERS]) -> Self {
        TugOfWar(counters)
    }

    /// The counters, which wrap: what is stored or sent.
    pub fn counters(&self) -> &[i32; Self::COUNTERS] {
        &self.0
    }

    /// Adds an id to the set.
    #[inline]
    pub fn insert(&mut self, id: Id) {
        self.pull(id, 1);
    }

    /// Takes an id out of the set.
    #[inline]
    pub fn remove(&mut self, id: Id) {
        self.pull(id, -1);
    }

    /// Adds all of a set that is disjoint from this one.
    pub fn absorb(&mut self, other: &TugOfWar) {
        for (ours, &theirs) in self.0.iter_mut().zip(&other.0) {
            *ours = ours.wrapping_add(theirs);
        }
    }

    /// An estimate of the number of ids that are in one of the two sets only.
    pub fn difference(&self, other: &TugOfWar) -> u64 {
        let gaps = self.0.iter().zip(&other.0).map(|(a, &b)| a.wrapping_sub(b).unsigned_abs());
        gaps.fold(0, |sum, gap| sum.saturating_add(u64::from(gap).pow(2)))
    }

    #[inline]
    fn pull(&mut self, id: Id, force: i32) {
        let hash = mix(id.get(), SEED);
        let counter = &mut self.0[(hash % Self::COUNTERS as u64) as usize];
        let direction = 1 - 2 * (hash >> 63) as i32;
        *counter = counter.wrapping_add(direction * force);
    }
}
