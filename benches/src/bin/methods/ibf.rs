//! The cells that an invertible Bloom filter needs for each difference. Shared ids cancel exactly,
//! so the sets here are the two halves of the difference alone.

use driftless_sketch::Id;
use driftless_sketch::ibf::{CellsPerId, Ibf, RatelessDecoder, RatelessIbf};

use crate::{Misses, Outcome, random_ids};

/// The shortest prefix of the rateless sequence that decodes.
fn rateless(ours: &[Id], theirs: &[Id]) -> Outcome<usize> {
    let limit = 2 * (ours.len() + theirs.len()) + 500;
    let [ours, theirs] = [ours, theirs].map(|ids| {
        let mut filter = RatelessIbf::new(0..limit);
        filter.insert_all(ids);
        filter
    });
    let mut decoder = RatelessDecoder::new();
    for (&our_cell, &their_cell) in ours.cells().iter().zip(theirs.cells()) {
        decoder.extend(&[our_cell], &[their_cell]);
        if decoder.is_complete() {
            return Ok(decoder.cell_count());
        }
    }
    Err(format!("{limit} rateless cells did not decode").into())
}

fn decodes(ours: &[Id], theirs: &[Id], cells: usize, per_id: CellsPerId) -> bool {
    let [ours, theirs] = [ours, theirs].map(|ids| {
        let mut filter = Ibf::new(cells, per_id);
        ids.iter().for_each(|&id| filter.insert(id));
        filter
    });
    ours.difference(&theirs).is_ok()
}

/// The smallest fixed size, in steps of 2%, that decodes 19 in 20 of the differences.
fn fixed(differences: &[Vec<Id>], per_id: CellsPerId) -> Outcome<usize> {
    let d = differences[0].len();
    let least = (d * 6 / 5).max(if per_id == CellsPerId::Three { 3 } else { 4 });
    let mut sizes =
        std::iter::successors(Some(least), |cells| Some(cells + (cells / 50).max(1))).take(200);
    let enough = |&cells: &usize| {
        let mut failures =
            differences.iter().filter(|ids| !decodes(&ids[..d / 2], &ids[d / 2..], cells, per_id));
        failures.nth(differences.len() / 20).is_none()
    };
    Ok(sizes.find(enough).ok_or("no fixed filter decoded")?)
}

pub(crate) fn run(misses: &mut Misses) -> Outcome {
    println!(
        "IBF: cells a difference; rateless on average (published: at most 1.72, falling to 1.35),"
    );
    println!("fixed to decode 19 times in 20 (published: about 2)");
    println!("      d  trials  rateless  fixed, 3 cells an id  fixed, 4");
    for d in [1, 4, 10, 30, 100, 1000, 10_000, 100_000] {
        let trials = (400_000 / d as u64).clamp(5, 40_000);
        let differences: Vec<Vec<Id>> = (0..trials).map(|seed| random_ids(d, seed)).collect();
        let cells = differences
            .iter()
            .map(|ids| rateless(&ids[..d / 2], &ids[d / 2..]))
            .sum::<Outcome<usize>>()?;
        let mean = cells as f64 / trials as f64 / d as f64;
        let three = fixed(&differences, CellsPerId::Three)? as f64 / d as f64;
        let four = fixed(&differences, CellsPerId::Four)? as f64 / d as f64;
        println!("{d:>7}  {trials:>6}  {mean:>8.3}  {three:>20.2}  {four:>8.2}");
        // Independent draws from the published distribution average 1.76 at d = 4, hence the 3% of room.
        let published = if d < 10_000 { 1.72 } else { 1.35 };
        misses.expect(mean <= published * 1.03, format!("rateless IBF, d = {d}: {mean:.3} cells"));
        misses.expect(d < 30 || four <= 2.0, format!("fixed IBF, d = {d}: {four:.2} cells"));
    }
    Ok(())
}
