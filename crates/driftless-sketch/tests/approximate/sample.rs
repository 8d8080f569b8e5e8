use std::num::NonZeroU32;

use driftless_sketch::sample::{MinWise, ModuloSample, Overlap, RandomSample};
use driftless_sketch::{Id, SketchError};

use crate::ids;

fn sorted(ids: &[Id], capacity: u32) -> MinWise {
    let mut ids = ids.to_vec();
    ids.sort_unstable();
    MinWise::from_sorted(ids.iter().copied(), capacity, ids.len() as u64)
}

#[test]
fn a_kilobyte_of_each_sample_estimates_containment() {
    let modulus = NonZeroU32::new(32).unwrap();
    let mut squares = [0.0; 4];
    for seed in 0..40 {
        let all = ids(6144, seed);
        let (ours, theirs) = (&all[..4096], &all[2048..]);
        let min_wise = |ids: &[Id]| MinWise::new(ids.iter().copied(), 128);
        let modulo = |ids: &[Id]| ModuloSample::new(ids.iter().copied(), modulus);
        let overlaps = [
            RandomSample::new(theirs.iter().copied(), 128, seed)
                .overlap(4096, |id| ours.contains(&id)),
            modulo(ours).overlap(&modulo(theirs)).unwrap(),
            min_wise(ours).overlap(&min_wise(theirs)).unwrap(),
            sorted(ours, 128).overlap(&sorted(theirs, 128)).unwrap(),
        ];
        squares
            .iter_mut()
            .zip(overlaps)
            .for_each(|(sum, overlap)| *sum += (overlap.containment() - 0.5).powi(2));
    }
    // Theory gives 0.044.
    assert!(squares.iter().all(|sum| (sum / 40.0).sqrt() < 0.055), "{squares:?}");
}

#[test]
fn five_hundred_ids_give_resemblance_containment_and_union() {
    let all = ids(60_000, 1);
    let (ours, theirs) = (sorted(&all[..50_000], 500), sorted(&all[40_000..], 500));
    assert_eq!(ours.to_bytes().len(), 4014);
    let overlap = ours.overlap(&theirs).unwrap();
    assert!((overlap.resemblance() - 1.0 / 6.0).abs() < 0.04, "{overlap:?}");
    assert!(
        (overlap.containment() - 0.5).abs() < 0.08
            && (overlap.reversed().containment() - 0.2).abs() < 0.04
    );
    let union = ours.union(&theirs).unwrap();
    assert!(union.size().abs_diff(60_000) < 1600);
    assert!(union.overlap(&sorted(&all, 500)).unwrap().resemblance() > 0.97);
}

#[test]
fn equal_disjoint_nested_small_and_empty_sets_are_exact() {
    let all = ids(20_000, 2);
    let cases = [
        (0..9000, 0..9000, 9000),
        (0..9000, 9000..20_000, 0),
        (0..20_000, 0..2000, 2000),
        (0..300, 200..450, 100),
        (0..9000, 0..0, 0),
        (0..0, 0..0, 0),
    ];
    for (ours, theirs, shared) in cases {
        let expected = Overlap::new(ours.len() as u64, theirs.len() as u64, shared);
        assert_eq!(sorted(&all[ours], 500).overlap(&sorted(&all[theirs], 400)), Ok(expected));
    }
    assert_eq!(
        (Overlap::new(0, 0, 0).resemblance(), Overlap::new(5, 0, 0).containment()),
        (1.0, 1.0)
    );
}

#[test]
fn a_peer_that_repeats_a_better_one_ranks_below_a_smaller_one_that_does_not() {
    let all = ids(50_000, 3);
    let peers =
        [0..28_000, 0..10_000, 40_000..46_000, 0..30_000].map(|range| sorted(&all[range], 500));
    let offers = sorted(&all[..10_000], 500).rank(&peers).unwrap();
    assert_eq!(offers.iter().map(|offer| offer.peer).collect::<Vec<_>>(), [3, 2, 0, 1]);
    assert_eq!(offers.iter().map(|offer| offer.adds).collect::<Vec<_>>(), [20_000, 6000, 0, 0]);
    assert_eq!(offers[2].overlap.only_theirs(), 18_000);
}

#[test]
fn the_union_of_modulo_samples_samples_the_union() {
    let all = ids(9000, 4);
    let sample = |ids: &[Id]| ModuloSample::new(ids.iter().copied(), NonZeroU32::new(16).unwrap());
    assert_eq!(sample(&all[..4000]).union(&sample(&all[4000..])), Ok(sample(&all)));
}

#[test]
fn samples_drawn_differently_refuse_to_compare() {
    let all = ids(100, 5);
    assert!(matches!(
        sorted(&all, 9).overlap(&MinWise::new(all.clone(), 9)),
        Err(SketchError::Mismatch(_))
    ));
    let [a, b] = [2, 3].map(|k| ModuloSample::new(all.clone(), NonZeroU32::new(k).unwrap()));
    assert!(matches!(a.union(&b), Err(SketchError::Mismatch(_))));
}
