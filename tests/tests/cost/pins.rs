//! The exact traffic of seeded syncs, so that any change in it shows in review.

use std::fmt::Write;

use driftless::{Strategy, SyncOptions};
use driftless_tests::{Counted, Drift, Line};

use crate::{equal_pair, million};

fn pin(table: &mut String, pair: &mut Counted, drift: Drift, how: &str, options: SyncOptions) {
    let options = pair.drift(drift).as_strangers(options);
    let (sync, _) = pair.sync(&options);
    let (report, Drift { local, peer, changed }) = (&sync.report, drift);
    assert_eq!((report.in_sync(), report.repaired()), (true, drift.records()));
    writeln!(
        table,
        "{local:>6} {peer:>6} {changed:>7}  {how:<6}  {:<10} {:>5} {:>9} {:>9} {:>9}",
        report.strategy(),
        sync.round_trips(),
        report.bytes_sent(),
        report.bytes_received(),
        report.discovery_bytes()
    )
    .unwrap();
}

#[test]
fn seeded_syncs_cost_exactly_what_is_pinned() {
    let mut table = String::from(
        " local   peer changed  link    strategy   trips      sent  received discovery\n",
    );
    table.push_str("1,000,000 shared records, planned\n");
    let mut pair = million();
    let even = [0, 1, 8, 10, 100, 1000, 10_000].map(Drift::even);
    for drift in even.into_iter().chain([Drift::one_sided(1000), Drift::changed(1000)]) {
        for Line { name, link, .. } in Line::ALL {
            pin(&mut table, &mut pair, drift, name, SyncOptions::default().link(link));
        }
    }
    table.push_str("50,000 shared records, forced\n");
    let mut pair = equal_pair(50_000);
    for &strategy in Strategy::ALL {
        let drift = Drift { local: 300, peer: 200, changed: 100 };
        let options = SyncOptions::default().link(Line::LAN.link).strategy(strategy);
        pin(&mut table, &mut pair, drift, Line::LAN.name, options);
    }
    assert!(
        table == include_str!("pins.txt"),
        "the cost has changed. If that is meant, put this in pins.txt:\n{table}end of pins.txt"
    );
}
