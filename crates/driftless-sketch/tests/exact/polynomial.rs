//! Characteristic polynomials: what decodes, what does not, and how evaluations combine.

use std::ops::Range;

use driftless_sketch::field::{Field, Goldilocks, SmallPrime};
use driftless_sketch::polynomial::{DecodeError, Evaluations, decode, decode_at, evaluate};
use driftless_sketch::{Difference, Id};
use fastrand::Rng;

use crate::{Sets, Shape};

fn evaluations(set: &[Id], points: Range<usize>) -> Evaluations {
    let mut evaluations = Evaluations::new(points);
    evaluations.insert_all(set);
    evaluations
}

fn values(set: &[Id], count: usize) -> Vec<Goldilocks> {
    evaluations(set, 0..count).values()
}

fn reconcile(sets: &Sets, points: usize, spare: usize) -> Result<Difference, DecodeError> {
    decode(
        &values(&sets.ours, points),
        &values(&sets.theirs, points),
        sets.size_difference(),
        spare,
    )
}

#[test]
fn the_published_example_in_f97_holds() {
    let f97 = SmallPrime::<97>::reduce;
    let points = [96, 95, 94, 93, 92].map(f97);
    let a = evaluate(&[1, 2, 9, 12, 33].map(f97), &points);
    let b = evaluate(&[1, 2, 9, 10, 12, 28].map(f97), &points);
    let ratios: Vec<_> = a.iter().zip(&b).map(|(&a, b)| a * b.inverse().unwrap()).collect();
    assert_eq!(ratios, [75, 74, 17, 1, 35].map(f97));
    let expected = Difference { ours: vec![f97(33)], theirs: vec![f97(10), f97(28)] };
    for len in 3..=5 {
        assert_eq!(decode_at(&points[..len], &a, &b, -1, len - 3), Ok(expected.clone()));
    }
    assert_eq!(decode_at(&points, &a, &b, -1, 3), Err(DecodeError::TooFewPoints));
    assert_eq!(decode_at(&[points[0]; 5], &a, &b, -1, 1), Err(DecodeError::RepeatedPoint));
}

/// Small fields make common the coincidences that the large one meets once in 2^64 times.
#[test]
fn every_difference_in_a_small_field_decodes_and_every_answer_fits() {
    fn check<F: Field>(universe: u32) {
        let points: Vec<F> = (universe.into()..F::ORDER).map(F::reduce).collect();
        for code in 0..3u64.pow(universe) {
            let side = |side| -> Vec<F> {
                let members = (0..universe).filter(|&x| code / 3u64.pow(x) % 3 == side);
                members.map(|x| F::reduce(x.into())).collect()
            };
            let truth = Difference { ours: side(1), theirs: side(2) };
            let (a, b) = (evaluate(&truth.ours, &points), evaluate(&truth.theirs, &points));
            let size_difference = truth.ours.len() as i64 - truth.theirs.len() as i64;
            for len in 0..=points.len() {
                let points = &points[..len];
                let result = decode_at(points, &a, &b, size_difference, 0);
                if truth.len() <= len {
                    assert_eq!(result, Ok(truth.clone()));
                } else if let Ok(found) = result {
                    let ours = evaluate(&[&truth.ours[..], &found.theirs].concat(), points);
                    assert_eq!(ours, evaluate(&[&truth.theirs[..], &found.ours].concat(), points));
                }
            }
        }
    }
    check::<SmallPrime<3>>(2);
    check::<SmallPrime<11>>(6);
    check::<SmallPrime<13>>(7);
    check::<SmallPrime<17>>(7);
}

#[test]
fn decoding_succeeds_exactly_when_the_points_less_the_spares_cover_the_difference() {
    let rng = &mut Rng::with_seed(1);
    for ours in 0..12 {
        for theirs in 0..12 {
            let sets = Sets::new(rng, Shape::cycle(ours + theirs / 2), 9, ours, theirs);
            for (points, spare) in (0..ours + theirs + 5).flat_map(|m| [(m, 1), (m, 2)]) {
                let expected = (ours + theirs + spare <= points).then(|| sets.difference.clone());
                assert_eq!(
                    reconcile(&sets, points, spare),
                    expected.ok_or(DecodeError::TooFewPoints)
                );
            }
        }
    }
}

