//! The error of each estimator: of the size of a difference, and of the overlap of two sets.

use std::num::NonZeroU32;

use driftless_sketch::Id;
use driftless_sketch::estimate::{StrataEstimator, TugOfWar};
use driftless_sketch::sample::{MinWise, ModuloSample, RandomSample};

use crate::{Misses, Outcome, random_ids};

const TRIALS: u64 = 200;

fn root_mean_square(errors: impl Iterator<Item = f64>) -> f64 {
    (errors.map(|error| error * error).sum::<f64>() / TRIALS as f64).sqrt()
}

pub(crate) fn differences(misses: &mut Misses) -> Outcome {
    println!("Size of a difference: root mean square of the relative error, {TRIALS} trials");
    println!(
        "      d  Strata ({} B)  tug-of-war ({} counters)",
        StrataEstimator::BYTES,
        TugOfWar::COUNTERS
    );
    for d in [1, 10, 50, 100, 1000, 10_000, 100_000] {
        let trial = |seed| {
            let (mut strata, mut tug): ([StrataEstimator; 2], [TugOfWar; 2]) = Default::default();
            for (index, id) in random_ids(d, seed).into_iter().enumerate() {
                strata[index % 2].insert(id);
                tug[index % 2].insert(id);
            }
            [strata[0].difference(&strata[1]), tug[0].difference(&tug[1])]
                .map(|guess| guess as f64 / d as f64 - 1.0)
        };
        let errors: Vec<[f64; 2]> = (0..TRIALS).map(trial).collect();
        let [strata, tug] =
            [0, 1].map(|which| root_mean_square(errors.iter().map(|pair| pair[which])));
        println!("{d:>7}  {strata:>16.3}  {tug:>25.3}");
        misses.expect(
            strata <= if d <= 50 { 0.01 } else { 0.2 },
            format!("Strata, d = {d}: {strata:.3}"),
        );
        misses.expect(tug <= 0.18, format!("tug-of-war, d = {d}: {tug:.3}"));
    }
    Ok(())
}

pub(crate) fn samples(misses: &mut Misses) -> Outcome {
    const N: usize = 16_000;
    println!(
        "Overlap of two sets of 16,000: root mean square error of containment / resemblance, {TRIALS} trials"
    );
    println!("ids  containment         random         modulo       min-wise");
    for (capacity, percent) in [(128, 20), (128, 50), (128, 80), (500, 20), (500, 50), (500, 80)] {
        let (shared, containment) = (N * percent / 100, percent as f64 / 100.0);
        let resemblance = containment / (2.0 - containment);
        let modulus = NonZeroU32::try_from(N as u32 / capacity)?;
        let mut overlaps = Vec::new();
        for seed in 0..TRIALS {
            let all = random_ids(2 * N - shared, seed);
            let (ours, theirs) = (&all[..N], &all[N - shared..]);
            let modulo = |ids: &[Id]| ModuloSample::new(ids.iter().copied(), modulus);
            let min_wise = |ids: &[Id]| MinWise::new(ids.iter().copied(), capacity);
            let mut index = ours.to_vec();
            index.sort_unstable();
            overlaps.push([
                RandomSample::new(theirs.iter().copied(), capacity, seed)
                    .overlap(N as u64, |id| index.binary_search(&id).is_ok()),
                modulo(ours).overlap(&modulo(theirs))?,
                min_wise(ours).overlap(&min_wise(theirs))?,
            ]);
        }
        print!("{capacity}  {containment:>11.1}");
        // The error of a binomial share, and three standard errors of measuring it.
        let bound = 1.15 * (containment * (1.0 - containment) / f64::from(capacity)).sqrt();
        for (which, name) in ["random", "modulo", "min-wise"].into_iter().enumerate() {
            let error = root_mean_square(
                overlaps.iter().map(|trial| trial[which].containment() - containment),
            );
            let other = root_mean_square(
                overlaps.iter().map(|trial| trial[which].resemblance() - resemblance),
            );
            print!("  {error:.3} / {other:.3}");
            misses.expect(
                error <= bound,
                format!("{name} sample of {capacity} at {containment}: {error:.3}"),
            );
        }
        println!();
    }
    Ok(())
}
