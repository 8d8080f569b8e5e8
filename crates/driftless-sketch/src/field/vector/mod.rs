//! Goldilocks kernels for AVX2, AVX-512 and NEON, chosen at run time: the crate's only `unsafe` code.
//!
//! Each kernel is written once, in safe code, over the [`lanes::Lanes`] trait. A value of a type
//! that implements it is proof that the processor has the instructions.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod distances;
mod lanes;
mod loops;
#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(test)]
mod tests;

use super::Goldilocks;
use crate::Id;

/// A vector unit that this processor has.
#[derive(Clone, Copy, Debug)]
pub(super) enum Unit {
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(target_arch = "aarch64")]
    Neon(neon::Neon),
}

impl Unit {
    /// The quickest first.
    #[inline]
    fn all() -> impl Iterator<Item = Unit> {
        let detectors: [fn() -> Option<Unit>; _] = [
            #[cfg(target_arch = "x86_64")]
            || avx512::Avx512::detect().map(Unit::Avx512),
            #[cfg(target_arch = "x86_64")]
            || avx2::Avx2::detect().map(Unit::Avx2),
            #[cfg(target_arch = "aarch64")]
            || neon::Neon::detect().map(Unit::Neon),
        ];
        detectors.into_iter().filter_map(|detect| detect())
    }

    #[inline]
    pub(super) fn best() -> Option<Unit> {
        Self::all().next()
    }
}

/// Runs a loop in a function that enables the feature of which `$lanes` is the proof.
macro_rules! enabling {
    ($feature:literal, $lanes:ident, $kernel:ident($($name:ident: $type:ty),*)) => {{
        #[target_feature(enable = $feature)]
        fn enabled(lanes: impl lanes::Lanes, $($name: $type),*) {
            loops::$kernel(lanes, $($name),*);
        }
        // SAFETY: a value of this type exists only where the feature was detected.
        unsafe { enabled($lanes, $($name),*) }
    }};
}

/// Compiles each loop once for each unit, and gives `Unit` a method that picks between them.
macro_rules! kernels {
    ($($kernel:ident($($name:ident: $type:ty),*);)*) => {
        impl Unit {$(
            #[inline]
            pub(super) fn $kernel(self, $($name: $type),*) {
                match self {
                    #[cfg(target_arch = "x86_64")]
                    Unit::Avx2(lanes) => enabling!("avx2", lanes, $kernel($($name: $type),*)),
                    #[cfg(target_arch = "x86_64")]
                    Unit::Avx512(lanes) => enabling!("avx512f", lanes, $kernel($($name: $type),*)),
                    #[cfg(target_arch = "aarch64")]
                    Unit::Neon(lanes) => enabling!("neon", lanes, $kernel($($name: $type),*)),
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
