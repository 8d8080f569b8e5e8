//! The prime fields that polynomials are taken over.
//!
//! [`Goldilocks`] holds every [`Id`](crate::Id) and is the one to use. [`SmallPrime`] runs the same
//! code over fields small enough to check by hand.

mod goldilocks;
mod kernels;
mod small;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod vector;

use std::fmt::Debug;
use std::hash::Hash;
use std::ops::{Add, Mul, Neg, Sub};

pub use goldilocks::Goldilocks;
pub(crate) use kernels::Kernels;
pub use small::SmallPrime;

/// The integers modulo an odd prime, ordered by their least non-negative residues.
///
/// The trait is sealed: [`Goldilocks`] and [`SmallPrime`] are its implementations.
pub trait Field:
    Copy
    + Debug
    + Ord
    + Hash
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Neg<Output = Self>
    + Kernels
{
    /// The prime.
    const ORDER: u64;
    /// The identity of addition.
    const ZERO: Self;
    /// The identity of multiplication.
    const ONE: Self;

    /// `value` modulo the prime.
    fn reduce(value: u64) -> Self;

    /// This element to the power `exponent`.
    fn pow(self, mut exponent: u64) -> Self {
        let (mut result, mut square) = (Self::ONE, self);
        while exponent > 0 {
            if exponent & 1 == 1 {
                result = result * square;
            }
            square = square * square;
            exponent >>= 1;
        }
        result
    }

    /// The element whose product with this one is 1, or `None` for zero.
    fn inverse(self) -> Option<Self> {
        (self != Self::ZERO).then(|| self.pow(Self::ORDER - 2))
    }
}

/// The inverse of an element that is not zero by construction.
pub(crate) fn invert<F: Field>(element: F) -> F {
    debug_assert_ne!(element, F::ZERO);
    element.inverse().unwrap_or(F::ZERO)
}

/// The largest `k` for which the field has a root of unity of order 2^k.
pub(crate) const fn two_adicity<F: Field>() -> u32 {
    (F::ORDER - 1).trailing_zeros()
}

/// The quotients of two slices, by one inversion. No denominator may be zero.
pub(crate) fn divide_all<F: Field>(numerators: &[F], denominators: &[F]) -> Vec<F> {
    let mut quotients = Vec::with_capacity(numerators.len());
    let mut product = F::ONE;
    for (&numerator, &denominator) in numerators.iter().zip(denominators) {
        quotients.push(numerator * product);
        product = product * denominator;
    }
    let mut inverse = invert(product);
    for (quotient, &denominator) in quotients.iter_mut().zip(denominators).rev() {
        *quotient = *quotient * inverse;
        inverse = inverse * denominator;
    }
    quotients
}
