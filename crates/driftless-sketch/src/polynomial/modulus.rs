//! Repeated division by one polynomial, turned into two products by its reciprocal (Barrett's method).

use super::arithmetic::{product, product_into, reciprocal};
use crate::field::Field;

pub(super) struct Modulus<F> {
    monic: Vec<F>,
    /// The quotient of z^k by the modulus, for the highest degree k that a dividend may have.
    reciprocal: Vec<F>,
    quotient: Vec<F>,
    multiple: Vec<F>,
}

impl<F: Field> Modulus<F> {
    /// Prepares to divide polynomials of up to `dividend_len` coefficients by `monic`.
    pub(super) fn new(monic: Vec<F>, dividend_len: usize) -> Self {
        let reversed: Vec<F> = monic.iter().rev().copied().collect();
        let mut reciprocal = reciprocal(&reversed, dividend_len + 1 - monic.len());
        reciprocal.reverse();
        Modulus { monic, reciprocal, quotient: Vec::new(), multiple: Vec::new() }
    }

    pub(super) fn polynomial(&self) -> &[F] {
        &self.monic
    }

    pub(super) fn degree(&self) -> usize {
        self.monic.len() - 1
    }

    /// The quotient of a dividend of at least the modulus's degree.
    pub(super) fn quotient(&self, dividend: &[F]) -> Vec<F> {
        let top = &dividend[self.degree()..];
        let reciprocal = &self.reciprocal[self.reciprocal.len() - top.len()..];
        product(top, reciprocal, top.len() - 1..2 * top.len() - 1)
    }

    /// Replaces `dividend` by its remainder, which is not trimmed.
    pub(super) fn reduce(&mut self, dividend: &mut Vec<F>) {
        let degree = self.degree();
        if dividend.len() <= degree {
            return;
        }
        let top = &dividend[degree..];
        let reciprocal = &self.reciprocal[self.reciprocal.len() - top.len()..];
        product_into(&mut self.quotient, top, reciprocal, top.len() - 1..2 * top.len() - 1);
        product_into(&mut self.multiple, &self.quotient, &self.monic, 0..degree);
        dividend.truncate(degree);
        for (coefficient, &subtrahend) in dividend.iter_mut().zip(&self.multiple) {
            *coefficient = *coefficient - subtrahend;
        }
    }
}
