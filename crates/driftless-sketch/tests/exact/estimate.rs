//! The estimators' errors, and their behaviour at the extremes.

use driftless_sketch::Id;
use driftless_sketch::estimate::{StrataEstimator, TugOfWar};
use fastrand::Rng;

use crate::{Sets, Shape};

fn tug(set: &[Id]) -> TugOfWar {
    let mut sketch = TugOfWar::default();
    set.iter().for_each(|&id| sketch.insert(id));
    sketch
}

fn strata(set: &[Id]) -> StrataEstimator {
    let mut sketch = StrataEstimator::default();
    set.iter().for_each(|&id| sketch.insert(id));
    sketch
}

/// The mean and the root mean square of an estimator's relative error.
fn errors(d: usize, rounds: usize, estimate: impl Fn(&Sets) -> u64) -> (f64, f64) {
    let rng = &mut Rng::with_seed(d as u64);
    let error = |_| estimate(&Sets::differing(rng, d)) as f64 / d as f64 - 1.0;
    let errors: Vec<f64> = (0..rounds).map(error).collect();
    let mean = |power| errors.iter().map(|error| error.powi(power)).sum::<f64>() / rounds as f64;
    (mean(1), mean(2).sqrt())
}

#[test]
fn tug_of_war_is_unbiased_with_an_error_of_an_eighth() {
    for d in [10, 300, 5000] {
        let (bias, error) = errors(d, 400, |sets| tug(&sets.ours).difference(&tug(&sets.theirs)));
        assert!(bias.abs() < 0.02 && error < 0.14, "bias {bias}, error {error} at d = {d}");
    }
}

#[test]
fn strata_are_exact_for_a_small_difference_and_close_for_a_large_one() {
    let estimate = |sets: &Sets| strata(&sets.ours).difference(&strata(&sets.theirs));
    assert_eq!(estimate(&Sets::differing(&mut Rng::with_seed(1), 0)), 0);
    for d in [1, 2, 10, 40, 70] {
        assert_eq!(errors(d, 100, estimate), (0.0, 0.0), "d = {d}");
    }
    for d in [200, 1000, 3000] {
        let (bias, error) = errors(d, 200, estimate);
        assert!(bias.abs() < 0.04 && error < 0.135, "bias {bias}, error {error} at d = {d}");
    }
}

#[test]
fn ids_need_not_be_random() {
    for round in 0..4 {
        let ids = Shape::cycle(round).ids(&mut Rng::with_seed(2), 200_000);
        for estimate in [tug(&ids).difference(&tug(&[])), strata(&ids).difference(&strata(&[]))] {
            assert!((120_000..280_000).contains(&estimate), "{estimate} in round {round}");
        }
    }
}

#[test]
fn estimators_depend_only_on_the_set() {
    let ids = Shape::Random.ids(&mut Rng::with_seed(3), 1000);
    let (mut counters, mut filters) = (tug(&ids[..400]), strata(&ids[..400]));
    counters.absorb(&tug(&ids[400..]));
    filters.absorb(&strata(&ids[400..]));
    for &id in &ids[..100] {
        counters.remove(id);
        filters.remove(id);
    }
    assert_eq!(TugOfWar::from_counters(*counters.counters()), tug(&ids[100..]));
    assert_eq!(StrataEstimator::from_bytes(&filters.to_bytes()), Some(strata(&ids[100..])));
}

#[test]
fn extreme_sketches_saturate() {
    let mut counters = TugOfWar::from_counters([i32::MIN; TugOfWar::COUNTERS]);
    assert_eq!(counters.difference(&TugOfWar::default()), u64::MAX);
    let before = counters.clone();
    (0..50).for_each(|n| counters.insert(Id::truncate(n)));
    assert!((25..100).contains(&counters.difference(&before)));

    let mut noise = vec![0; StrataEstimator::BYTES];
    Rng::with_seed(4).fill(&mut noise);
    let full = StrataEstimator::from_bytes(&noise).unwrap();
    assert_eq!(full.difference(&strata(&[])) / 1_000_000, 603);
    assert_eq!(StrataEstimator::from_bytes(&noise[1..]), None);
}
