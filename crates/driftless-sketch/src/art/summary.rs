//! A tree's summary: the exact top levels, a filter of inner values and a filter of leaves.
//!
//! Below the exact levels both sides step down by the same number of bits, so a subtree that they
//! share has the same nodes on each, however the rest of the trie has collapsed.

use super::options::MAX_EXACT_LEVELS;
use super::source::{Listing, Span};
use super::{ArtOptions, Element, Prefix, Source};
use crate::bloom::bits::Bits;
use crate::bytes::Reader;
use crate::mix::mix;
use crate::{Leaf, SketchError};

const FORMAT: u8 = 0x21;

/// One message that describes the elements under a prefix, for any number of receivers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ArtSummary {
    pub(super) scope: Prefix,
    /// The base-2 logarithm of the branching factor.
    pub(super) step: u8,
    pub(super) correction: u8,
    seed: u64,
    /// Sixteen bits of each value in the exact levels: the root at 1, and the children of i at 2i
    /// and 2i + 1. Only the lowest level travels, as the rest are XORs of it. Empty if there are none.
    top: Vec<u16>,
    inner: Bits,
    leaves: Bits,
}

impl ArtSummary {
    /// Summarises what `source` holds under `scope`, which it lists once. To bound memory,
    /// [split](Prefix::split) the root and summarise one part at a time.
    ///
    /// # Errors
    /// The outer error is the source's. The inner one is as for [`ArtSummary::of`].
    pub fn build<S: Source>(
        source: &S,
        scope: Prefix,
        options: &ArtOptions,
    ) -> Result<Result<ArtSummary, SketchError>, S::Error> {
        Ok(ArtSummary::of(source.list(scope)?, scope, options))
    }

    /// Summarises those `elements` that lie under `scope`.
    ///
    /// # Errors
    /// If an option is out of range, the exact levels would take all the bits, or a filter would pass 4 GiB.
    pub fn of(
        elements: Vec<Element>,
        scope: Prefix,
        options: &ArtOptions,
    ) -> Result<ArtSummary, SketchError> {
        options.check()?;
        let listing = Listing::new(elements, scope);
        let count = listing.elements().len() as u64;
        let budget = count * u64::from(options.bits);
        let levels = options.levels_within(budget).min(Prefix::MAX_DEPTH - scope.depth());
        let step = options.branching.ilog2() as u8;

        let (mut lowest, mut values, mut budget) = (Vec::new(), Vec::new(), budget);
        if levels == 0 {
            inner_values(&listing, listing.whole(), scope, step, &mut values);
        } else {
            budget = (budget.checked_sub(u64::from(u16::BITS) << levels).filter(|&left| left > 0))
                .ok_or(SketchError::Parameter(
                    "the exact levels would take all the bits; ask for fewer",
                ))?;
            for prefix in scope.split(levels) {
                let span = listing.narrow(&listing.whole(), prefix);
                lowest.push(tag(listing.node_of(&span).value, options.seed));
                descend(&listing, &span, prefix, step, &mut values);
            }
        }

        let leaf_bits = budget * u64::from(options.leaf_percent) / 100;
        let mut leaves = Bits::new(leaf_bits, count, None)?;
        listing
            .elements()
            .iter()
            .for_each(|element| leaves.insert(hash(element.leaf, options.seed)));
        let mut inner = Bits::new(budget - leaf_bits, values.len() as u64, None)?;
        values.into_iter().for_each(|value| inner.insert(hash(value, options.seed)));
        let ArtOptions { correction, seed, .. } = *options;
        Ok(ArtSummary { scope, step, correction, seed, top: levels_above(lowest), inner, leaves })
    }

    /// The prefix that this summary speaks for.
    pub fn scope(&self) -> Prefix {
        self.scope
    }

    /// Replaces the sender's correction level, to trade this receiver's time for accuracy.
    pub fn set_correction(&mut self, correction: u8) {
        self.correction = correction;
    }

    /// How many binary levels below the top were sent exactly.
    pub fn exact_levels(&self) -> u8 {
        (self.top.len() / 2).max(1).ilog2() as u8
    }

