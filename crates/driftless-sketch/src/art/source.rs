//! What a summary and a search need from a trie, wherever it is kept.

use std::convert::Infallible;

use crate::mix::mix;
use crate::{Id, Leaf};

/// A member of a tree. Two elements may share an id, provided that their leaves differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Element {
    /// Where the element lies: its bits, from the top, are its path in the trie.
    pub id: Id,
    /// A hash of the element, independent of the path.
    pub leaf: Leaf,
}

impl From<Id> for Element {
    /// The element that is nothing but an id, with a hash of it for a leaf.
    fn from(id: Id) -> Element {
        let half = |seed| u128::from(mix(id.get(), seed));
        Element { id, leaf: Leaf::new(half(0x6c65_6166) << 64 | half(0x6c65_6167)) }
    }
}

/// The ids that begin with some bits: a place in the trie, and a range of ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Prefix {
    first: u64,
    depth: u8,
}

impl Prefix {
    /// Every id.
    pub const ROOT: Prefix = Prefix { first: 0, depth: 0 };

    /// The depth at which a prefix is a whole id.
    pub const MAX_DEPTH: u8 = 63;

    /// The prefix made of the `depth` low bits of `bits`, or `None` if `bits` has more or `depth` is above 63.
    pub const fn new(bits: u64, depth: u8) -> Option<Prefix> {
        if depth > Prefix::MAX_DEPTH || bits >> depth != 0 {
            return None;
        }
        Some(Prefix { first: bits << (Prefix::MAX_DEPTH - depth), depth })
    }

    /// The prefix's bits, as a number below 2^depth.
    pub const fn bits(self) -> u64 {
        self.first >> (Prefix::MAX_DEPTH - self.depth)
    }

    /// How many bits it fixes.
    pub const fn depth(self) -> u8 {
        self.depth
    }

    /// The lowest id under it.
    pub const fn first(self) -> Id {
        Id::truncate(self.first)
    }

    /// The highest id under it.
    pub const fn last(self) -> Id {
        Id::truncate(self.first | Id::MAX.get() >> self.depth)
    }

    /// Whether `id` lies under it.
    pub fn contains(self, id: Id) -> bool {
        (self.first()..=self.last()).contains(&id)
    }

    /// The prefixes `levels` further down (or whole ids, if those come first), in order.
    pub fn split(self, levels: u8) -> impl Iterator<Item = Prefix> {
        let depth = self.depth.saturating_add(levels).min(Prefix::MAX_DEPTH);
        (0..1u64 << (depth - self.depth)).map(move |index| Prefix {
            first: self.first | index << (Prefix::MAX_DEPTH - depth),
            depth,
        })
    }
}

/// What a trie knows of the elements under one prefix.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Node {
    /// The XOR of their leaves.
    pub value: Leaf,
    /// Their number.
    pub count: u64,
}

/// A set that can be read as a trie: a [`Trie`](super::Trie), or a store that keeps the values of
/// its upper nodes and an index of its elements in order of id.
///
/// The two methods should agree. If they do not, as when the set changes during a search, the
/// search finds less, but still only listed elements that the other side lacks.
pub trait Source {
    /// Why a read can fail.
    type Error;

    /// The node at `prefix`, or `None` if only a listing would tell.
    ///
    /// # Errors
    /// If the read fails.
    fn node(&self, prefix: Prefix) -> Result<Option<Node>, Self::Error>;

    /// The elements under `prefix`, in any order. Others, and repeats, are ignored.
    ///
    /// # Errors
    /// If the read fails.
    fn list(&self, prefix: Prefix) -> Result<Vec<Element>, Self::Error>;
}

/// The elements under one prefix, read once and sorted, so that they answer for all below it.
pub(super) struct Listing {
    elements: Vec<Element>,
    /// The XOR of the leaves before each element, and then of all.
    running: Vec<Leaf>,
}

impl Listing {
    pub(super) fn read<S: Source>(source: &S, prefix: Prefix) -> Result<Listing, S::Error> {
        Ok(Listing::new(source.list(prefix)?, prefix))
    }

    pub(super) fn new(mut elements: Vec<Element>, prefix: Prefix) -> Listing {
        elements.retain(|element| prefix.contains(element.id));
        elements.sort_unstable();
        elements.dedup();
        let mut running = Vec::with_capacity(elements.len() + 1);
        let mut value = Leaf::ZERO;
        running.push(value);
        for element in &elements {
            value ^= element.leaf;
            running.push(value);
        }
        Listing { elements, running }
    }

    pub(super) fn elements(&self) -> &[Element] {
        &self.elements
    }

    /// Where the elements under `prefix` lie, given a range that holds them all.
    pub(super) fn narrow(&self, within: &Span, prefix: Prefix) -> Span {
        let elements = &self.elements[within.clone()];
        let start = elements.partition_point(|element| element.id < prefix.first());
        let end = elements.partition_point(|element| element.id <= prefix.last());
        within.start + start..within.start + end
    }

    pub(super) fn whole(&self) -> Span {
        0..self.elements.len()
    }

    pub(super) fn node_of(&self, span: &Span) -> Node {
        Node { value: self.running[span.start] ^ self.running[span.end], count: span.len() as u64 }
    }
}

/// A run of a listing's elements.
pub(super) type Span = std::ops::Range<usize>;

impl Source for Listing {
    type Error = Infallible;

    fn node(&self, prefix: Prefix) -> Result<Option<Node>, Infallible> {
        Ok(Some(self.node_of(&self.narrow(&self.whole(), prefix))))
    }

    fn list(&self, prefix: Prefix) -> Result<Vec<Element>, Infallible> {
        Ok(self.elements[self.narrow(&self.whole(), prefix)].to_vec())
    }
}
