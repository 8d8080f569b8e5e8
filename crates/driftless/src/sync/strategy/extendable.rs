//! Sketches of which every prefix is a sketch too, so that one which falls short can be extended.

use std::ops::Range;

use driftless_sketch::Difference;

use crate::error::Attempt;
use crate::record::{Position, Span};
use crate::store::View;

pub(super) const MAX_GROUPS: u32 = 1 << 14;
/// The most of the peer's symbols that a responder holds.
pub(super) const MAX_SYMBOLS: usize = 2 << 20;

/// A kind of sketch. A value of it is the responder's decoder for one group.
pub(super) trait Extendable: Default + Send {
    const SYMBOL_BYTES: usize;
    /// How many symbols each partition stores. Any more take a scan of the index.
    const STORED: usize;
    /// A group that this many cannot decode is left to Merkle descent.
    const MAX_LENGTH: usize;
    /// The differences that a group should hold.
    const GROUP: f64;
    /// The most that a partition may be expected to hold, for its stored symbols to do.
    const STORED_GROUP: f64;
    /// Whether decoding needs to know the size of each side.
    const NEEDS_SIZE: bool;
    /// The nanoseconds to add an id to a sketch, and to decode one.
    const ADD_NANOS: f64;
    const DECODE_NANOS: f64;

    /// The symbols that a group needs on average, if it holds about `expected` differences.
    fn needs(expected: f64) -> f64;

    /// The standard deviation of that.
    fn spread(expected: f64) -> f64;

    fn symbols(view: &View, span: Span, range: Range<usize>) -> Attempt<Vec<u8>>;

    /// Takes the peer's next symbols, and gives the difference if that is enough. `surplus` is
    /// how many more entries we have.
    fn extend(
        &mut self,
        view: &View,
        span: Span,
        range: Range<usize>,
        theirs: &[u8],
        surplus: i64,
    ) -> Attempt<Option<Difference>>;
}

/// The positions of a decoded difference. A wrong decoding may stray outside its span.
pub(super) fn positions(difference: &Difference, span: Span) -> impl Iterator<Item = Span> {
    let ids = difference.ours.iter().chain(&difference.theirs);
    ids.map(|&id| Position::of(id)).filter(move |&position| span.contains(position)).map(Span::at)
}

/// The symbols that follow `last`: as many again, but the stored ones before any others.
pub(super) fn next_symbols<S: Extendable>(last: &Range<usize>) -> Option<Range<usize>> {
    let limit = if last.end < S::STORED { S::STORED } else { S::MAX_LENGTH };
    Some(last.end..(2 * last.end + 8).min(limit)).filter(|next| !next.is_empty())
}
