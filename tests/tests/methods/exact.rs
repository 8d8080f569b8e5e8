//! Polynomial and IBF summaries.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use driftless::{Error, Mode, Settings, SummaryKind, SyncOptions};
use driftless_tests::{Database, Engine, Node, Reads, in_memory, key, value};

use crate::{compare, counted, exact_kinds, found, keys, named, summarise};

#[test]
fn one_file_serves_any_number_of_readers_on_any_engine() {
    let sender = Node::holding(0..3000);
    for (reader, &engine) in (0..).zip(Engine::ALL) {
        let database = Database::new(engine);
        let ours = Node::on(database.open(), Mode::Content);
        ours.fill(10 * reader..3020);
        ours.users.put(key(100), "changed").unwrap();
        for kind in exact_kinds(50) {
            let (report, notices) = compare(&ours.users, &summarise(&sender.users, kind));
            let report = report.unwrap();
            assert!(report.is_exact() && !report.in_sync());
            assert_eq!(found(&report), (20, 10 * reader, 1));
            assert_eq!(named(&notices), [keys(3000..3020), vec![], keys([100])]);
        }
    }
}

#[test]
fn deletes_are_reported_as_a_reader_sees_them() {
    let (ours, theirs) = (Node::new(Mode::Versioned), Node::new(Mode::Versioned));
    ours.fill(0..100);
    ours.sync(&theirs, SyncOptions::default());
    let delete = |node: &Node, numbers: &[u64]| {
        numbers.iter().for_each(|&number| node.users.delete(key(number)).unwrap());
    };
    // Tombstones against nothing, and against each other.
    delete(&ours, &[500, 502]);
    delete(&theirs, &[501, 502]);
    for kind in exact_kinds(20) {
        assert!(compare(&ours.users, &summarise(&theirs.users, kind)).0.unwrap().in_sync());
    }
    delete(&ours, &[1, 2]);
    delete(&theirs, &[3]);
    let truth = ours.sync(&theirs, SyncOptions::default().dry_run(true));
    for kind in exact_kinds(20) {
        let (report, notices) = compare(&ours.users, &summarise(&theirs.users, kind));
        assert_eq!(
            found(&report.unwrap()),
            (truth.only_local(), truth.only_peer(), truth.changed())
        );
        assert_eq!(named(&notices), [keys([3]), keys([1, 2]), vec![]]);
    }
}

#[test]
fn a_difference_that_fills_the_capacity_decodes() {
    let mut random = fastrand::Rng::with_seed(3);
    let ours = Node::holding(0..4000);
    for capacity in (0..40).chain([79, 80, 81, 170, 171, 341, 700, 3000]) {
        let lacked = random.u64(0..=capacity);
        let theirs = Node::holding(lacked..4000 + capacity - lacked);
        for kind in exact_kinds(capacity as u32) {
            let (report, notices) = compare(&ours.users, &summarise(&theirs.users, kind));
            assert_eq!(found(&report.unwrap()), (lacked, capacity - lacked, 0), "{kind:?}");
            assert_eq!(named(&notices)[0], keys(0..lacked));
        }
    }
}

#[test]
fn a_summary_that_is_too_small_names_nothing() {
    let ours = Node::holding(0..2000);
    for capacity in [0, 1, 2, 10, 79, 200] {
        let [polynomial, ibf] = exact_kinds(capacity as u32);
        for (kind, differences) in [(polynomial, capacity + 1), (ibf, 4 * capacity + 20)] {
            for lacked in [0, differences / 2, differences] {
                let theirs = Node::holding(lacked..2000 + differences - lacked);
                let (report, notices) = compare(&ours.users, &summarise(&theirs.users, kind));
                let error = report.unwrap_err();
                assert!(matches!(error, Error::SummaryTooSmall { .. }), "{kind:?}: {error}");
                assert!(error.to_string().contains(&format!("capacity of {capacity};")));
                assert!(named(&notices).iter().all(Vec::is_empty));
            }
        }
    }
}

#[test]
fn sizes_stay_within_their_bounds_even_with_the_longest_name() {
    let settings = Settings::default().secret(b"a secret");
    let collection = in_memory().create_collection(&"n".repeat(255), &settings).unwrap();
    (0..200).for_each(|number| collection.put(key(number), "").unwrap());
    let bytes = |kind| collection.summary(kind).unwrap().to_bytes().len() as u32;
    for capacity in [0, 1, 50, 171, 1000, 20_000] {
        let [polynomial, ibf] = exact_kinds(capacity);
        assert!(bytes(polynomial) <= 8 * capacity + 300);
        assert!(bytes(ibf) <= 40 * capacity + 460, "{capacity}: {}", bytes(ibf));
    }
}

#[test]
fn stored_sketches_spare_both_sides_a_scan() {
    let ((ours, our_reads), (theirs, their_reads)) = (counted(0..60_000), counted(30..60_030));
    for kind in [SummaryKind::Polynomial { capacity: 79 }, SummaryKind::Ibf { capacity: 43_000 }] {
        let summary = summarise(&theirs.users, kind);
        assert_eq!(their_reads.take(), Reads::default());
        assert_eq!(found(&compare(&ours.users, &summary).0.unwrap()), (30, 30, 0));
        let reads = our_reads.take();
        assert!(reads.data == 0 && (30..300).contains(&reads.index), "{reads:?}");
    }
    // A reader pays for the difference, and not for the capacity.
    let summary = summarise(&theirs.users, SummaryKind::Polynomial { capacity: 2000 });
    assert_eq!(their_reads.take().data, 0);
    assert_eq!(found(&compare(&ours.users, &summary).0.unwrap()), (30, 30, 0));
    assert!(our_reads.take().index < 300);
}

#[test]
fn live_writes_cannot_spoil_a_summary() {
    let (ours, theirs) = (Node::holding(0..40_000), Node::holding(0..40_000));
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            for number in (0..60).cycle().take_while(|_| !done.load(Relaxed)) {
                for node in [&ours, &theirs] {
                    node.users.delete(key(number)).unwrap();
                    node.users.put(key(number), value(number)).unwrap();
                }
            }
        });
        let outcomes: Vec<_> = (exact_kinds(200).into_iter().cycle().take(10))
            .map(|kind| theirs.users.summary(kind).map(|summary| compare(&ours.users, &summary)))
            .collect();
        done.store(true, Relaxed);
        for outcome in outcomes {
            let (only_local, only_peer, changed) = found(&outcome.unwrap().0.unwrap());
            assert!(only_local <= 1 && only_peer <= 1 && changed == 0);
        }
    });
}
