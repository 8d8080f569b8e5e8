//! The two simpler protocols, for when one set is known to contain the other.

use super::DecodeError;
use super::arithmetic::{product, reciprocal};
use super::roots::roots;
use crate::field::{Field, Goldilocks};

/// The sum of a set's elements, which names the one element that another set lacks.
///
/// ```
/// use driftless_sketch::Id;
/// use driftless_sketch::polynomial::Sum;
///
/// let (mut all, mut most): (Sum, Sum) = Default::default();
/// for id in (0..100).map(Id::truncate) {
///     all.insert(id.into());
///     if id.get() != 42 {
///         most.insert(id.into());
///     }
/// }
/// let received = Sum::from_value(all.value());
/// assert_eq!(received.missing_from(&most).get(), 42);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sum<F = Goldilocks>(F);

impl<F: Field> Default for Sum<F> {
    fn default() -> Self {
        Sum(F::ZERO)
    }
}

impl<F: Field> Sum<F> {
    /// The sum whose [`value`](Self::value) this is.
    pub fn from_value(value: F) -> Self {
        Sum(value)
    }

    /// The one field element to send.
    pub fn value(&self) -> F {
        self.0
    }

    /// Adds an element to the set.
    pub fn insert(&mut self, element: F) {
        self.0 = self.0 + element;
    }

    /// Takes an element out of the set.
    pub fn remove(&mut self, element: F) {
        self.0 = self.0 - element;
    }

    /// The element that `subset` lacks. The caller must know that it lacks exactly one, and holds
    /// nothing else: a sum has no room to check that.
    pub fn missing_from(&self, subset: &Self) -> F {
        self.0 - subset.0
    }
}

/// The first elementary symmetric polynomials of a set's elements: their sum, the sum of their
/// products in pairs, and so on. The first `k` name up to `k` elements that a subset lacks.
///
/// ```
/// use driftless_sketch::field::{Field, SmallPrime};
/// use driftless_sketch::polynomial::SymmetricSums;
///
/// let f11 = SmallPrime::<11>::reduce;
/// let (mut a, mut b) = (SymmetricSums::new(3), SymmetricSums::new(3));
/// [1, 2, 3, 4, 5, 6].into_iter().for_each(|n| a.insert(f11(n)));
/// [2, 4, 6].into_iter().for_each(|n| b.insert(f11(n)));
/// assert_eq!(a.values(), [10, 10, 9].map(f11));
/// assert_eq!(b.values(), [1, 0, 4].map(f11));
///
/// let missing = a.without(&b);
/// assert_eq!(missing.values(), [9, 1, 4].map(f11));
/// assert_eq!(missing.elements(6 - 3)?, [1, 3, 5].map(f11));
/// # Ok::<(), driftless_sketch::polynomial::DecodeError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SymmetricSums<F = Goldilocks> {
    /// The first terms of ∏(1 + x·z) over the set, from the constant 1 up.
    series: Vec<F>,
}

impl<F: Field> SymmetricSums<F> {
    /// The first `capacity` sums of the empty set.
    pub fn new(capacity: usize) -> Self {
        Self::from_values(&vec![F::ZERO; capacity])
    }

    /// The sums whose [`values`](Self::values) these are.
    pub fn from_values(values: &[F]) -> Self {
        SymmetricSums { series: [&[F::ONE], values].concat() }
    }

    /// The field elements to send.
    pub fn values(&self) -> &[F] {
        &self.series[1..]
    }

    /// Adds an element to the set.
    pub fn insert(&mut self, element: F) {
        for i in (1..self.series.len()).rev() {
            self.series[i] = self.series[i] + element * self.series[i - 1];
        }
    }

    /// Takes an element out of the set.
    pub fn remove(&mut self, element: F) {
        for i in 1..self.series.len() {
            self.series[i] = self.series[i] - element * self.series[i - 1];
        }
    }

    /// The sums of the elements that `subset` lacks, as many as both sides keep.
    #[must_use]
    pub fn without(&self, subset: &Self) -> Self {
        let len = self.series.len().min(subset.series.len());
        SymmetricSums { series: product(&self.series, &reciprocal(&subset.series, len), 0..len) }
    }

    /// The set's elements, sorted, given that it has `count` of them. Further sums verify the answer.
    ///
    /// # Errors
    ///
    /// [`DecodeError::TooFewPoints`] if there are fewer sums than that, and
    /// [`DecodeError::Inconsistent`] if no such set has them, as when a subset was not one.
    pub fn elements(&self, count: usize) -> Result<Vec<F>, DecodeError> {
        let used = self.series.get(..=count).ok_or(DecodeError::TooFewPoints)?;
        if self.series[used.len()..].iter().any(|&sum| sum != F::ZERO) {
            return Err(DecodeError::Inconsistent);
        }
        // Reversed, the series is ∏(z + x).
        let negated = roots(used.iter().rev().copied().collect());
        let mut elements: Vec<F> =
            negated.ok_or(DecodeError::Inconsistent)?.into_iter().map(|root| -root).collect();
        elements.sort_unstable();
        Ok(elements)
    }
}
