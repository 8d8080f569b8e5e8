//! Estimates and one-message summaries, through the public API.

mod approximate;
mod estimates;
mod exact;
mod files;

use driftless::backend::MemoryBackend;
use driftless::{
    Collection, Mode, NoticeKind, Replica, Result, Summary, SummaryKind, SummaryReport,
};
use driftless_tests::{Counting, Node, Notices, key};

/// A content collection in memory, and the counts of its reads from here on.
fn counted(numbers: impl IntoIterator<Item = u64>) -> (Node, Counting<MemoryBackend>) {
    let backend = Counting::new(MemoryBackend::new());
    let open = || Node::on(Replica::open(backend.clone()).unwrap(), Mode::Content);
    // Closing writes the index out, so that reading it shows.
    open().fill(numbers);
    let node = open();
    backend.take();
    (node, backend)
}

/// A summary that has been through a file.
fn summarise(collection: &Collection, kind: SummaryKind) -> Summary {
    let summary = Summary::from_bytes(&collection.summary(kind).unwrap().to_bytes()).unwrap();
    assert_eq!((summary.collection(), summary.kind()), (collection.name(), kind));
    summary
}

fn compare(collection: &Collection, summary: &Summary) -> (Result<SummaryReport>, Notices) {
    let notices = Notices::default();
    (collection.compare_summary(summary, notices.listener()), notices)
}

/// Keys only here, only there, and changed.
fn found(report: &SummaryReport) -> (u64, u64, u64) {
    (report.only_local(), report.only_peer(), report.changed())
}

fn keys(numbers: impl IntoIterator<Item = u64>) -> Vec<Vec<u8>> {
    numbers.into_iter().map(key).collect()
}

fn named(notices: &Notices) -> [Vec<Vec<u8>>; 3] {
    [NoticeKind::OnlyLocal, NoticeKind::OnlyPeer, NoticeKind::Changed]
        .map(|kind| notices.keys(kind))
}

fn exact_kinds(capacity: u32) -> [SummaryKind; 2] {
    [SummaryKind::Polynomial { capacity }, SummaryKind::Ibf { capacity }]
}

fn approximate_kinds(bits: u32) -> [SummaryKind; 2] {
    [SummaryKind::Art { bits }, SummaryKind::Bloom { bits }]
}
