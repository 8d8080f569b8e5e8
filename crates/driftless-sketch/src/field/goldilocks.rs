//! The field of order 2^64 − 2^32 + 1.
//!
//! In it 2^64 = 2^32 − 1 and 2^96 = −1, so a product reduces with shifts and additions; and 2^32
//! divides the order of its multiplicative group, which gives fast transforms and root finding.

use std::hint::select_unpredictable;
use std::ops::{Add, Mul, Neg, Sub};

use super::Field;
use crate::Id;

pub(super) const PRIME: u64 = 0xffff_ffff_0000_0001;
/// 2^64 modulo the prime: what a carry out of 64 bits is worth.
pub(super) const CARRY: u64 = 0xffff_ffff;

/// An integer modulo the prime 2^64 − 2^32 + 1, always held as its least non-negative residue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct Goldilocks(u64);

impl Goldilocks {
    /// The element with this residue, or `None` unless it is below the prime.
    pub const fn new(value: u64) -> Option<Self> {
        if value < PRIME { Some(Self(value)) } else { None }
    }

    /// The least non-negative residue.
    pub const fn get(self) -> u64 {
        self.0
    }

    /// The sum of fewer than 2^32 products, reduced only once.
    #[inline]
    pub(super) fn lazy_sum_of_products(pairs: impl Iterator<Item = (Self, Self)>) -> Self {
        let (mut sum, mut carries) = (0u128, 0u64);
        for (a, b) in pairs {
            let carry;
            (sum, carry) = sum.overflowing_add(u128::from(a.0) * u128::from(b.0));
            carries += u64::from(carry);
        }
        // 2^128 = −2^32.
        Self::reduce(loose_residue(sum)) - Self(carries << 32)
    }

    /// This element to the power 2^`times`, times `factor`.
    fn square_then_multiply(self, times: u32, factor: Self) -> Self {
        Self::reduce(loose_product((0..times).fold(self.0, |x, _| loose_product(x, x)), factor.0))
    }
}

/// Some 64-bit residue of the product, perhaps not the least.
#[inline]
fn loose_product(a: u64, b: u64) -> u64 {
    loose_residue(u128::from(a) * u128::from(b))
}

#[inline]
fn loose_residue(wide: u128) -> u64 {
    let (low, high) = (wide as u64, (wide >> 64) as u64);
    let (rest, borrow) = low.overflowing_sub(high >> 32);
    let rest = select_unpredictable(borrow, rest.wrapping_sub(CARRY), rest);
    let (sum, carry) = rest.overflowing_add((high & CARRY) * CARRY);
    select_unpredictable(carry, sum.wrapping_add(CARRY), sum)
}

impl From<Id> for Goldilocks {
    fn from(id: Id) -> Self {
        Self(id.get())
    }
}

impl Field for Goldilocks {
    const ORDER: u64 = PRIME;
    const ZERO: Self = Self(0);
    const ONE: Self = Self(1);

    #[inline]
    fn reduce(value: u64) -> Self {
        Self(if value >= PRIME { value - PRIME } else { value })
    }

    fn inverse(self) -> Option<Self> {
        // The exponent, the prime less 2, is 31 ones, a zero and 32 ones. `onesN` is self^(2^N − 1).
        let ones2 = self.square_then_multiply(1, self);
        let ones3 = ones2.square_then_multiply(1, self);
        let ones6 = ones3.square_then_multiply(3, ones3);
        let ones12 = ones6.square_then_multiply(6, ones6);
        let ones24 = ones12.square_then_multiply(12, ones12);
        let ones30 = ones24.square_then_multiply(6, ones6);
        let ones31 = ones30.square_then_multiply(1, self);
        let inverse = ones31.square_then_multiply(32, ones31).square_then_multiply(1, self);
        (self != Self::ZERO).then_some(inverse)
    }
}

impl Add for Goldilocks {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        let (excess, short) = self.0.overflowing_sub(PRIME.wrapping_sub(other.0));
        Self(select_unpredictable(short, self.0.wrapping_add(other.0), excess))
    }
}

impl Sub for Goldilocks {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        let (difference, borrow) = self.0.overflowing_sub(other.0);
        Self(select_unpredictable(borrow, difference.wrapping_add(PRIME), difference))
    }
}

impl Mul for Goldilocks {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self::reduce(loose_product(self.0, other.0))
    }
}

impl Neg for Goldilocks {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self::ZERO - self
    }
}
