//! Small prime fields, for examples that can be checked by hand and tests that can be exhaustive.

use std::ops::{Add, Mul, Neg, Sub};

use super::{Field, Kernels};

/// An integer modulo `P`. Arithmetic does not compile unless `P` is an odd prime.
///
/// ```
/// use driftless_sketch::field::{Field, SmallPrime};
///
/// type F11 = SmallPrime<11>;
/// assert_eq!((F11::reduce(7) * F11::reduce(8)).get(), 1);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SmallPrime<const P: u32>(u32);

impl<const P: u32> SmallPrime<P> {
    /// The least non-negative residue.
    pub const fn get(self) -> u64 {
        self.0 as u64
    }
}

const fn is_odd_prime(n: u64) -> bool {
    let mut divisor = 2;
    while divisor * divisor <= n {
        if n.is_multiple_of(divisor) {
            return false;
        }
        divisor += 1;
    }
    n > 2
}

impl<const P: u32> Field for SmallPrime<P> {
    const ORDER: u64 = {
        assert!(is_odd_prime(P as u64), "the order of a SmallPrime must be an odd prime");
        P as u64
    };
    const ZERO: Self = Self(0);
    const ONE: Self = Self(1);

    fn reduce(value: u64) -> Self {
        Self((value % Self::ORDER) as u32)
    }
}

impl<const P: u32> Kernels for SmallPrime<P> {}

impl<const P: u32> Add for SmallPrime<P> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::reduce(self.get() + other.get())
    }
}

impl<const P: u32> Sub for SmallPrime<P> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl<const P: u32> Mul for SmallPrime<P> {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self::reduce(self.get() * other.get())
    }
}

impl<const P: u32> Neg for SmallPrime<P> {
    type Output = Self;

    fn neg(self) -> Self {
        Self::reduce(Self::ORDER - self.get())
    }
}
