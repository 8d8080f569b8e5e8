//! Field arithmetic against wide integers.

use driftless_sketch::Id;
use driftless_sketch::field::{Field, Goldilocks};

const P: u64 = Goldilocks::ORDER;

#[test]
fn goldilocks_agrees_with_128_bit_remainders() {
    let mut rng = fastrand::Rng::with_seed(1);
    let edges = (0..64).flat_map(|bit| [(1 << bit) - 1, 1 << bit, P - (1 << bit)]);
    let values: Vec<u64> = edges.chain((0..100).map(|_| rng.u64(..P))).collect();
    let residue = |wide: u128| (wide % u128::from(P)) as u64;
    for &a in &values {
        let x = Goldilocks::new(a).unwrap();
        assert_eq!((-x).get(), residue(u128::from(P - a)));
        assert_eq!(x.inverse().map(|inverse| inverse * x), (a != 0).then_some(Goldilocks::ONE));
        for &b in &values {
            let y = Goldilocks::new(b).unwrap();
            assert_eq!((x + y).get(), residue(u128::from(a) + u128::from(b)));
            assert_eq!((x - y).get(), residue(u128::from(a) + u128::from(P - b)));
            assert_eq!((x * y).get(), residue(u128::from(a) * u128::from(b)));
        }
    }
}

#[test]
fn values_out_of_range_are_refused() {
    assert_eq!(Goldilocks::new(P), None);
    assert_eq!(Goldilocks::reduce(P), Goldilocks::ZERO);
    assert_eq!(Id::new(1 << 63), None);
    assert_eq!(Id::new((1 << 63) - 1), Some(Id::truncate(u64::MAX)));
}
