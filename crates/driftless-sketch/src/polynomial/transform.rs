//! The number-theoretic transform, which multiplies long polynomials in O(n log n) steps.
//!
//! Each stage splits a remainder modulo z^2h − w² into those modulo z^h − w and z^h + w. The values
//! come out in bit-reversed order, which a product need not undo.

use crate::field::{Field, invert, two_adicity};

pub(super) struct Transform<F> {
    len: usize,
    twiddles: Vec<F>,
    inverse_twiddles: Vec<F>,
}

impl<F: Field> Transform<F> {
    /// A transform of at least `len` values, if the field has the roots of unity for one.
    pub(super) fn new(len: usize) -> Option<Self> {
        let len = len.max(2).checked_next_power_of_two()?;
        let root = F::two_adic_root().pow(1 << two_adicity::<F>().checked_sub(len.ilog2())?);
        let inverse_twiddles = twiddles(invert(root), len);
        Some(Transform { len, twiddles: twiddles(root, len), inverse_twiddles })
    }

    /// `a·b` modulo z^len − 1, for factors no longer than the transform.
    pub(super) fn cyclic_product(&self, a: &[F], b: &[F]) -> Vec<F> {
        let mut values = self.forward(a);
        let factors = if std::ptr::eq(a, b) { values.clone() } else { self.forward(b) };
        F::multiply(&mut values, &factors, F::ZERO);
        for stage in 0..self.len.ilog2() {
            F::gather(&mut values, 1 << stage, &self.inverse_twiddles);
        }
        F::combine(&mut values, invert(F::reduce(self.len as u64)), &[], F::ZERO, 0);
        values
    }

    fn forward(&self, polynomial: &[F]) -> Vec<F> {
        let mut values = polynomial.to_vec();
        values.resize(self.len, F::ZERO);
        for stage in (0..self.len.ilog2()).rev() {
            F::spread(&mut values, 1 << stage, &self.twiddles);
        }
        values
    }
}

/// The first `len / 2` powers of a root of order `len`, in bit-reversed order.
fn twiddles<F: Field>(root: F, len: usize) -> Vec<F> {
    let mut powers = vec![F::ONE; len / 2];
    for known in (0..len.ilog2() - 1).map(|bits| 1 << bits) {
        let (old, new) = powers.split_at_mut(known);
        F::convolve(&mut new[..known], 0, &[root.pow((len / 4 / known) as u64)], old);
    }
    powers
}
