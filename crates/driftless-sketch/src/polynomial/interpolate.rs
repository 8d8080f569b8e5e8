//! Rational interpolation by the Welch–Berlekamp recurrence, the form of Berlekamp–Massey for
//! values at points. It needs no inversion, and takes O(m·d) steps for m points and d differences.
//!
//! The pairs (N, D) with N·theirs = D·ours at the points seen so far are the combinations of two
//! of them. Each further point raises the degree of the lower one, so the lower at the end is the
//! simplest fraction that fits.

use super::arithmetic::{make_monic, multiply_linear, trim};
use crate::field::Field;

struct Fraction<F> {
    numerator: Vec<F>,
    denominator: Vec<F>,
    /// The greater of deg N and deg D plus the difference in size, which are equal in the answer.
    weight: i64,
    /// N·theirs − D·ours at each point. Only the entries of points yet to come are kept current.
    errors: Vec<F>,
}

impl<F: Field> Fraction<F> {
    /// Replaces the polynomials with `s` times themselves plus `t` times `other`'s.
    fn combine(&mut self, s: F, other: &Self, t: F) {
        for (ours, theirs) in
            [(&mut self.numerator, &other.numerator), (&mut self.denominator, &other.denominator)]
        {
            ours.resize(ours.len().max(theirs.len()), F::ZERO);
            F::combine(ours, s, theirs, t, 0);
        }
    }

    /// Zero if N and D lead with the same coefficient at the degrees that the weight allows.
    fn imbalance(&self, size_difference: i64) -> F {
        let coefficient = |polynomial: &[F], degree: i64| {
            usize::try_from(degree).ok().and_then(|i| polynomial.get(i).copied()).unwrap_or(F::ZERO)
        };
        coefficient(&self.numerator, self.weight)
            - coefficient(&self.denominator, self.weight - size_difference)
    }
}

/// The monic N and D with N/D = ours/theirs at all the points, deg N − deg D = `size_difference`
/// and deg N + deg D ≤ `capacity`, if there are any. The points are distinct and no value is zero.
pub(super) fn interpolate<F: Field>(
    points: &[F],
    ours: &[F],
    theirs: &[F],
    size_difference: i64,
    capacity: usize,
) -> Option<(Vec<F>, Vec<F>)> {
    if size_difference.unsigned_abs() > capacity as u64 {
        return None;
    }
    let (one, negated) = (vec![F::ONE], ours.iter().map(|&value| -value).collect());
    let mut low = Fraction {
        numerator: one.clone(),
        denominator: vec![],
        weight: 0,
        errors: theirs.to_vec(),
    };
    let mut high =
        Fraction { numerator: vec![], denominator: one, weight: size_difference, errors: negated };
    let mut scratch = Vec::new();
    let mut tied = false;
    for i in 0..=points.len() {
        if low.weight > high.weight {
            std::mem::swap(&mut low, &mut high);
        }
        if low.errors[i..].iter().all(|&error| error == F::ZERO) {
            tied = i == points.len() && low.weight == high.weight;
            break;
        }
        let (pivot, other) =
            if low.errors[i] == F::ZERO { (&mut high, &mut low) } else { (&mut low, &mut high) };
        let (s, t) = (pivot.errors[i], -other.errors[i]);
        other.combine(s, pivot, t);
        F::combine(&mut other.errors[i + 1..], s, &pivot.errors[i + 1..], t, 0);
        multiply_linear(&mut pivot.numerator, -points[i], &mut scratch);
        multiply_linear(&mut pivot.denominator, -points[i], &mut scratch);
        F::multiply(&mut pivot.errors[i + 1..], &points[i + 1..], points[i]);
        pivot.weight += 1;
    }
    if tied {
        // With no point to spare, it is being monic that singles out the answer.
        low.combine(high.imbalance(size_difference), &high, -low.imbalance(size_difference));
    }
    let Fraction { mut numerator, mut denominator, .. } = low;
    trim(&mut numerator);
    trim(&mut denominator);
    let fits = numerator.last()? == denominator.last()?
        && numerator.len() as i64 - denominator.len() as i64 == size_difference
        && numerator.len() + denominator.len() - 2 <= capacity;
    fits.then(|| (make_monic(numerator), make_monic(denominator)))
}
