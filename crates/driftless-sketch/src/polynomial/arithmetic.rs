//! Arithmetic on polynomials, held as their coefficients from the constant one up.

use std::ops::Range;

use super::transform::Transform;
use crate::field::{Field, invert};

/// The length of the shorter factor from which a transform beats multiplying term by term.
const TRANSFORM_FROM: usize = 384;

/// Drops leading zeros, so that the zero polynomial is empty.
pub(super) fn trim<F: Field>(polynomial: &mut Vec<F>) {
    while polynomial.last() == Some(&F::ZERO) {
        polynomial.pop();
    }
}

/// Divides a trimmed polynomial by its leading coefficient.
pub(super) fn make_monic<F: Field>(mut polynomial: Vec<F>) -> Vec<F> {
    match polynomial.as_mut_slice() {
        [] => {}
        [constant] => *constant = F::ONE,
        [.., leading] => {
            let scale = invert(*leading);
            F::combine(&mut polynomial, scale, &[], F::ZERO, 0);
        }
    }
    polynomial
}

/// Multiplies by z + `constant`.
pub(super) fn multiply_linear<F: Field>(
    polynomial: &mut Vec<F>,
    constant: F,
    scratch: &mut Vec<F>,
) {
    if polynomial.is_empty() {
        return;
    }
    if constant == F::ZERO {
        return polynomial.insert(0, F::ZERO);
    }
    scratch.resize(polynomial.len() + 1, F::ZERO);
    F::convolve(scratch, 0, &[constant, F::ONE], polynomial);
    std::mem::swap(polynomial, scratch);
}

/// Sets `out` to the coefficients of `a·b` of these degrees.
pub(super) fn product_into<F: Field>(out: &mut Vec<F>, a: &[F], b: &[F], degrees: Range<usize>) {
    let (a, b) = (&a[..a.len().min(degrees.end)], &b[..b.len().min(degrees.end)]);
    if a.len().min(b.len()).min(degrees.len()) >= TRANSFORM_FROM {
        // The cyclic product may wrap around, as long as it wraps onto degrees that are not wanted.
        let len = degrees.end.max((a.len() + b.len() - 1).saturating_sub(degrees.start));
        if let Some(transform) = Transform::new(len) {
            out.clear();
            return out.extend_from_slice(&transform.cyclic_product(a, b)[degrees]);
        }
    }
    out.resize(degrees.len(), F::ZERO);
    F::convolve(out, degrees.start, a, b);
}

/// The coefficients of `a·b` of these degrees.
pub(super) fn product<F: Field>(a: &[F], b: &[F], degrees: Range<usize>) -> Vec<F> {
    let mut out = Vec::new();
    product_into(&mut out, a, b, degrees);
    out
}

/// The first `len` terms of the power series 1/`series`, whose constant term must be 1.
pub(super) fn reciprocal<F: Field>(series: &[F], len: usize) -> Vec<F> {
    let mut inverse = Vec::with_capacity(len);
    inverse.push(F::ONE);
    // The first terms come faster one at a time, and then Newton's iteration doubles their number.
    for degree in 1..len.min(8) {
        let terms = series[1..].iter().zip(inverse[..degree].iter().rev());
        inverse.push(terms.fold(F::ZERO, |sum, (&a, &b)| sum - a * b));
    }
    while inverse.len() < len {
        let next = len.min(2 * inverse.len());
        let excess = product(series, &inverse, inverse.len()..next);
        let correction = product(&inverse, &excess, 0..excess.len());
        inverse.extend(correction.into_iter().map(|term| -term));
    }
    inverse.truncate(len);
    inverse
}

/// A greatest common divisor, by Euclid's algorithm with scaling in place of inversions.
pub(super) fn gcd<F: Field>(mut a: Vec<F>, mut b: Vec<F>) -> Vec<F> {
    trim(&mut a);
    trim(&mut b);
    while let Some((&b_leading, b_rest)) = b.split_last() {
        while let Some(shift) = a.len().checked_sub(b.len()) {
            let a_leading = a.pop().unwrap_or(F::ZERO);
            F::combine(&mut a, b_leading, b_rest, -a_leading, shift);
            trim(&mut a);
        }
        std::mem::swap(&mut a, &mut b);
    }
    a
}
