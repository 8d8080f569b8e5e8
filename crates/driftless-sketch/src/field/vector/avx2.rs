//! Four lanes, with AVX2.

use std::arch::x86_64::*;

use super::lanes::Lanes;
use crate::field::Goldilocks;

/// Proof that the processor has the `avx2` feature.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

impl Avx2 {
    #[inline]
    pub(super) fn detect() -> Option<Self> {
        is_x86_feature_detected!("avx2").then_some(Self(()))
    }

    /// All ones in the lanes where `a < b`. AVX2 compares only signed lanes.
    #[inline(always)]
    fn less(self, a: __m256i, b: __m256i) -> __m256i {
        let sign = self.splat(1 << 63);
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm256_cmpgt_epi64(_mm256_xor_si256(b, sign), _mm256_xor_si256(a, sign)) }
    }
}

impl Lanes for Avx2 {
    type Vector = __m256i;
    const WIDTH: usize = 4;

    #[inline(always)]
    fn splat(self, value: u64) -> __m256i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm256_set1_epi64x(value as i64) }
    }

    #[inline(always)]
    fn ramp(self) -> __m256i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm256_setr_epi64x(0, 1, 2, 3) }
    }

    #[inline(always)]
    fn wrapping_add(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm256_add_epi64(a, b) }
    }

    #[inline(always)]
    fn wrapping_sub(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm256_sub_epi64(a, b) }
    }

    #[inline(always)]
    fn mul_halves(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm256_mul_epu32(a, b) }
    }

    #[inline(always)]
    fn high(self, a: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm256_srli_epi64::<32>(a) }
    }

    #[inline(always)]
    fn high_twice(self, a: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm256_castps_si256(_mm256_movehdup_ps(_mm256_castsi256_ps(a))) }
    }

    #[inline(always)]
    fn join(self, high: __m256i, low: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm256_blend_epi32::<0xaa>(low, _mm256_slli_epi64::<32>(high)) }
    }

    #[inline(always)]
    fn add_if_less(self, x: __m256i, y: u64, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm256_add_epi64(x, _mm256_and_si256(self.less(a, b), self.splat(y))) }
    }

    #[inline(always)]
    fn load(self, from: &[Goldilocks], offset: usize) -> __m256i {
        let address = from.as_ptr().wrapping_add(offset);
        if offset < from.len().saturating_sub(Self::WIDTH - 1) {
            // SAFETY: the instructions exist, and all lanes lie in the slice, whose elements are `u64`s.
            return unsafe { _mm256_loadu_si256(address.cast()) };
        }
        let indices = self.wrapping_add(self.splat(offset as u64), self.ramp());
        let inside = self.less(indices, self.splat(from.len() as u64));
        // SAFETY: the instructions exist, and only lanes whose index is in bounds are accessed.
        unsafe { _mm256_maskload_epi64(address.cast(), inside) }
    }

    #[inline(always)]
    fn store(self, to: &mut [Goldilocks], value: __m256i) {
        let address = to.as_mut_ptr();
        if to.len() >= Self::WIDTH {
            // SAFETY: the instructions exist, and all lanes lie in the slice, whose elements are `u64`s.
            unsafe { _mm256_storeu_si256(address.cast(), value) }
        } else {
            let inside = self.less(self.ramp(), self.splat(to.len() as u64));
            // SAFETY: the instructions exist, and only the first `to.len()` lanes are accessed.
            unsafe { _mm256_maskstore_epi64(address.cast(), inside, value) }
        }
    }
}
