//! The protocols for a set that contains the other.

use driftless_sketch::Id;
use driftless_sketch::field::Goldilocks;
use driftless_sketch::polynomial::{DecodeError, Sum, SymmetricSums};
use fastrand::Rng;

use crate::{Sets, Shape};

fn sums(set: &[Id], capacity: usize) -> SymmetricSums {
    let mut sums = SymmetricSums::new(capacity);
    set.iter().for_each(|&id| sums.insert(id.into()));
    sums
}

#[test]
fn a_sum_names_a_removed_element() {
    let ids = Shape::UpToMax.ids(&mut Rng::with_seed(1), 100);
    let mut all: Sum = Sum::default();
    ids.iter().for_each(|&id| all.insert(id.into()));
    let mut most = all;
    most.remove(ids[7].into());
    assert_eq!(all.missing_from(&most), ids[7].into());
}

#[test]
fn symmetric_sums_name_as_many_missing_elements_as_there_are_sums() {
    let rng = &mut Rng::with_seed(2);
    for missing in 0..=20 {
        let sets = Sets::new(rng, Shape::cycle(missing), 30, missing, 0);
        let received = SymmetricSums::from_values(sums(&sets.ours, 20).values());
        let rest = received.without(&sums(&sets.theirs, 25));
        let expected: Vec<Goldilocks> = sets.difference.ours.iter().map(|&id| id.into()).collect();
        assert_eq!(rest.elements(missing), Ok(expected));

        let mut by_removal = received;
        sets.theirs.iter().for_each(|&id| by_removal.remove(id.into()));
        assert_eq!(by_removal, rest);
    }
}

#[test]
fn symmetric_sums_refuse_what_they_cannot_name() {
    let sets = Sets::new(&mut Rng::with_seed(3), Shape::Random, 30, 4, 1);
    let rest = sums(&sets.ours, 4).without(&sums(&sets.theirs, 4));
    assert_eq!(rest.elements(3), Err(DecodeError::Inconsistent));
    assert_eq!(rest.elements(5), Err(DecodeError::TooFewPoints));
    assert_eq!(rest.elements(usize::MAX), Err(DecodeError::TooFewPoints));
}
