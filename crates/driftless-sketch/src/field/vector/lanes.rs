//! Goldilocks arithmetic on several 64-bit lanes at once, from the few operations that every unit has.
//!
//! A *loose* lane holds any 64-bit residue; all others hold the least one. Everything here must be
//! inlined into a function that enables the unit, or each instruction would become a call.

use crate::field::Goldilocks;
use crate::field::goldilocks::{CARRY, PRIME};

pub(super) trait Lanes: Copy {
    type Vector: Copy;
    const WIDTH: usize;

    fn splat(self, value: u64) -> Self::Vector;
    /// 0, 1, 2 and so on.
    fn ramp(self) -> Self::Vector;
    /// Lane `i` is `from[offset + i]`, the sum wrapping, or zero if that is out of bounds.
    fn load(self, from: &[Goldilocks], offset: usize) -> Self::Vector;
    /// Stores as many lanes as fit. They must not be loose.
    fn store(self, to: &mut [Goldilocks], value: Self::Vector);
    fn wrapping_add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn wrapping_sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The 64-bit products of the lanes' low halves.
    fn mul_halves(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// `a >> 32`.
    fn high(self, a: Self::Vector) -> Self::Vector;
    /// `a`'s high halves, copied over its low ones.
    fn high_twice(self, a: Self::Vector) -> Self::Vector;
    /// `high << 32`, joined with the low halves of `low`.
    fn join(self, high: Self::Vector, low: Self::Vector) -> Self::Vector;
    /// `x + y`, wrapping, in the lanes where `a < b`, and `x` in the others.
    fn add_if_less(self, x: Self::Vector, y: u64, a: Self::Vector, b: Self::Vector)
    -> Self::Vector;

    #[inline(always)]
    fn tighten(self, loose: Self::Vector) -> Self::Vector {
        self.add_if_less(loose, CARRY, self.splat(PRIME - 1), loose)
    }

    /// The difference, which is loose only if `a` is.
    #[inline(always)]
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        self.add_if_less(self.wrapping_sub(a, b), PRIME, a, b)
    }

    /// The sum, which is loose only if `a` is.
    #[inline(always)]
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        self.sub(a, self.wrapping_sub(self.splat(PRIME), b))
    }

    /// The loose product of loose lanes.
    #[inline(always)]
    fn loose_mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        let [ll, lh, hl, hh] = self.partial_products(a, b);
        // A product of halves leaves room to add two more halves, so none of these sums wraps.
        let first = self.wrapping_add(hl, self.high(ll));
        let second = self.wrapping_add(lh, self.join(self.splat(0), first));
        let high = self.wrapping_add(self.wrapping_add(hh, self.high(first)), self.high(second));
        let rest = self.sub(self.join(second, ll), self.high(high));
        let middle = self.mul_halves(high, self.splat(CARRY));
        let sum = self.wrapping_add(rest, middle);
        self.add_if_less(sum, CARRY, sum, middle)
    }

    #[inline(always)]
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        self.tighten(self.loose_mul(a, b))
    }

    /// The products low·low, low·high, high·low and high·high of the lanes' halves.
    #[inline(always)]
    fn partial_products(self, a: Self::Vector, b: Self::Vector) -> [Self::Vector; 4] {
        let (a_high, b_high) = (self.high_twice(a), self.high_twice(b));
        [
            self.mul_halves(a, b),
            self.mul_halves(a, b_high),
            self.mul_halves(a_high, b),
            self.mul_halves(a_high, b_high),
        ]
    }
}

/// A sum of fewer than 2^28 products, which is reduced only once, at the end.
pub(super) struct ProductSum<L: Lanes> {
    lanes: L,
    /// The wrapping sums of the partial products that weigh 1, 2^32 and 2^64.
    whole: [L::Vector; 3],
    /// The sums of their high halves, from which the lost carries follow.
    high: [L::Vector; 3],
}

impl<L: Lanes> ProductSum<L> {
    #[inline(always)]
    pub(super) fn new(lanes: L) -> Self {
        ProductSum { lanes, whole: [lanes.splat(0); 3], high: [lanes.splat(0); 3] }
    }

    #[inline(always)]
    pub(super) fn add_product(&mut self, a: L::Vector, b: L::Vector) {
        let [ll, lh, hl, hh] = self.lanes.partial_products(a, b);
        self.add_partial(0, ll);
        self.add_partial(1, lh);
        self.add_partial(1, hl);
        self.add_partial(2, hh);
    }

    #[inline(always)]
    pub(super) fn double(&mut self) {
        for weight in 0..3 {
            self.whole[weight] = self.lanes.wrapping_add(self.whole[weight], self.whole[weight]);
            self.high[weight] = self.lanes.wrapping_add(self.high[weight], self.high[weight]);
        }
    }

    #[inline(always)]
    fn add_partial(&mut self, weight: usize, product: L::Vector) {
        let l = self.lanes;
        self.whole[weight] = l.wrapping_add(self.whole[weight], product);
        self.high[weight] = l.wrapping_add(self.high[weight], l.high(product));
    }

    /// The sum of the low halves of the partial products of one weight.
    #[inline(always)]
    fn low(&self, weight: usize) -> L::Vector {
        let l = self.lanes;
        l.wrapping_sub(self.whole[weight], l.join(self.high[weight], l.splat(0)))
    }

    #[inline(always)]
    pub(super) fn finish(self) -> L::Vector {
        let (l, zero) = (self.lanes, self.lanes.splat(0));
        // Fold the digits of weight 2^64 = 2^32 − 1 and 2^96 = −1 into those of weight 2^32 and 1.
        let at_64 = l.wrapping_add(self.high[1], self.low(2));
        let at_32 = l.wrapping_add(l.wrapping_add(self.high[0], self.low(1)), at_64);
        let carried = l.high(at_32);
        let plus = l.wrapping_add(self.low(0), l.join(carried, zero));
        let minus = l.wrapping_add(l.wrapping_add(at_64, self.high[2]), carried);
        l.add(l.join(at_32, zero), l.sub(plus, minus))
    }
}
