//! `ibf`: a symbol is the next cell of a rateless invertible Bloom filter.

use std::ops::Range;

use driftless_sketch::Difference;
use driftless_sketch::ibf::{Cell, RatelessDecoder};

use super::extendable::Extendable;
use crate::digest::STORED_CELLS;
use crate::error::Attempt;
use crate::record::Span;
use crate::store::View;

#[derive(Default)]
pub(super) struct Ibf(RatelessDecoder);

impl Extendable for Ibf {
    const SYMBOL_BYTES: usize = Cell::BYTES;
    const STORED: usize = STORED_CELLS;
    const MAX_LENGTH: usize = 8 * STORED_CELLS;
    const GROUP: f64 = 200.0;
    const STORED_GROUP: f64 = 300.0;
    const NEEDS_SIZE: bool = false;
    const ADD_NANOS: f64 = 70.0;
    const DECODE_NANOS: f64 = 200.0;

    fn needs(expected: f64) -> f64 {
        1.34 * expected + 0.8 * expected.sqrt()
    }

    fn spread(expected: f64) -> f64 {
        // Peeling has its own luck, with a long tail where differences are few.
        1.8 * expected.sqrt() + 4.0
    }

    fn symbols(view: &View, span: Span, range: Range<usize>) -> Attempt<Vec<u8>> {
        Ok(view.cells(span, range)?.cells().iter().flat_map(|cell| cell.to_bytes()).collect())
    }

    fn extend(
        &mut self,
        view: &View,
        span: Span,
        range: Range<usize>,
        theirs: &[u8],
        _surplus: i64,
    ) -> Attempt<Option<Difference>> {
        let theirs: Vec<Cell> =
            theirs.as_chunks().0.iter().copied().map(Cell::from_bytes).collect();
        self.0.extend(view.cells(span, range)?.cells(), &theirs);
        Ok(self.0.is_complete().then(|| self.0.difference()))
    }
}
