//! The cell that both kinds of filter are made of, and its bytes.

use super::peel::Tally;
use crate::Id;
use crate::mix::mix;

const CHECK_SEED: u64 = 0x6962_665f_6368_6b73;
/// The bits of a cell's word that count its ids. The count only spares hashing most mixed cells,
/// so the check hash gets all the rest.
const COUNT_MASK: u32 = 0xf;

/// The wrapping sums of some ids, of their 28-bit check hashes, and of a 4-bit count.
///
/// The default is the empty cell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(C, align(16))]
pub struct Cell {
    sum: u64,
    /// The word lies in the high half, where it wraps by itself, so an update is one vector addition.
    word: u64,
}

impl Cell {
    /// The length of a cell on disk and on the wire.
    pub const BYTES: usize = 12;

    /// The sum of ids in 8 bytes, then the sum of `16·check + 1` in 4, both little-endian.
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes[..8].copy_from_slice(&self.sum.to_le_bytes());
        bytes[8..].copy_from_slice(&self.word.to_le_bytes()[4..]);
        bytes
    }

    /// The cell with these bytes. Any bytes are a cell.
    pub fn from_bytes(bytes: [u8; Self::BYTES]) -> Self {
        let [sum @ .., a, b, c, d] = bytes;
        Cell { sum: u64::from_le_bytes(sum), word: u64::from_le_bytes([0, 0, 0, 0, a, b, c, d]) }
    }
}

impl Tally for Cell {
    type Element = Id;

    #[inline]
    fn of(id: Id) -> Self {
        let word = mix(id.get(), CHECK_SEED) as u32 & !COUNT_MASK | 1;
        Cell { sum: id.get(), word: u64::from(word) << 32 }
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        Cell { sum: self.sum.wrapping_add(other.sum), word: self.word.wrapping_add(other.word) }
    }

    #[inline]
    fn negated(self) -> Self {
        Cell { sum: self.sum.wrapping_neg(), word: self.word.wrapping_neg() }
    }

    #[inline]
    fn candidate(self) -> Option<Id> {
        // One test of both conditions: the sum's top bit alone would be a branch taken at random.
        let count = (self.word >> 32) & u64::from(COUNT_MASK);
        (count | self.sum & !Id::MAX.get() == 1).then_some(Id::truncate(self.sum))
    }
}
