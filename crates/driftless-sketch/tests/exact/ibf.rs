//! Both filters: what they find, how many cells they need, and that peeling ends on any input.

use std::ops::Range;

use driftless_sketch::Id;
use driftless_sketch::ibf::{Cell, CellsPerId, Ibf, IbfError, RatelessDecoder, RatelessIbf};
use fastrand::Rng;

use crate::{Sets, Shape};

fn rateless(set: &[Id], cells: Range<usize>) -> RatelessIbf {
    let mut filter = RatelessIbf::new(cells);
    filter.insert_all(set);
    filter
}

fn fixed(set: &[Id], cells: usize, per_id: CellsPerId) -> Ibf {
    let mut filter = Ibf::new(cells, per_id);
    set.iter().for_each(|&id| filter.insert(id));
    filter
}

/// Feeds a decoder `run` cells at a time, checks its answer, and returns how many it took.
fn cells_needed(sets: &Sets, run: usize) -> usize {
    let window = 0..2 * sets.difference.len() + 500;
    let (ours, theirs) = (rateless(&sets.ours, window.clone()), rateless(&sets.theirs, window));
    let mut runs = ours.cells().chunks(run).zip(theirs.cells().chunks(run));
    let mut decoder = RatelessDecoder::new();
    while !decoder.is_complete() {
        let (ours, theirs) = runs.next().expect("the decoder should be done by now");
        decoder.extend(ours, theirs);
    }
    assert_eq!(decoder.difference(), sets.difference);
    decoder.cell_count()
}

#[test]
fn rateless_decoding_needs_the_published_number_of_cells() {
    let rng = &mut Rng::with_seed(1);
    let figures = [(1, 10, 1.0..1.01), (4, 4000, 1.65..1.80), (1000, 30, 1.34..1.41)];
    for (d, rounds, expected) in figures.into_iter().chain([(100_000, 1, 1.34..1.37)]) {
        let cells: usize = (0..rounds).map(|_| cells_needed(&Sets::differing(rng, d), 1)).sum();
        let each = cells as f64 / (d * rounds) as f64;
        assert!(expected.contains(&each), "{each} cells for each of {d} differences");
    }
}

#[test]
fn rateless_decoding_takes_any_ids_in_any_runs() {
    let rng = &mut Rng::with_seed(2);
    for round in 0..16 {
        let sets = Sets::new(rng, Shape::cycle(round), 100, round * 100, 1500 - round * 100);
        let least = cells_needed(&sets, 1);
        assert!(least < 2250, "{least} cells in round {round}");
        assert_eq!(cells_needed(&sets, 37), least.next_multiple_of(37));
    }
    assert_eq!(cells_needed(&Sets::differing(rng, 0), 1), 1);
    assert!(!RatelessDecoder::new().is_complete());
}

#[test]
fn an_id_falls_in_cell_i_with_probability_one_over_one_plus_half_i() {
    let ids = Shape::FromZero.ids(&mut Rng::with_seed(3), 2000);
    for window in [0..1, 1..4, 4..16, 100..200, 500..512, 2_000_000..2_010_000] {
        let expected: f64 = window.clone().map(|i| 2000.0 / (1.0 + i as f64 / 2.0)).sum();
        let occupied = |cells: &[Cell]| cells.iter().filter(|&&c| c != Cell::default()).count();
        let hits: usize =
            ids.iter().map(|&id| occupied(rateless(&[id], window.clone()).cells())).sum();
        let tolerance = 0.03 * expected + 3.0 * expected.sqrt();
        assert!((hits as f64 - expected).abs() < tolerance, "{hits} hits in {window:?}");
    }
}

#[test]
fn rateless_windows_are_parts_of_one_sequence_that_depends_only_on_the_set() {
    let ids = Shape::Random.ids(&mut Rng::with_seed(4), 500);
    let whole = rateless(&ids[50..], 0..512);
    let mut part = RatelessIbf::new(100..600);
    part.remove_all(&ids[1..50]);
    ids[..200].iter().for_each(|&id| part.insert(id));
    part.remove(ids[0]);
    part.absorb(&rateless(&ids[200..], 7..300));
    let received = whole.cells()[100..300].iter().map(|cell| Cell::from_bytes(cell.to_bytes()));
    assert_eq!(part, RatelessIbf::from_cells(100, received.collect()));
    assert_eq!(rateless(&ids, usize::MAX - 1..usize::MAX).cells(), []);
}

