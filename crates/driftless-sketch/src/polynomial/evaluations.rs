//! A set's characteristic polynomial at fixed points, kept current under inserts and removals.

use std::ops::Range;

use crate::Id;
use crate::field::{Field, Goldilocks, Kernels, divide_all};
use crate::window::Window;

/// Point `index`. It is above every id, so no value of a characteristic polynomial is zero.
pub(super) fn point(index: usize) -> u64 {
    (1 << 63) + index as u64
}

/// The values of a set's characteristic polynomial at a window of the fixed points.
///
/// Point `i` is 2^63 + i, for `i` below 2^32 − 1. Removals multiply a denominator of their own,
/// so that they need no inversion; equality compares the ratios. Updates commute, and the caller
/// sees to it that in the end each id was inserted at most once more than it was removed.
///
/// ```
/// use driftless_sketch::Id;
/// use driftless_sketch::polynomial::{Evaluations, decode};
///
/// let mut ours = Evaluations::new(0..4);
/// ours.insert_all(&[1, 2, 3].map(Id::truncate));
/// let mut theirs = ours.clone();
/// theirs.remove(Id::truncate(2));
/// theirs.insert(Id::truncate(9));
///
/// let difference = decode(&ours.values(), &theirs.values(), 0, 1)?;
/// assert_eq!(difference.ours, [Id::truncate(2)]);
/// assert_eq!(difference.theirs, [Id::truncate(9)]);
/// # Ok::<(), driftless_sketch::polynomial::DecodeError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Evaluations {
    numerators: Window<Goldilocks>,
    denominators: Window<Goldilocks>,
}

impl Evaluations {
    /// The evaluations of the empty set at these points.
    pub fn new(points: Range<usize>) -> Self {
        let ones = Window::filled(points, Goldilocks::ONE);
        Evaluations { numerators: ones.clone(), denominators: ones }
    }

    /// The evaluations whose [`values`](Self::values) these are, from point `first_point` on.
    ///
    /// Returns `None` if a value is zero, which no set gives, or lies past the last point.
    pub fn from_values(first_point: usize, values: &[Goldilocks]) -> Option<Self> {
        let numerators = Window::from_entries(first_point, values.to_vec());
        let denominators = Window::filled(numerators.range(), Goldilocks::ONE);
        let valid = numerators.entries.len() == values.len() && !values.contains(&Goldilocks::ZERO);
        valid.then_some(Evaluations { numerators, denominators })
    }

    /// The window of points.
    pub fn points(&self) -> Range<usize> {
        self.numerators.range()
    }

    /// Adds an id to the set.
    pub fn insert(&mut self, id: Id) {
        self.insert_all(&[id]);
    }

    /// Takes an id out of the set.
    pub fn remove(&mut self, id: Id) {
        self.remove_all(&[id]);
    }

    /// Adds ids to the set, faster than one by one.
    pub fn insert_all(&mut self, ids: &[Id]) {
        multiply(&mut self.numerators, ids);
    }

    /// Takes ids out of the set, faster than one by one.
    pub fn remove_all(&mut self, ids: &[Id]) {
        multiply(&mut self.denominators, ids);
    }

    /// Adds all of a set that is disjoint from this one.
    ///
    /// The union is known only where both are, so the window narrows to what `other`'s covers.
    pub fn absorb(&mut self, other: &Evaluations) {
        for (ours, theirs) in [
            (&mut self.numerators, &other.numerators),
            (&mut self.denominators, &other.denominators),
        ] {
            let factors = ours.overlap(theirs);
            Goldilocks::multiply(&mut ours.entries, factors, Goldilocks::ZERO);
        }
    }

    /// The polynomial's value at each point of the window: what is stored or sent.
    pub fn values(&self) -> Vec<Goldilocks> {
        divide_all(&self.numerators.entries, &self.denominators.entries)
    }
}

fn multiply(window: &mut Window<Goldilocks>, ids: &[Id]) {
    let first = point(window.range().start);
    Goldilocks::multiply_distances(&mut window.entries, first, ids);
}

impl PartialEq for Evaluations {
    fn eq(&self, other: &Self) -> bool {
        let ours = self.numerators.entries.iter().zip(&self.denominators.entries);
        let theirs = other.numerators.entries.iter().zip(&other.denominators.entries);
        self.points() == other.points()
            && ours.zip(theirs).all(|((&a, &b), (&c, &d))| a * d == c * b)
    }
}

impl Eq for Evaluations {}

/// The characteristic polynomial of `set` at `points`, in any field. See [`decode_at`](super::decode_at).
pub fn evaluate<F: Field>(set: &[F], points: &[F]) -> Vec<F> {
    let mut values = vec![F::ONE; points.len()];
    for &element in set {
        F::multiply(&mut values, points, element);
    }
    values
}
