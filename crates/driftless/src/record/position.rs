//! Where a key lies in the trie: its position, and the partition that holds it.

use driftless_sketch::Id;
use smallvec::SmallVec;

use super::Span;

/// 32 bits of a key's hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Position(pub u32);

impl Position {
    /// How many bits of an id lie below its position.
    pub(crate) const TAG_BITS: u32 = 31;

    pub(crate) fn of(id: Id) -> Self {
        Self((id.get() >> Self::TAG_BITS) as u32)
    }

    pub(crate) fn partition(self) -> Partition {
        Partition((self.0 >> 24) as u8)
    }
}

/// A key with its position. The index is in this order.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    pub position: Position,
    pub key: SmallVec<[u8; 24]>,
}

impl Place {
    pub(crate) fn new(position: Position, key: &[u8]) -> Self {
        Self { position, key: SmallVec::from_slice(key) }
    }

    /// Roughly the memory that this takes together with what is known about its record.
    pub(crate) fn weight(&self) -> usize {
        96 + self.key.len()
    }
}

/// One of the 256 parts into which the hashes of keys divide a collection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Partition(u8);

impl Partition {
    /// The partition with this number.
    pub const fn new(number: u8) -> Self {
        Self(number)
    }

    /// This partition's number.
    pub const fn get(self) -> u8 {
        self.0
    }

    pub(crate) fn index(self) -> usize {
        usize::from(self.0)
    }

    pub(crate) fn span(self) -> Span {
        let start = u64::from(self.0) << 24;
        Span { start, end: start + (1 << 24) }
    }
}

/// A set of partitions. Collect one from an iterator of [`Partition`]s.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Partitions([u64; 4]);

impl Partitions {
    /// All 256.
    pub const ALL: Self = Self([u64::MAX; 4]);
    pub(crate) const NONE: Self = Self([0; 4]);

    /// Whether `partition` is in the set.
    pub fn contains(self, partition: Partition) -> bool {
        self.0[partition.index() / 64] >> (partition.0 % 64) & 1 == 1
    }

    /// The partitions of the set, in order.
    pub fn iter(self) -> impl Iterator<Item = Partition> {
        (0..=u8::MAX).map(Partition).filter(move |&partition| self.contains(partition))
    }

    pub(crate) fn insert(&mut self, partition: Partition) {
        self.0[partition.index() / 64] |= 1 << (partition.0 % 64);
    }

    pub(crate) fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }

    pub(crate) fn without(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & !other.0[word]))
    }

    /// The parts of `span` that lie in the set, one for each partition.
    pub(crate) fn within(self, span: Span) -> impl Iterator<Item = (Partition, Span)> {
        (span.start >> 24..span.end.div_ceil(1 << 24))
            .map(|number| Partition(number as u8))
            .filter(move |&partition| self.contains(partition))
            .map(move |partition| (partition, partition.span().intersection(span)))
    }

    /// How many positions of `span` lie in the set.
    pub(crate) fn width(self, span: Span) -> u64 {
        self.within(span).map(|(_, part)| part.width()).sum()
    }

    /// Cuts `span` into about `count` spans with equal shares of the set, along the borders
    /// of partitions where it can. Both sides of a sync must cut alike.
    pub(crate) fn split(self, span: Span, count: u32) -> Vec<Span> {
        let parts: Vec<Span> = self.within(span).map(|(_, part)| part).collect();
        let count = count.max(1) as usize;
        if count <= parts.len() {
            let join = |run: &[Span]| Span { start: run[0].start, end: run[run.len() - 1].end };
            return parts.chunks(parts.len().div_ceil(count)).map(join).collect();
        }
        let each = count.div_ceil(parts.len().max(1)).next_power_of_two() as u64;
        parts.into_iter().flat_map(|part| part.split(each)).collect()
    }
}

impl FromIterator<Partition> for Partitions {
    fn from_iter<I: IntoIterator<Item = Partition>>(partitions: I) -> Self {
        let mut set = Self::NONE;
        partitions.into_iter().for_each(|partition| set.insert(partition));
        set
    }
}
