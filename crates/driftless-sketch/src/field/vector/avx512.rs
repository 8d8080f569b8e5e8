//! Eight lanes, with AVX-512.

use std::arch::x86_64::*;

use super::lanes::Lanes;
use crate::field::Goldilocks;

/// Proof that the processor has the `avx512f` feature.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx512(());

impl Avx512 {
    #[inline]
    pub(super) fn detect() -> Option<Self> {
        is_x86_feature_detected!("avx512f").then_some(Self(()))
    }
}

impl Lanes for Avx512 {
    type Vector = __m512i;
    const WIDTH: usize = 8;

    #[inline(always)]
    fn splat(self, value: u64) -> __m512i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm512_set1_epi64(value as i64) }
    }

    #[inline(always)]
    fn ramp(self) -> __m512i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7) }
    }

    #[inline(always)]
    fn wrapping_add(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm512_add_epi64(a, b) }
    }

    #[inline(always)]
    fn wrapping_sub(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm512_sub_epi64(a, b) }
    }

    #[inline(always)]
    fn mul_halves(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm512_mul_epu32(a, b) }
    }

    #[inline(always)]
    fn high(self, a: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm512_srli_epi64::<32>(a) }
    }

    #[inline(always)]
    fn high_twice(self, a: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm512_castps_si512(_mm512_movehdup_ps(_mm512_castsi512_ps(a))) }
    }

    #[inline(always)]
    fn join(self, high: __m512i, low: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm512_mask_shuffle_epi32::<0b1010_0000>(low, 0xaaaa, high) }
    }

    #[inline(always)]
    fn add_if_less(self, x: __m512i, y: u64, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm512_mask_add_epi64(x, _mm512_cmplt_epu64_mask(a, b), x, self.splat(y)) }
    }

    #[inline(always)]
    fn load(self, from: &[Goldilocks], offset: usize) -> __m512i {
        let address = from.as_ptr().wrapping_add(offset).cast();
        if offset < from.len().saturating_sub(Self::WIDTH - 1) {
            // SAFETY: the instructions exist, and all lanes lie in the slice, whose elements are `u64`s.
            return unsafe { _mm512_loadu_epi64(address) };
        }
        let indices = self.wrapping_add(self.splat(offset as u64), self.ramp());
        // SAFETY: the instructions exist, and only lanes whose index is in bounds are accessed.
        unsafe {
            let inside = _mm512_cmplt_epu64_mask(indices, self.splat(from.len() as u64));
            _mm512_maskz_loadu_epi64(inside, address)
        }
    }

    #[inline(always)]
    fn store(self, to: &mut [Goldilocks], value: __m512i) {
        let address = to.as_mut_ptr().cast();
        if to.len() >= Self::WIDTH {
            // SAFETY: the instructions exist, and all lanes lie in the slice, whose elements are `u64`s.
            unsafe { _mm512_storeu_epi64(address, value) }
        } else {
            // SAFETY: the instructions exist, and only the first `to.len()` lanes are accessed.
            unsafe { _mm512_mask_storeu_epi64(address, (1 << to.len()) - 1, value) }
        }
    }
}
