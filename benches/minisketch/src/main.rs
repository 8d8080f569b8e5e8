//! Decodes the same differences with minisketch and with driftless's polynomials, and fails if
//! driftless is the slower at 64. Both are told d, and neither cuts the difference into groups.

use std::error::Error;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use driftless_sketch::Id;
use driftless_sketch::polynomial::{Evaluations, decode};
use minisketch_rs::Minisketch;

type Outcome<T> = Result<T, Box<dyn Error>>;

const TARGET: usize = 64;
const ID_BITS: u32 = Id::MAX.get().count_ones();
const RUNS: u64 = 9;
/// The point that checks an answer.
const SPARE: usize = 1;

/// The bytes that travel, and the time to decode them.
type Run = (usize, Duration);

fn ours(ids: &[Id]) -> Outcome<Run> {
    let [a, b] = [&ids[..ids.len() / 2], &ids[ids.len() / 2..]].map(|half| {
        let mut evaluations = Evaluations::new(0..ids.len() + SPARE);
        evaluations.insert_all(half);
        evaluations.values()
    });
    let began = Instant::now();
    let found = decode(&a, &b, 0, SPARE)?;
    let time = began.elapsed();
    assert_eq!([found.ours, found.theirs].concat(), ids);
    Ok((size_of_val(b.as_slice()), time))
}

fn theirs(ids: &[Id], implementation: u32) -> Outcome<Run> {
    let mut sketch = Minisketch::try_new(ID_BITS, implementation, ids.len())?;
    ids.iter().for_each(|id| sketch.add(id.get()));
    let mut found = vec![0; ids.len()];
    let began = Instant::now();
    sketch.decode(&mut found)?;
    let time = began.elapsed();
    found.sort_unstable();
    assert!(found.into_iter().eq(ids.iter().map(|id| id.get())));
    Ok((sketch.serialized_size(), time))
}

/// The median over seeded differences of size `d`.
fn typical(d: usize, run: impl Fn(&[Id]) -> Outcome<Run>) -> Outcome<Run> {
    let once = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut ids: Vec<Id> = (0..d).map(|_| Id::truncate(rng.u64(..))).collect();
        ids.sort_unstable();
        run(&ids)
    };
    let mut runs = (0..RUNS).map(once).collect::<Outcome<Vec<_>>>()?;
    runs.sort_unstable();
    Ok(runs[runs.len() / 2])
}

fn main() -> Outcome<ExitCode> {
    println!("\n## Decoding one sketch, d known\n\n| d | driftless | minisketch |\n|---|---|---|");
    let mut ratio = f64::INFINITY;
    for d in [10, TARGET, 100, 1000] {
        let ours = typical(d, ours)?;
        // It has several implementations, not all of them for this field. The quickest counts.
        let each = (0..=Minisketch::implementation_max())
            .filter(|&number| Minisketch::try_new(ID_BITS, number, 1).is_ok())
            .map(|number| typical(d, |ids| theirs(ids, number)));
        let theirs = each
            .collect::<Outcome<Vec<_>>>()?
            .into_iter()
            .min_by_key(|run| run.1)
            .ok_or("no minisketch")?;
        println!("| {d} | {} B, {:.2?} | {} B, {:.2?} |", ours.0, ours.1, theirs.0, theirs.1);
        if d == TARGET {
            ratio = ours.1.div_duration_f64(theirs.1);
        }
    }
    let holds = if ratio <= 1.0 { "yes" } else { "**no**" };
    println!("\n| what | target | measured | holds |\n|---|---|---|---|");
    println!(
        "| polynomial decoding, d = {TARGET}, over minisketch | ≤ 1× | {ratio:.2}× | {holds} |"
    );
    Ok(ExitCode::from(u8::from(ratio > 1.0)))
}
