//! Two lanes, with NEON.

use std::arch::aarch64::*;
use std::arch::is_aarch64_feature_detected;

use super::lanes::Lanes;
use crate::field::Goldilocks;

/// Proof that the processor has the `neon` feature.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Neon(());

impl Neon {
    #[inline]
    pub(super) fn detect() -> Option<Self> {
        is_aarch64_feature_detected!("neon").then_some(Self(()))
    }

    #[inline(always)]
    fn pair(self, first: u64, second: u64) -> uint64x2_t {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { vcombine_u64(vcreate_u64(first), vcreate_u64(second)) }
    }
}

impl Lanes for Neon {
    type Vector = uint64x2_t;
    const WIDTH: usize = 2;

    #[inline(always)]
    fn splat(self, value: u64) -> uint64x2_t {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { vdupq_n_u64(value) }
    }

    #[inline(always)]
    fn ramp(self) -> uint64x2_t {
        self.pair(0, 1)
    }

    #[inline(always)]
    fn wrapping_add(self, a: uint64x2_t, b: uint64x2_t) -> uint64x2_t {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { vaddq_u64(a, b) }
    }

    #[inline(always)]
    fn wrapping_sub(self, a: uint64x2_t, b: uint64x2_t) -> uint64x2_t {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { vsubq_u64(a, b) }
    }

    #[inline(always)]
    fn mul_halves(self, a: uint64x2_t, b: uint64x2_t) -> uint64x2_t {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { vmull_u32(vmovn_u64(a), vmovn_u64(b)) }
    }

    #[inline(always)]
    fn high(self, a: uint64x2_t) -> uint64x2_t {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { vshrq_n_u64::<32>(a) }
    }

    #[inline(always)]
    fn high_twice(self, a: uint64x2_t) -> uint64x2_t {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { vsriq_n_u64::<32>(a, a) }
    }

    #[inline(always)]
    fn join(self, high: uint64x2_t, low: uint64x2_t) -> uint64x2_t {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { vsliq_n_u64::<32>(low, high) }
    }

    #[inline(always)]
    fn add_if_less(self, x: uint64x2_t, y: u64, a: uint64x2_t, b: uint64x2_t) -> uint64x2_t {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { vaddq_u64(x, vandq_u64(vcltq_u64(a, b), self.splat(y))) }
    }

    #[inline(always)]
    fn partial_products(self, a: uint64x2_t, b: uint64x2_t) -> [uint64x2_t; 4] {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe {
            let (a_low, a_high) = (vmovn_u64(a), vshrn_n_u64::<32>(a));
            let (b_low, b_high) = (vmovn_u64(b), vshrn_n_u64::<32>(b));
            [
                vmull_u32(a_low, b_low),
                vmull_u32(a_low, b_high),
                vmull_u32(a_high, b_low),
                vmull_u32(a_high, b_high),
            ]
        }
    }

    #[inline(always)]
    fn load(self, from: &[Goldilocks], offset: usize) -> uint64x2_t {
        if let Some(both) = from.get(offset..).and_then(<[_]>::first_chunk::<2>) {
            // SAFETY: the instructions exist, and the array's two elements are `u64`s.
            return unsafe { vld1q_u64(both.as_ptr().cast()) };
        }
        // NEON has no masked load.
        let lane = |at: usize| from.get(at).map_or(0, |element| element.get());
        self.pair(lane(offset), lane(offset.wrapping_add(1)))
    }

    #[inline(always)]
    fn store(self, to: &mut [Goldilocks], value: uint64x2_t) {
        let address = to.as_mut_ptr().cast();
        match to.len() {
            0 => {}
            // SAFETY: the instructions exist, and the slice's one element is a `u64`.
            1 => unsafe { vst1q_lane_u64::<0>(address, value) },
            // SAFETY: the instructions exist, and both lanes lie in the slice.
            _ => unsafe { vst1q_u64(address, value) },
        }
    }
}
