//! ART and Bloom filter summaries.

use driftless::{Mode, SummaryKind, SyncOptions};
use driftless_tests::{Node, key};

use crate::{approximate_kinds, compare, counted, found, keys, named, summarise};

#[test]
fn eight_bits_find_most_of_a_difference_and_nothing_else() {
    const RECORDS: u64 = 150_000;
    let (ours, theirs) = (Node::holding(0..RECORDS), Node::holding(3000..RECORDS + 1000));
    let lacked = keys(0..3000);
    for (kind, least) in approximate_kinds(8).into_iter().zip([0.90, 0.97]) {
        let summary = summarise(&theirs.users, kind);
        assert!(summary.to_bytes().len() as u64 <= RECORDS - 2000 + 300);
        let (report, notices) = compare(&ours.users, &summary);
        let (report, [only_local, ..]) = (report.unwrap(), named(&notices));
        assert!(!report.is_exact() && !report.in_sync());
        assert!(only_local.iter().all(|key| lacked.binary_search(key).is_ok()));
        assert!(only_local.len() as f64 >= least * 3000.0, "{kind:?}: {}", only_local.len());
        let overlooked = 3000 - only_local.len() as u64;
        assert_eq!(found(&report), (3000 - overlooked, 1000 - overlooked, 0));
    }
}

#[test]
fn a_tree_is_searched_without_a_scan() {
    let ((ours, reads), theirs) = (counted(0..200_000), Node::holding(100..200_000));
    let summary = summarise(&theirs.users, SummaryKind::Art { bits: 8 });
    assert!(compare(&ours.users, &summary).0.unwrap().only_local() >= 90);
    let reads = reads.take();
    assert!(reads.data == 0 && reads.index < 100 * 100, "{reads:?}");
}

#[test]
fn sides_of_very_different_sizes_compare() {
    let (large, small, empty) =
        (Node::holding(0..140_000), Node::holding(0..50), Node::holding([]));
    for kind in approximate_kinds(8) {
        let against = |ours: &Node, theirs: &Node| {
            found(&compare(&ours.users, &summarise(&theirs.users, kind)).0.unwrap())
        };
        assert_eq!(against(&large, &empty), (140_000, 0, 0));
        let (lacked, ..) = against(&large, &small);
        assert!((130_000..=139_950).contains(&lacked), "{kind:?}: {lacked}");
        assert_eq!(against(&small, &large), (0, 139_950, 0));
        assert_eq!(against(&empty, &large), (0, 140_000, 0));
    }
}

#[test]
fn only_equal_roots_are_in_sync() {
    let (ours, theirs) = (Node::new(Mode::Versioned), Node::new(Mode::Versioned));
    ours.fill(0..1000);
    ours.sync(&theirs, SyncOptions::default());
    let summaries = approximate_kinds(1).map(|kind| summarise(&theirs.users, kind));
    assert!(summaries.iter().all(|summary| compare(&ours.users, summary).0.unwrap().in_sync()));
    // Nothing here has a value that the sender lacks, so there is nothing to name.
    ours.users.delete(key(7)).unwrap();
    for summary in &summaries {
        let report = compare(&ours.users, summary).0.unwrap();
        assert!(!report.in_sync() && report.only_local() == 0);
    }
}
