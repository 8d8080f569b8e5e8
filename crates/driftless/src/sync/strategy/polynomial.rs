//! `polynomial`: a symbol is the characteristic polynomial's value at one more point, and each
//! decodes one more difference.

use std::ops::Range;

use driftless_sketch::Difference;
use driftless_sketch::field::Goldilocks;
use driftless_sketch::polynomial::decode;

use super::extendable::Extendable;
use crate::digest::STORED_POINTS;
use crate::error::{Attempt, Error};
use crate::record::Span;
use crate::store::View;

/// The points that only check the answer.
const SPARE: usize = 1;

#[derive(Default)]
pub(super) struct Polynomial {
    ours: Vec<Goldilocks>,
    theirs: Vec<Goldilocks>,
}

impl Extendable for Polynomial {
    const SYMBOL_BYTES: usize = 8;
    const STORED: usize = STORED_POINTS;
    // Decoding a group takes quadratic time.
    const MAX_LENGTH: usize = 4 * STORED_POINTS;
    const GROUP: f64 = 40.0;
    const STORED_GROUP: f64 = 52.0;
    const NEEDS_SIZE: bool = true;
    const ADD_NANOS: f64 = 60.0;
    const DECODE_NANOS: f64 = 3000.0;

    fn needs(expected: f64) -> f64 {
        expected + SPARE as f64
    }

    fn spread(expected: f64) -> f64 {
        expected.sqrt()
    }

    fn symbols(view: &View, span: Span, range: Range<usize>) -> Attempt<Vec<u8>> {
        Ok(view
            .evaluations(span, range)?
            .values()
            .iter()
            .flat_map(|value| value.get().to_le_bytes())
            .collect())
    }

    fn extend(
        &mut self,
        view: &View,
        span: Span,
        range: Range<usize>,
        theirs: &[u8],
        surplus: i64,
    ) -> Attempt<Option<Difference>> {
        for &bytes in theirs.as_chunks().0 {
            let value = Goldilocks::new(u64::from_le_bytes(bytes));
            self.theirs.push(
                value.ok_or_else(|| Error::protocol("a polynomial value outside the field"))?,
            );
        }
        self.ours.extend(view.evaluations(span, range)?.values());
        Ok(decode(&self.ours, &self.theirs, surplus, SPARE).ok())
    }
}