    /// Whether our `value` at `prefix` is the sender's, or `None` outside the exact levels.
    pub(super) fn exact_match(&self, prefix: Prefix, value: Leaf) -> Option<bool> {
        let level = 1u64 << (prefix.depth() - self.scope.depth());
        let index = usize::try_from(level | prefix.bits() & (level - 1)).ok()?;
        self.top.get(index).map(|&theirs| theirs == tag(value, self.seed))
    }

    pub(super) fn may_hold_inner(&self, value: Leaf) -> bool {
        self.inner.contains(hash(value, self.seed))
    }

    pub(super) fn may_hold_leaf(&self, leaf: Leaf) -> bool {
        self.leaves.contains(hash(leaf, self.seed))
    }

    /// The summary as a message: at most 33 bytes more than the bits asked for.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out =
            vec![FORMAT, self.scope.depth(), self.step, self.correction, self.exact_levels()];
        out.extend(self.scope.bits().to_le_bytes());
        out.extend(self.seed.to_le_bytes());
        out.extend(self.top[self.top.len() / 2..].iter().flat_map(|tag| tag.to_le_bytes()));
        self.inner.write(&mut out);
        self.leaves.write(&mut out);
        out
    }

    /// Reads what [`ArtSummary::to_bytes`] wrote. There is no checksum: that is the carrier's job.
    ///
    /// # Errors
    /// If the bytes are not a whole summary.
    pub fn from_bytes(bytes: &[u8]) -> Result<ArtSummary, SketchError> {
        let mut reader = Reader::new(bytes, FORMAT)?;
        let (depth, step, correction, levels) =
            (reader.u8()?, reader.u8()?, reader.u8()?, reader.u8()?);
        let scope = Prefix::new(reader.u64()?, depth)
            .ok_or(SketchError::Malformed("a summary's scope is no prefix"))?;
        if !(1..=4).contains(&step) {
            return Err(SketchError::Malformed(
                "a summary's branching factor is not 2, 4, 8 or 16",
            ));
        }
        if levels > MAX_EXACT_LEVELS.min(Prefix::MAX_DEPTH - depth) {
            return Err(SketchError::Malformed("a summary has too many exact levels"));
        }
        let seed = reader.u64()?;
        let (tags, _) = reader.take(if levels == 0 { 0 } else { 2 << levels })?.as_chunks();
        let top = levels_above(tags.iter().map(|&tag| u16::from_le_bytes(tag)).collect());
        let (inner, leaves) = (Bits::read(&mut reader)?, Bits::read(&mut reader)?);
        reader.finish()?;
        Ok(ArtSummary { scope, step, correction, seed, top, inner, leaves })
    }
}

/// What the filters hold of a value.
fn hash(value: Leaf, seed: u64) -> u64 {
    mix((value.get() >> 64) as u64, seed) ^ value.get() as u64
}

/// What the exact levels hold of a value. The tag of an XOR is the XOR of the tags.
fn tag(value: Leaf, seed: u64) -> u16 {
    value.get().rotate_right((mix(seed, 0) % 128) as u32) as u16
}

/// All the exact levels, given the lowest.
fn levels_above(lowest: Vec<u16>) -> Vec<u16> {
    let width = lowest.len();
    let mut top = vec![0; width];
    top.extend(lowest);
    for index in (1..width).rev() {
        top[index] = top[2 * index] ^ top[2 * index + 1];
    }
    top
}

/// Collects the values of the inner nodes at and below `prefix`, a collapsed chain's only once.
fn inner_values(listing: &Listing, span: Span, prefix: Prefix, step: u8, out: &mut Vec<Leaf>) {
    if span.len() > 1 {
        let value = listing.node_of(&span).value;
        if out.last() != Some(&value) {
            out.push(value);
        }
        descend(listing, &span, prefix, step, out);
    }
}

/// Collects the values of the inner nodes below `prefix`.
fn descend(listing: &Listing, span: &Span, prefix: Prefix, step: u8, out: &mut Vec<Leaf>) {
    if prefix.depth() < Prefix::MAX_DEPTH {
        for child in prefix.split(step) {
            inner_values(listing, listing.narrow(span, child), child, step, out);
        }
    }
}
