//! The bounds that docs/performance.md promises.

use driftless::{Direction, Replica, SyncOptions};
use driftless_tests::{Counted, Drift, Line, meter, repeatable, with_collections, with_samples};

use crate::{MILLION, equal_pair, million};

#[test]
fn equal_replicas_take_one_small_round_trip_and_read_nothing() {
    for pair in [equal_pair(0), equal_pair(1), equal_pair(1000), million()] {
        let (sync, reads) = pair.sync(&SyncOptions::default());
        assert_eq!((sync.report.in_sync(), sync.round_trips(), reads), (true, 1, 0));
        assert!(sync.bytes() <= 300, "{:?}", sync.report);
    }
}

#[test]
fn a_thousand_equal_collections_take_one_small_round_trip() {
    let (sync, reads) = Counted::new(&with_collections(1000), 0).sync(&SyncOptions::default());
    assert_eq!((sync.report.in_sync(), sync.round_trips(), reads), (true, 1, 0));
    assert!(sync.bytes() <= 1000, "{:?}", sync.report);
}

#[test]
fn up_to_eight_differences_are_repaired_in_two_round_trips() {
    let mut pair = million();
    let drifts = (1..=8).flat_map(|d| [Drift::even(d), Drift::one_sided(d), Drift::changed(d)]);
    for drift in drifts.filter(|drift| drift.records() > 0) {
        let (sync, _) = pair.drift(drift).sync(&SyncOptions::default());
        let outcome = (sync.report.in_sync(), sync.report.repaired(), sync.round_trips());
        assert_eq!(outcome, (true, drift.records(), 2), "{drift:?}");
    }
}

fn assert_within_budget(shape: fn(u64) -> Drift, lines: &[Line]) {
    let mut pair = million();
    for d in [10, 100, 1000, 10_000] {
        for &line in lines {
            let series = pair.series(shape(d), line);
            let each = if line.link == Line::SLOW.link { 16 } else { 32 };
            let context = format!("d = {d} on {}: {series:?}", line.name);
            assert!(series.round_trips.all_but_one <= 4, "{context}");
            assert!(series.discovery_bytes.median <= 1000 + each * d, "{context}");
            assert!(series.rows_read.all_but_one <= 8 * d, "{context}");
            assert!(series.repair_overhead.most <= 48, "{context}");
        }
    }
}

#[test]
fn new_records_on_both_sides_cost_in_proportion_to_their_number() {
    assert_within_budget(Drift::even, &Line::ALL);
}

#[test]
fn changed_keys_cost_in_proportion_to_their_number() {
    assert_within_budget(Drift::changed, &[Line::SLOW]);
}

#[test]
fn new_records_on_one_side_cost_in_proportion_to_their_number() {
    assert_within_budget(|d| Drift { local: d, ..Drift::default() }, &[Line::SLOW]);
}

#[test]
fn discovery_never_takes_more_than_nine_bytes_a_record_held() {
    for (records, eighths) in
        [40, 2000, 60_000].into_iter().flat_map(|n| [1, 3, 5, 8].map(|at| (n, at)))
    {
        let own = records * eighths / 8;
        let mut pair = equal_pair(records - own);
        pair.drift(Drift::even(2 * own));
        for line in Line::ALL {
            let report = pair.sync(&SyncOptions::default().link(line.link).dry_run(true)).0.report;
            assert_eq!((report.only_local(), report.only_peer()), (own, own));
            assert!(report.discovery_bytes() <= 1000 + 9 * 2 * records, "{report:?}");
        }
    }
}

#[test]
fn a_push_to_a_far_larger_replica_costs_by_the_senders_size() {
    let large = Replica::open_with(MILLION.deep_copy(), repeatable()).unwrap();
    let cases = [10, 1000, 10_000].into_iter().flat_map(|size| Line::ALL.map(|line| (size, line)));
    for (seed, (size, line)) in (0..).zip(cases) {
        let small = Replica::open_with(with_samples(size / 2), repeatable()).unwrap();
        Drift { local: size / 2, ..Drift::default() }.apply([&small, &large], 0, seed);
        let options = SyncOptions::default().direction(Direction::Push).link(line.link);
        let report = meter(&small, &large, &options).report;
        assert_eq!(report.pushed(), size / 2);
        assert!(report.discovery_bytes() <= 1000 + 10 * size, "{report:?}");
    }
}

#[test]
fn a_fill_sends_each_key_and_value_once_in_either_direction() {
    const RECORDS: u64 = 20_000;
    for drift in [Drift::one_sided(RECORDS), Drift { local: RECORDS, ..Drift::default() }] {
        let (sync, reads) = equal_pair(0).drift(drift).sync(&SyncOptions::default());
        assert_eq!((sync.report.repaired(), sync.round_trips()), (RECORDS, 3));
        assert!(sync.bytes() <= 1000 + RECORDS * (116 + 48), "{:?}", sync.report);
        assert!(reads <= 3 * RECORDS, "{reads} rows");
    }
}
