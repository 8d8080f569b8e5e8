//! The settings of a tree's summary: the paper's four refinements, and its size.

use crate::SketchError;

/// The most exact levels: their values take 32 MiB.
pub(super) const MAX_EXACT_LEVELS: u8 = 24;

/// How an [`ArtSummary`](super::ArtSummary) is built. The receiver learns all of it from the bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ArtOptions {
    /// Bits an element, at least 1, for the exact levels and both filters together. The default is 8.
    pub bits: u8,
    /// Children a node: 2, 4 (the default), 8 or 16. A wider trie has fewer inner nodes, and shorter paths.
    pub branching: u8,
    /// A search leaves a path after more than this many matches in a row. Each step up finds more,
    /// and visits up to `branching` times as many nodes. The default is 3.
    pub correction: u8,
    /// The leaf filter's share of the bits that the exact levels leave, from 1 to 100. The default is 90.
    pub leaf_percent: u8,
    /// How many binary levels below the top are sent exactly, at most 24, at 2^levels × 16 bits.
    /// `Some(0)` sends none. By default they take about a sixteenth of the bits, so that accuracy
    /// does not fall as the set grows.
    pub exact_levels: Option<u8>,
    /// Summaries with different seeds overlook different elements.
    pub seed: u64,
}

impl Default for ArtOptions {
    fn default() -> Self {
        ArtOptions {
            bits: 8,
            branching: 4,
            correction: 3,
            leaf_percent: 90,
            exact_levels: None,
            seed: 0,
        }
    }
}

impl ArtOptions {
    pub(super) fn check(&self) -> Result<(), SketchError> {
        let fault = if self.bits == 0 {
            "a summary needs at least 1 bit an element"
        } else if !matches!(self.branching, 2 | 4 | 8 | 16) {
            "the branching factor must be 2, 4, 8 or 16"
        } else if !(1..=100).contains(&self.leaf_percent) {
            "the leaf filter's share must be from 1 to 100 percent"
        } else if self.exact_levels.is_some_and(|levels| levels > MAX_EXACT_LEVELS) {
            "at most 24 levels can be sent exactly"
        } else {
            return Ok(());
        };
        Err(SketchError::Parameter(fault))
    }

    /// The exact levels of a summary that has `budget` bits to spend.
    pub(super) fn levels_within(&self, budget: u64) -> u8 {
        let affordable = (budget / 12 / u64::from(u16::BITS)).max(1).ilog2() as u8;
        self.exact_levels.unwrap_or(affordable.min(MAX_EXACT_LEVELS))
    }
}
