//! What a sync reads, with a million records on each side.

use driftless::backend::MemoryBackend;
use driftless::{Mode, Replica, Strategy};
use driftless_tests::{Counting, Reads, key};

use crate::{Node, both, found};

const RECORDS: u64 = 1_000_000;

#[test]
fn a_sync_reads_only_what_differs() {
    let original = MemoryBackend::new();
    Node::on(Replica::open(original.clone()).unwrap(), Mode::Versioned).fill(0..RECORDS);
    let backends = [Counting::new(original.deep_copy()), Counting::new(original)];
    let reads = || backends.each_ref().map(Counting::take);
    let open = || {
        backends
            .each_ref()
            .map(|backend| Node::on(Replica::open(backend.clone()).unwrap(), Mode::Versioned))
    };

    let [a, b] = open();
    assert_eq!(a.users.status().unwrap().records(), RECORDS);
    assert_eq!(reads(), [Reads::default(); 2], "opening reads the digests, and rescans nothing");
    let report = a.sync(&b, both());
    assert_eq!(
        (report.in_sync(), report.strategy(), report.round_trips()),
        (true, Strategy::None, 1)
    );
    assert_eq!(reads(), [Reads::default(); 2]);
    drop((a, b));

    let mut next = RECORDS;
    for strategy in [None, Some(Strategy::Polynomial), Some(Strategy::Ibf), Some(Strategy::Merkle)]
    {
        let [a, b] = open();
        a.fill(next..next + 40);
        b.fill(next + 40..next + 80);
        (0..10)
            .for_each(|number| b.users.put(key(next % 1000 + number * 9973), "changed").unwrap());
        next += 80;
        // Reopening puts the new index rows on disk, where reading them counts.
        drop((a, b));
        let [a, b] = open();
        reads();

        let report = a.sync(
            &b,
            strategy.into_iter().fold(both(), |options, forced| options.strategy(forced)),
        );
        assert_eq!((found(&report), report.in_sync()), ((40, 40, 10), true));
        assert_eq!(a.users.status().unwrap(), b.users.status().unwrap());
        let [ours, theirs] = reads();
        assert_eq!((ours.data, theirs.data), (40, 50), "each value is read once, by its sender");
        // Descent also reads the fifteen or so neighbours of each difference.
        let most = if strategy == Some(Strategy::Merkle) { 2500 } else { 400 };
        assert!(
            (100..=most).contains(&ours.index.max(theirs.index)),
            "{strategy:?}: {ours:?} {theirs:?}"
        );
    }
}
