//! The vector twins of the loops in [`scalar`], which says what each computes.

use super::lanes::{Lanes, ProductSum};
use crate::Id;
use crate::field::Goldilocks;
use crate::field::kernels::scalar;

#[inline(always)]
pub(super) fn multiply_distances<L: Lanes>(
    l: L,
    values: &mut [Goldilocks],
    mut point: u64,
    ids: &[Id],
) {
    // A product takes several times as long to finish as to issue, so many must be in flight.
    let mut tiles = values.chunks_exact_mut(8 * L::WIDTH);
    for tile in &mut tiles {
        multiply_tile::<L, 8>(l, tile, point, ids);
        point += tile.len() as u64;
    }
    for tile in tiles.into_remainder().chunks_mut(2 * L::WIDTH) {
        multiply_tile::<L, 2>(l, tile, point, ids);
        point += tile.len() as u64;
    }
}

#[inline(always)]
fn multiply_tile<L: Lanes, const VECTORS: usize>(
    l: L,
    tile: &mut [Goldilocks],
    point: u64,
    ids: &[Id],
) {
    let mut products = [l.splat(0); VECTORS];
    for (k, product) in products.iter_mut().enumerate() {
        *product = l.load(tile, k * L::WIDTH);
    }
    for id in ids {
        let mut distances = l.wrapping_add(l.splat(point - id.get()), l.ramp());
        for product in &mut products {
            *product = l.loose_mul(*product, distances);
            distances = l.wrapping_add(distances, l.splat(L::WIDTH as u64));
        }
    }
    for (to, product) in tile.chunks_mut(L::WIDTH).zip(products) {
        l.store(to, l.tighten(product));
    }
}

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
        let end = a.len().min(degree + out.len());
        let first = (degree + 1).saturating_sub(b.len()).min(end);
        let mut sum = ProductSum::new(l);
        let mut offset = degree.wrapping_sub(first);
        for coefficient in &a[first..end] {
            sum.add_product(l.splat(coefficient.get()), l.load(b, offset));
            offset = offset.wrapping_sub(1);
        }
        l.store(out, sum.finish());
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
