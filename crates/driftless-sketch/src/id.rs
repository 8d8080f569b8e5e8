//! The values that the methods work on: ids, leaf values, and the difference that a method finds.

use std::ops::{BitXor, BitXorAssign};

/// An element of a set: an integer below 2^63.
///
/// The upper half of the 64-bit range is left for the points at which polynomials are evaluated,
/// so that no id can equal one. Ids need not be random: every method mixes them before use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct Id(u64);

impl Id {
    /// The largest id, 2^63 − 1.
    pub const MAX: Id = Id(u64::MAX >> 1);

    /// The id with this value, or `None` if it is 2^63 or more.
    pub const fn new(value: u64) -> Option<Id> {
        if value <= Id::MAX.0 { Some(Id(value)) } else { None }
    }

    /// The id made of the low 63 bits of `value`.
    pub const fn truncate(value: u64) -> Id {
        Id(value & Id::MAX.0)
    }

    /// The id's value.
    pub const fn get(self) -> u64 {
        self.0
    }
}

/// A 128-bit hash of an element. The XOR of a set's leaf values stands for the set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Leaf(u128);

impl Leaf {
    /// The value of the empty set.
    pub const ZERO: Leaf = Leaf(0);

    /// The leaf with this value.
    pub const fn new(value: u128) -> Leaf {
        Leaf(value)
    }

    /// The leaf's value.
    pub const fn get(self) -> u128 {
        self.0
    }
}

impl BitXor for Leaf {
    type Output = Leaf;

    fn bitxor(self, other: Leaf) -> Leaf {
        Leaf(self.0 ^ other.0)
    }
}

impl BitXorAssign for Leaf {
    fn bitxor_assign(&mut self, other: Leaf) {
        self.0 ^= other.0;
    }
}

/// The two halves of a symmetric difference, each sorted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Difference<T = Id> {
    /// The elements that only our set holds.
    pub ours: Vec<T>,
    /// The elements that only their set holds.
    pub theirs: Vec<T>,
}

impl<T> Difference<T> {
    /// The number of elements in both halves together.
    pub fn len(&self) -> usize {
        self.ours.len() + self.theirs.len()
    }

    /// Whether the sets are equal.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn sorted(mut ours: Vec<T>, mut theirs: Vec<T>) -> Self
    where
        T: Ord,
    {
        ours.sort_unstable();
        theirs.sort_unstable();
        Difference { ours, theirs }
    }
}

impl<T> Default for Difference<T> {
    fn default() -> Self {
        Difference { ours: Vec::new(), theirs: Vec::new() }
    }
}
