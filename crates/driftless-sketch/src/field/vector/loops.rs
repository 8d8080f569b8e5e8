//! The vector twins of the loops in [`scalar`], which says what each computes.

pub(super) use super::distances::multiply_distances;
use super::lanes::{Lanes, ProductSum};
use crate::field::Goldilocks;
use crate::field::kernels::scalar;

#[inline(always)]
pub(super) fn multiply<L: Lanes>(l: L, x: &mut [Goldilocks], y: &[Goldilocks], offset: Goldilocks) {
    let offset = l.splat(offset.get());
    for (x, y) in x.chunks_mut(L::WIDTH).zip(y.chunks(L::WIDTH)) {
        l.store(x, l.mul(l.load(x, 0), l.sub(l.load(y, 0), offset)));
    }
}

#[inline(always)]
pub(super) fn combine<L: Lanes>(
    l: L,
    x: &mut [Goldilocks],
    s: Goldilocks,
    y: &[Goldilocks],
    t: Goldilocks,
    shift: usize,
) {
    let (s, t) = (l.splat(s.get()), l.splat(t.get()));
    for (k, x) in x.chunks_mut(L::WIDTH).enumerate() {
        let mut sum = ProductSum::new(l);
        sum.add_product(l.load(x, 0), s);
        sum.add_product(l.load(y, (k * L::WIDTH).wrapping_sub(shift)), t);
        l.store(x, sum.finish());
    }
}

#[inline(always)]
pub(super) fn convolve<L: Lanes>(
    l: L,
    out: &mut [Goldilocks],
    start: usize,
    a: &[Goldilocks],
    b: &[Goldilocks],
) {
    for (k, out) in out.chunks_mut(L::WIDTH).enumerate() {
        let degree = start + k * L::WIDTH;
        let mut sum = ProductSum::new(l);
        if std::ptr::eq(a, b) {
            // In a square, each product of a term below the middle has a mirror image.
            let (low, high) = a.split_at(a.len().min(degree / 2));
            add_products(l, &mut sum, degree, low, a);
            sum.double();
            add_products(l, &mut sum, degree - 2 * low.len(), high, high);
        } else {
            add_products(l, &mut sum, degree, &a[..a.len().min(degree + out.len())], b);
        }
        l.store(out, sum.finish());
    }
}

/// Adds a vector of the coefficients of `a·b`, from that of `degree` up.
#[inline(always)]
fn add_products<L: Lanes>(
    l: L,
    sum: &mut ProductSum<L>,
    degree: usize,
    a: &[Goldilocks],
    b: &[Goldilocks],
) {
    let end = a.len().min(degree + L::WIDTH);
    let first = (degree + 1).saturating_sub(b.len()).min(end);
    let mut offset = degree.wrapping_sub(first);
    for coefficient in &a[first..end] {
        sum.add_product(l.splat(coefficient.get()), l.load(b, offset));
        offset = offset.wrapping_sub(1);
    }
}

#[inline(always)]
pub(super) fn spread<L: Lanes>(l: L, x: &mut [Goldilocks], half: usize, twiddles: &[Goldilocks]) {
    if half < 4 {
        return scalar::spread(x, half, twiddles);
    }
    for (block, twiddle) in x.chunks_exact_mut(2 * half).zip(twiddles) {
        let twiddle = l.splat(twiddle.get());
        let (low, high) = block.split_at_mut(half);
        for (low, high) in low.chunks_mut(L::WIDTH).zip(high.chunks_mut(L::WIDTH)) {
            let (kept, turned) = (l.load(low, 0), l.mul(l.load(high, 0), twiddle));
            l.store(low, l.add(kept, turned));
            l.store(high, l.sub(kept, turned));
        }
    }
}

#[inline(always)]
pub(super) fn gather<L: Lanes>(l: L, x: &mut [Goldilocks], half: usize, twiddles: &[Goldilocks]) {
    if half < 4 {
        return scalar::gather(x, half, twiddles);
    }
    for (block, twiddle) in x.chunks_exact_mut(2 * half).zip(twiddles) {
        let twiddle = l.splat(twiddle.get());
        let (low, high) = block.split_at_mut(half);
        for (low, high) in low.chunks_mut(L::WIDTH).zip(high.chunks_mut(L::WIDTH)) {
            let (a, b) = (l.load(low, 0), l.load(high, 0));
            l.store(low, l.add(a, b));
            l.store(high, l.mul(l.sub(a, b), twiddle));
        }
    }
}
