//! Every vector kernel that this processor can run gives what its scalar twin gives.

use super::Unit;
use crate::Id;
use crate::field::goldilocks::{CARRY, PRIME};
use crate::field::kernels::scalar;
use crate::field::{Field, Goldilocks};

/// Values at which carries and borrows happen that random ones would meet once in 2^32 times.
const EDGES: [u64; 12] = [
    0,
    1,
    2,
    CARRY,
    1 << 32,
    (1 << 32) + 1,
    1 << 48,
    (1 << 63) - 1,
    1 << 63,
    PRIME - (1 << 32),
    PRIME - 2,
    PRIME - 1,
];

fn elements(rng: &mut fastrand::Rng, len: usize) -> Vec<Goldilocks> {
    let edge_share = rng.u8(0..3);
    let mut draw =
        || if rng.u8(0..2) < edge_share { EDGES[rng.usize(..EDGES.len())] } else { rng.u64(..) };
    (0..len).map(|_| Goldilocks::reduce(draw())).collect()
}

/// Runs a kernel and its twin on the same slice, inside a longer one so that a stray store shows.
macro_rules! assert_twins {
    ($x:expr, $kernel:ident($($argument:expr),*)) => {
        for unit in Unit::all() {
            let mut expected = [&[Goldilocks::ONE; 8], &$x[..], &[Goldilocks::ONE; 8]].concat();
            let mut actual = expected.clone();
            scalar::$kernel(&mut expected[8..8 + $x.len()], $($argument),*);
            unit.$kernel(&mut actual[8..8 + $x.len()], $($argument),*);
            assert_eq!(actual, expected, "{} on {unit:?}", stringify!($kernel));
        }
    };
}

#[test]
#[cfg(target_arch = "aarch64")]
fn arm_uses_neon() {
    assert!(matches!(Unit::best(), Some(Unit::Neon(_))));
}

#[test]
fn vector_kernels_equal_their_scalar_twins() {
    let rng = &mut fastrand::Rng::with_seed(1);
    for round in 0..3000 {
        let lens = [round % 400, rng.usize(..40), rng.usize(..40), rng.usize(..30)];
        let [x, a, b, ids] = lens.map(|len| elements(rng, len));
        let (y, factors) = (elements(rng, x.len()), elements(rng, 2));
        let ids: Vec<Id> = ids.iter().map(|id| Id::truncate(id.get())).collect();
        let point = (1 << 63) + [0, CARRY - 70, rng.u64(..CARRY)][round % 3];
        let (shift, half) = (rng.usize(..50), 1 << rng.u32(..6));

        assert_twins!(x, multiply_distances(point, &ids));
        assert_twins!(x, multiply(&y, factors[0]));
        assert_twins!(x, combine(factors[0], &a, factors[1], shift));
        assert_twins!(x, convolve(shift, &a, &b));
        assert_twins!(x, convolve(shift, &a, &a));
        assert_twins!(x, spread(half, &y));
        assert_twins!(x, gather(half, &y));
    }
}

#[test]
fn a_long_sum_of_the_largest_products_loses_no_carry() {
    for value in [PRIME - 1, PRIME - 2] {
        let a = vec![Goldilocks::reduce(value); 100_000];
        assert_twins!(a[..9], convolve(a.len() - 4, &a, &a));
    }
}
