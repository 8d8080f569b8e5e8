//! The vector twin of the update of a characteristic polynomial's values.
//!
//! The points are consecutive, so the product of k ids' factors is a polynomial of degree k in a
//! vector's index. Finite differences step it from one vector to the next with k subtractions,
//! which cost far less than the products that they replace.

use super::lanes::Lanes;
use crate::Id;
use crate::field::{Field, Goldilocks};

/// How many ids are stepped together along a long window. Their differences fit the registers.
const GROUP: usize = 12;
/// The number of vectors from which that repays computing a group's first differences.
const LONG_WINDOW: usize = 40;

#[inline(always)]
pub(super) fn multiply_distances<L: Lanes>(
    l: L,
    values: &mut [Goldilocks],
    point: u64,
    mut ids: &[Id],
) {
    if values.len() >= LONG_WINDOW * L::WIDTH {
        let groups;
        (groups, ids) = ids.as_chunks();
        for group in groups {
            multiply_group(l, values, point, group);
        }
    }
    let (pairs, single) = ids.as_chunks();
    for &pair in pairs {
        multiply_pair(l, values, point, pair);
    }
    for &id in single {
        let mut factors = distances(l, point, id);
        for values in values.chunks_mut(L::WIDTH) {
            l.store(values, l.mul(l.load(values, 0), factors));
            factors = l.wrapping_add(factors, l.splat(L::WIDTH as u64));
        }
    }
}

/// The distances from an id to a vector of points, the first of them `point`.
#[inline(always)]
fn distances<L: Lanes>(l: L, point: u64, id: Id) -> L::Vector {
    l.wrapping_add(l.splat(point - id.get()), l.ramp())
}

#[inline(always)]
fn multiply_pair<L: Lanes>(l: L, values: &mut [Goldilocks], point: u64, [a, b]: [Id; 2]) {
    // With w lanes, (u + i)(v + i) grows by w(u + v + w) + 2wi, and that by 2w², from vector to vector.
    let width = L::WIDTH as u64;
    let [u, v, w] = [point - a.get(), point - b.get(), width].map(Goldilocks::reduce);
    let mut factors = l.loose_mul(distances(l, point, a), distances(l, point, b));
    let lane_growth = l.mul_halves(l.ramp(), l.splat(2 * width));
    let mut fall = l.sub(l.splat((-(w * (u + v + w))).get()), lane_growth);
    for values in values.chunks_mut(L::WIDTH) {
        l.store(values, l.mul(l.load(values, 0), factors));
        factors = l.sub(factors, fall);
        fall = l.sub(fall, l.splat(2 * width * width));
    }
}

#[inline(always)]
fn multiply_group<L: Lanes>(l: L, values: &mut [Goldilocks], point: u64, ids: &[Id; GROUP]) {
    let mut falls = [l.splat(1); GROUP + 1];
    for &id in ids {
        for (k, product) in falls.iter_mut().enumerate() {
            *product = l.mul(*product, distances(l, point + (k * L::WIDTH) as u64, id));
        }
    }
    // Entry 0 stays the first vector's factors; each other becomes what the one before falls by.
    for order in 1..=GROUP {
        for k in (order..=GROUP).rev() {
            falls[k] = l.sub(falls[k - 1], falls[k]);
        }
    }
    for values in values.chunks_mut(L::WIDTH) {
        l.store(values, l.mul(l.load(values, 0), falls[0]));
        for k in 0..GROUP {
            falls[k] = l.sub(falls[k], falls[k + 1]);
        }
    }
}