#[test]
fn large_and_lopsided_differences_decode() {
    let rng = &mut Rng::with_seed(2);
    let sizes =
        [(64, 0), (0, 65), (32, 32), (200, 1), (383, 385), (512, 513), (1025, 0), (3, 2100)];
    for (round, (ours, theirs)) in sizes.into_iter().enumerate() {
        for shape in [Shape::cycle(round), Shape::cycle(round + 1)] {
            let sets = Sets::new(rng, shape, 50, ours, theirs);
            assert_eq!(reconcile(&sets, ours + theirs, 1), Err(DecodeError::TooFewPoints));
            assert_eq!(reconcile(&sets, ours + theirs + 1, 1), Ok(sets.difference));
        }
    }
}

#[test]
fn ids_that_one_exponentiation_cannot_tell_apart_decode() {
    // These all have odd order, so every power that splits roots is 1 at each of them.
    let odd_order = (2..200).map(|n| Goldilocks::reduce(n).pow(1 << 32));
    let mut ids: Vec<Id> = odd_order.filter_map(|x| Id::new(x.get())).collect();
    ids.extend((0..63).map(|bit| Id::truncate(1 << bit)));
    ids.sort();
    ids.dedup();
    let found = decode(&values(&ids, 200), &values(&[], 200), ids.len() as i64, 1);
    assert_eq!(found, Ok(Difference { ours: ids, theirs: vec![] }));
}

#[test]
fn values_that_no_set_has_are_inconsistent() {
    let points: Vec<_> = (0..8).map(|i| Goldilocks::reduce((1 << 63) + i)).collect();
    let empty = values(&[], 8);
    let repeated = values(&[5, 5].map(Id::truncate), 8);
    let not_ids = evaluate(&[-Goldilocks::ONE, Goldilocks::ONE], &points);
    let irreducible = points.iter().map(|&z| z * z - Goldilocks::reduce(7)).collect();
    for ours in [repeated, not_ids, irreducible, vec![Goldilocks::ZERO; 8]] {
        assert_eq!(decode(&ours, &empty, 2, 1), Err(DecodeError::Inconsistent));
    }
}

#[test]
fn a_damaged_value_or_a_wrong_size_is_an_error_and_never_a_wrong_list() {
    let sets = Sets::new(&mut Rng::with_seed(3), Shape::Random, 20, 4, 2);
    let (ours, theirs) = (values(&sets.ours, 16), values(&sets.theirs, 16));
    for index in 0..16 {
        let mut damaged = theirs.clone();
        damaged[index] = damaged[index] + Goldilocks::ONE;
        assert!(decode(&ours, &damaged, 2, 1).is_err());
    }
    for size_difference in (-20..20).chain([i64::MIN, i64::MAX]).filter(|&n| n != 2) {
        assert!(decode(&ours, &theirs, size_difference, 1).is_err());
    }
    assert_eq!(decode(&ours, &theirs, 2, usize::MAX), Err(DecodeError::TooFewPoints));
    assert_eq!(decode(&ours, &[], 2, 1), Err(DecodeError::TooFewPoints));
    assert_eq!(decode(&ours, &theirs[..7], 2, 1), Ok(sets.difference));
}

#[test]
fn evaluations_depend_only_on_the_set() {
    let ids = Shape::Random.ids(&mut Rng::with_seed(4), 5000);
    for window in [0..64, 3..4, 1 << 20..(1 << 20) + 77] {
        let expected = evaluations(&ids[100..], window.clone());
        let mut churned = Evaluations::new(window.clone());
        churned.remove_all(&ids[1..100]);
        ids[..200].iter().for_each(|&id| churned.insert(id));
        churned.remove(ids[0]);
        assert_ne!(churned, expected);
        churned.absorb(&evaluations(&ids[200..], window.start.saturating_sub(2)..window.end + 9));
        assert_eq!(churned, expected);
        assert_eq!(churned.values(), expected.values());
        assert_eq!(Evaluations::from_values(window.start, &churned.values()), Some(expected));
    }
}

#[test]
fn a_window_holds_only_what_is_known() {
    let ids = [1, 2].map(Id::truncate);
    let mut union = evaluations(&ids[..1], 0..10);
    union.absorb(&evaluations(&ids[1..], 4..20));
    assert_eq!(union, evaluations(&ids, 4..10));
    union.absorb(&Evaluations::new(30..40));
    assert!(union.points().is_empty());

    assert_ne!(Evaluations::new(0..4), Evaluations::new(1..5));
    assert_eq!(evaluations(&ids, usize::MAX - 1..usize::MAX).values(), []);
    assert_eq!(Evaluations::from_values(usize::MAX, &[Goldilocks::ONE]), None);
    assert_eq!(Evaluations::from_values(0, &[Goldilocks::ONE, Goldilocks::ZERO]), None);
}
