//! The loops over slices in which polynomial work spends its time.
//!
//! [`scalar`] defines each of them for any field. Where the processor allows, [`Goldilocks`] runs
//! a vector twin instead, which gives identical results.

use super::{Field, Goldilocks, two_adicity};
use crate::Id;

/// Bulk arithmetic. Being unnameable outside the crate, it also seals [`Field`].
#[doc(hidden)]
pub trait Kernels: Sized {
    /// A root of unity of the highest order that is a power of two.
    fn two_adic_root() -> Self
    where
        Self: Field,
    {
        let is_non_square = |x: &Self| x.pow(Self::ORDER / 2) != Self::ONE;
        let non_square = (2..Self::ORDER).map(Self::reduce).find(is_non_square);
        non_square.unwrap_or(Self::ONE).pow(Self::ORDER >> two_adicity::<Self>())
    }

    /// The sum of the pairs' products.
    fn sum_of_products(pairs: impl Iterator<Item = (Self, Self)>) -> Self
    where
        Self: Field,
    {
        pairs.fold(Self::ZERO, |sum, (a, b)| sum + a * b)
    }

    /// `x[i] *= y[i] − offset`, for slices of one length.
    fn multiply(x: &mut [Self], y: &[Self], offset: Self)
    where
        Self: Field,
    {
        scalar::multiply(x, y, offset);
    }

    /// `x[i] = s·x[i] + t·y[i − shift]`, where `y` is zero outside its bounds.
    fn combine(x: &mut [Self], s: Self, y: &[Self], t: Self, shift: usize)
    where
        Self: Field,
    {
        scalar::combine(x, s, y, t, shift);
    }

    /// Sets `out` to the coefficients of the product `a·b` from that of degree `start` up.
    fn convolve(out: &mut [Self], start: usize, a: &[Self], b: &[Self])
    where
        Self: Field,
    {
        scalar::convolve(out, start, a, b);
    }

    /// Replaces the halves `l`, `h` of the k-th block of `2·half` by `l ± twiddles[k]·h`.
    fn spread(x: &mut [Self], half: usize, twiddles: &[Self])
    where
        Self: Field,
    {
        scalar::spread(x, half, twiddles);
    }

    /// Replaces the halves `l`, `h` of the k-th block by `l + h` and `twiddles[k]·(l − h)`.
    fn gather(x: &mut [Self], half: usize, twiddles: &[Self])
    where
        Self: Field,
    {
        scalar::gather(x, half, twiddles);
    }
}

/// Runs the best twin of a kernel that this processor has.
macro_rules! dispatch {
    ($kernel:ident($($argument:expr),*)) => {{
        #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
        if let Some(unit) = super::vector::Unit::best() {
            return unit.$kernel($($argument),*);
        }
        scalar::$kernel($($argument),*)
    }};
}

impl Kernels for Goldilocks {
    fn two_adic_root() -> Self {
        // 7 generates the multiplicative group, and this is 7^(2^32 − 1).
        Self::reduce(0x1856_29dc_da58_878c)
    }

    #[inline]
    fn sum_of_products(pairs: impl Iterator<Item = (Self, Self)>) -> Self {
        Self::lazy_sum_of_products(pairs)
    }

    fn multiply(x: &mut [Self], y: &[Self], offset: Self) {
        dispatch!(multiply(x, y, offset))
    }

    fn combine(x: &mut [Self], s: Self, y: &[Self], t: Self, shift: usize) {
        dispatch!(combine(x, s, y, t, shift))
    }

    fn convolve(out: &mut [Self], start: usize, a: &[Self], b: &[Self]) {
        dispatch!(convolve(out, start, a, b))
    }

    fn spread(x: &mut [Self], half: usize, twiddles: &[Self]) {
        dispatch!(spread(x, half, twiddles))
    }

    fn gather(x: &mut [Self], half: usize, twiddles: &[Self]) {
        dispatch!(gather(x, half, twiddles))
    }
}

impl Goldilocks {
    /// `values[i] *= point + i − id` for every id. The points must lie from 2^63 to the prime.
    pub(crate) fn multiply_distances(values: &mut [Self], point: u64, ids: &[Id]) {
        dispatch!(multiply_distances(values, point, ids))
    }
}

pub(super) mod scalar {
    use super::{Field, Goldilocks, Id};

    pub(crate) fn multiply_distances(values: &mut [Goldilocks], point: u64, ids: &[Id]) {
        for id in ids {
            for (value, distance) in values.iter_mut().zip(point - id.get()..) {
                *value = *value * Goldilocks::reduce(distance);
            }
        }
    }

    pub(crate) fn multiply<F: Field>(x: &mut [F], y: &[F], offset: F) {
        for (x, &y) in x.iter_mut().zip(y) {
            *x = *x * (y - offset);
        }
    }

    pub(crate) fn combine<F: Field>(x: &mut [F], s: F, y: &[F], t: F, shift: usize) {
        for (i, x) in x.iter_mut().enumerate() {
            let y = y.get(i.wrapping_sub(shift)).copied().unwrap_or(F::ZERO);
            *x = F::sum_of_products([(s, *x), (t, y)].into_iter());
        }
    }

    pub(crate) fn convolve<F: Field>(out: &mut [F], start: usize, a: &[F], b: &[F]) {
        for (out, degree) in out.iter_mut().zip(start..) {
            let b = &b[..b.len().min(degree + 1)];
            let a = a.get(degree + 1 - b.len()..).unwrap_or_default();
            *out = F::sum_of_products(a.iter().copied().zip(b.iter().rev().copied()));
        }
    }

    pub(crate) fn spread<F: Field>(x: &mut [F], half: usize, twiddles: &[F]) {
        for (block, &twiddle) in x.chunks_exact_mut(2 * half).zip(twiddles) {
            let (low, high) = block.split_at_mut(half);
            for (low, high) in low.iter_mut().zip(high) {
                let turned = *high * twiddle;
                (*low, *high) = (*low + turned, *low - turned);
            }
        }
    }

    pub(crate) fn gather<F: Field>(x: &mut [F], half: usize, twiddles: &[F]) {
        for (block, &twiddle) in x.chunks_exact_mut(2 * half).zip(twiddles) {
            let (low, high) = block.split_at_mut(half);
            for (low, high) in low.iter_mut().zip(high) {
                (*low, *high) = (*low + *high, (*low - *high) * twiddle);
            }
        }
    }
}
