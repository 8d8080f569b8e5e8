//! Peers that sync regularly send a sketch of the right size with their first message.

use driftless::{Replica, Report, Strategy, SyncOptions};
use driftless_tests::{
    Counted, Drift, Line, SAMPLES, Sample, assert_equal, meter, repeatable, with_samples,
};

use crate::equal_pair;

const SHARED: u64 = 50_000;

fn sync(pair: &mut Counted, drift: Drift) -> Report {
    let report = pair.drift(drift).sync(&SyncOptions::default()).0.report;
    assert_eq!((report.in_sync(), report.repaired()), (true, drift.records()));
    report
}

fn bytes(report: &Report) -> u64 {
    report.bytes_sent() + report.bytes_received()
}

#[test]
fn a_steady_drift_is_repaired_in_two_round_trips_within_the_same_bytes() {
    let shapes: [fn(u64) -> Drift; 3] = [Drift::even, Drift::one_sided, Drift::changed];
    let small = shapes.into_iter().flat_map(|shape| [10, 100, 1000].map(|d| (shape, d)));
    let cases = small.flat_map(|(shape, d)| [Line::LAN, Line::WAN].map(|line| (shape, d, line)));
    let mut pair = equal_pair(SHARED);
    for (shape, d, line) in
        cases.chain([(shapes[0], 10_000, Line::LAN), (shapes[0], 100, Line::SLOW)])
    {
        let series = pair.regular_series(shape, d, line);
        let each = if line.link == Line::SLOW.link { 16 } else { 32 };
        let context = format!("{:?} on {}: {series:?}", shape(d), line.name);
        assert_eq!(series.round_trips.all_but_two, 2, "{context}");
        assert!(series.discovery_bytes.median <= 1000 + each * d, "{context}");
    }
}

#[test]
fn the_drift_is_remembered_across_a_restart_and_for_each_peer_apart() {
    let backends = [(); 2].map(|()| with_samples(SHARED));
    let trips = |seed: u64, peer: &str| {
        let [a, b] = backends.clone().map(|one| Replica::open_with(one, repeatable()).unwrap());
        Drift::even(1000).apply([&a, &b], SHARED, seed);
        meter(&a, &b, &SyncOptions::default().peer_name(peer)).round_trips()
    };
    assert_eq!([trips(0, "db2"), trips(1, "db2"), trips(2, "db3"), trips(3, "db2")], [3, 2, 3, 2]);
}

#[test]
fn a_sync_that_only_confirms_the_last_wastes_no_sketch() {
    let mut pair = equal_pair(SHARED);
    for trips in [3, 2, 2, 2] {
        assert_eq!(sync(&mut pair, Drift::even(1000)).round_trips(), trips);
        let confirmed = sync(&mut pair, Drift::default());
        assert!(confirmed.round_trips() == 1 && bytes(&confirmed) <= 300, "{confirmed:?}");
    }
}

#[test]
fn when_the_drift_ends_one_sketch_is_wasted_and_then_no_more() {
    let mut pair = equal_pair(SHARED);
    (0..3).for_each(|_| drop(sync(&mut pair, Drift::one_sided(1000))));
    let sizes = [(); 8].map(|()| bytes(&sync(&mut pair, Drift::default())));
    assert!((1000..32_000).contains(&sizes[0]) && sizes[1..].iter().all(|&size| size <= 300));
}

#[test]
fn a_wrong_guess_costs_no_more_round_trips_than_none() {
    for (expected, found, trips) in [(1000, 1, 2), (20, 8, 2), (10_000, 15_000, 3), (100, 5000, 3)]
    {
        let mut pair = equal_pair(SHARED);
        (0..2).for_each(|_| drop(sync(&mut pair, Drift::even(expected))));
        let report = sync(&mut pair, Drift::even(found));
        assert_eq!(report.round_trips(), trips, "{found} for {expected}: {report:?}");
        // Only a sketch that fell far short is dropped for a plan.
        assert_eq!(report.plans().len(), usize::from(found > 2 * expected));
        let [a, b] = pair.replicas.each_ref().map(|one| one.collection(SAMPLES).unwrap());
        assert_equal(&a, &b);
    }
}

#[test]
fn among_several_collections_each_that_differs_is_spared_a_round_trip() {
    let mut pair = equal_pair(SHARED);
    pair.replicas[0].collection("other").unwrap().put("key", Sample::new(0).value).unwrap();
    pair.sync(&SyncOptions::default());
    for trips in [4, 3, 3] {
        assert_eq!(sync(&mut pair, Drift::even(1000)).round_trips(), trips);
        assert!(bytes(&sync(&mut pair, Drift::default())) <= 300);
    }
}

#[test]
fn dry_runs_and_forced_strategies_neither_guess_nor_count() {
    let mut pair = equal_pair(SHARED);
    (0..2).for_each(|_| drop(sync(&mut pair, Drift::even(1000))));
    pair.drift(Drift::even(20));
    for options in
        [SyncOptions::default().dry_run(true), SyncOptions::default().strategy(Strategy::Ibf)]
    {
        assert!(pair.sync(&options).0.report.discovery_bytes() < 2000);
    }
    assert_eq!(sync(&mut pair, Drift::even(1000)).round_trips(), 2);
}