#[test]
fn damaged_cells_never_complete_and_never_yield_a_false_id() {
    let rng = &mut Rng::with_seed(5);
    for round in 0..500 {
        let sets = Sets::new(rng, Shape::cycle(round), 0, 10, 0);
        let mut cells = rateless(&sets.ours, 0..40).cells().to_vec();
        let (index, other) = (rng.usize(..40), rng.usize(..40));
        let before = cells[index];
        // A cell that is emptied or copied leaves ids that would peel back and forth for ever.
        let noise = Cell::from_bytes(std::array::from_fn(|_| rng.u8(..)));
        cells[index] = [Cell::default(), cells[other], noise][round % 3];
        let mut decoder = RatelessDecoder::new();
        decoder.extend(&cells, &[Cell::default(); 50]);
        assert_eq!(decoder.cell_count(), 40);
        assert!(!decoder.is_complete() || cells[index] == before);
        let found = decoder.difference();
        let mut all = [found.ours, found.theirs].concat();
        all.sort();
        assert!(all.is_sorted_by(|a, b| a < b) && all.iter().all(|id| sets.ours.contains(id)));
    }
}

#[test]
fn a_pure_looking_cell_that_its_id_does_not_map_to_is_not_peeled() {
    let mut cells = rateless(&[Id::truncate(1)], 0..40).cells().to_vec();
    let (pure, empty) = (cells[0], cells.iter().position(|&c| c == Cell::default()).unwrap());
    cells.fill(Cell::default());
    cells[empty] = pure;
    let mut decoder = RatelessDecoder::new();
    decoder.extend(&cells, &[Cell::default(); 40]);
    assert!(decoder.difference().is_empty());
}

#[test]
fn a_fixed_filter_decodes_at_two_cells_a_difference() {
    let rng = &mut Rng::with_seed(6);
    // Two ids that draw the same cells fail a filter: 0.4% of the time in the second row.
    for (per_id, d, cells, rounds) in [
        (CellsPerId::Four, 25, 50, 5000),
        (CellsPerId::Three, 100, 200, 5000),
        (CellsPerId::Four, 1000, 1400, 300),
        (CellsPerId::Three, 1000, 1350, 300),
    ] {
        let mut decoded = 0;
        for _ in 0..rounds {
            let sets = Sets::differing(rng, d);
            let ours = fixed(&sets.ours, cells, per_id);
            if let Ok(found) = ours.difference(&fixed(&sets.theirs, cells, per_id)) {
                assert_eq!(found, sets.difference);
                decoded += 1;
            }
        }
        assert!(100 * decoded >= 99 * rounds, "{decoded} of {rounds} at d = {d} with {per_id:?}");
    }
}

#[test]
fn a_fixed_filter_gives_each_id_distinct_cells() {
    for (per_id, count) in [(CellsPerId::Three, 3), (CellsPerId::Four, 4)] {
        for n in 0..500 {
            let filter = fixed(&[Id::truncate(n)], n as usize % 9, per_id);
            assert_eq!(filter.cells().iter().filter(|&&c| c != Cell::default()).count(), count);
        }
    }
}

#[test]
fn a_fixed_filter_says_when_it_is_too_small_or_mismatched() {
    let ids = Shape::FromZero.ids(&mut Rng::with_seed(7), 100);
    let four = CellsPerId::Four;
    let mut filter = fixed(&ids[..60], 100, four);
    filter.absorb(&fixed(&ids[60..], 100, four)).unwrap();
    let Err(IbfError::Incomplete { found, .. }) = filter.difference(&Ibf::new(100, four)) else {
        panic!("100 cells cannot hold 100 ids");
    };
    assert!(!found.is_empty() && found.ours.iter().all(|id| ids.contains(id)));

    ids[10..].iter().for_each(|&id| filter.remove(id));
    assert_eq!(Ibf::from_cells(filter.cells().to_vec(), four), Some(fixed(&ids[..10], 100, four)));
    assert_eq!(Ibf::from_cells(vec![Cell::default(); 3], four), None);
    assert_eq!(filter.absorb(&Ibf::new(99, four)), Err(IbfError::Mismatched));
    assert_eq!(filter.difference(&Ibf::new(100, CellsPerId::Three)), Err(IbfError::Mismatched));
}
