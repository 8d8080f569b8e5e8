//! Goldilocks kernels for AVX2 and AVX-512, chosen at run time: the crate's only `unsafe` code.
//!
//! Each kernel is written once, in safe code, over the [`lanes::Lanes`] trait. A value of a type
//! that implements it is proof that the processor has the instructions.

#![allow(unsafe_code)]

mod avx2;
mod avx512;
mod distances;
mod lanes;
mod loops;
#[cfg(test)]
mod tests;

use self::avx2::Avx2;
use self::avx512::Avx512;
use super::Goldilocks;
use crate::Id;

/// A vector unit that this processor has.
#[derive(Clone, Copy, Debug)]
pub(super) enum Unit {
    Avx2(Avx2),
    Avx512(Avx512),
}

impl Unit {
    #[inline]
    pub(super) fn best() -> Option<Unit> {
        Avx512::detect().map(Unit::Avx512).or_else(|| Avx2::detect().map(Unit::Avx2))
    }
}

/// Compiles each loop once for each unit, and gives `Unit` a method that picks between them.
macro_rules! kernels {
    ($($kernel:ident($($name:ident: $type:ty),*);)*) => {
        impl Unit {$(
            #[inline]
            pub(super) fn $kernel(self, $($name: $type),*) {
                #[target_feature(enable = "avx2")]
                fn avx2(lanes: Avx2, $($name: $type),*) {
                    loops::$kernel(lanes, $($name),*);
                }
                #[target_feature(enable = "avx512f")]
                fn avx512(lanes: Avx512, $($name: $type),*) {
                    loops::$kernel(lanes, $($name),*);
                }
                match self {
                    // SAFETY: an `Avx2` exists only where the feature was detected.
                    Unit::Avx2(lanes) => unsafe { avx2(lanes, $($name),*) },
                    // SAFETY: an `Avx512` exists only where the feature was detected.
                    Unit::Avx512(lanes) => unsafe { avx512(lanes, $($name),*) },
                }
            }
        )*}
    };
}

kernels! {
    multiply_distances(values: &mut [Goldilocks], point: u64, ids: &[Id]);
    multiply(x: &mut [Goldilocks], y: &[Goldilocks], offset: Goldilocks);
    combine(x: &mut [Goldilocks], s: Goldilocks, y: &[Goldilocks], t: Goldilocks, shift: usize);
    convolve(out: &mut [Goldilocks], start: usize, a: &[Goldilocks], b: &[Goldilocks]);
    spread(x: &mut [Goldilocks], half: usize, twiddles: &[Goldilocks]);
    gather(x: &mut [Goldilocks], half: usize, twiddles: &[Goldilocks]);
}
