//! The exact methods and the estimators, through the public API.

mod bytes;
mod estimate;
mod field;
mod ibf;
mod polynomial;
mod subset;

use driftless_sketch::{Difference, Id};
use fastrand::Rng;

/// The kinds of id that a method must handle equally well.
#[derive(Clone, Copy, Debug)]
enum Shape {
    Random,
    FromZero,
    UpToMax,
    HighBitsOnly,
}

impl Shape {
    fn cycle(round: usize) -> Shape {
        [Shape::Random, Shape::FromZero, Shape::UpToMax, Shape::HighBitsOnly][round % 4]
    }

    /// Distinct ids, in random order.
    fn ids(self, rng: &mut Rng, count: usize) -> Vec<Id> {
        let mut values: Vec<u64> = (0..count as u64)
            .map(|n| match self {
                Shape::Random => rng.u64(..),
                Shape::FromZero => n,
                Shape::UpToMax => Id::MAX.get() - n,
                Shape::HighBitsOnly => n << 40,
            })
            .collect();
        rng.shuffle(&mut values);
        values.into_iter().map(Id::truncate).collect()
    }
}

/// Two sets, and the difference that a method should find between them.
struct Sets {
    ours: Vec<Id>,
    theirs: Vec<Id>,
    difference: Difference,
}

impl Sets {
    fn new(rng: &mut Rng, shape: Shape, shared: usize, ours: usize, theirs: usize) -> Sets {
        let ids = shape.ids(rng, ours + shared + theirs);
        let mut difference =
            Difference { ours: ids[..ours].to_vec(), theirs: ids[ours + shared..].to_vec() };
        difference.ours.sort();
        difference.theirs.sort();
        Sets { ours: ids[..ours + shared].to_vec(), theirs: ids[ours..].to_vec(), difference }
    }

    /// Random sets that differ in `d` ids, half on each side.
    fn differing(rng: &mut Rng, d: usize) -> Sets {
        Sets::new(rng, Shape::Random, 5, d / 2, d - d / 2)
    }

    fn size_difference(&self) -> i64 {
        self.ours.len() as i64 - self.theirs.len() as i64
    }
}
