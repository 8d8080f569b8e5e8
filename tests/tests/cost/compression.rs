//! Records are compressed on links that are slower than the compressor.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::thread;

use driftless::{Error, Link, Mode, Replica, Report, ServeOptions, SyncOptions, relay};
use driftless_tests::{Drift, Node, Tap, Transcript, assert_equal, key, meter, socket_pair};

use crate::equal_pair;

const RECORDS: u64 = 400;
/// The empty frame with which a client offers revision 2, after its preamble.
const OFFER: std::ops::Range<usize> = 12..20;

/// Two nodes that each lack half of some paragraphs of text, and the size of all of those.
fn with_text() -> ([Node; 2], u64) {
    let (nodes, mut size) = ([(); 2].map(|()| Node::new(Mode::Content)), 0);
    let words: Vec<_> = include_str!("../../../LICENSE-APACHE").split_whitespace().collect();
    let mut random = fastrand::Rng::with_seed(1);
    for number in 0..RECORDS {
        let phrase = |_| words[random.usize(..words.len() - 4)..][..4].join(" ");
        let text = (0..40).map(phrase).collect::<Vec<_>>().join(" ");
        size += (key(number).len() + text.len()) as u64;
        nodes[number as usize % 2].users.put(key(number), text).unwrap();
    }
    (nodes, size)
}

fn assert_halved(report: &Report, size: u64) {
    assert_eq!((report.in_sync(), report.repaired()), (true, RECORDS));
    let sizes = [report.bytes_sent(), report.bytes_received()];
    assert!(sizes.iter().all(|&one| one < size / 4), "{sizes:?} of {size}");
}

#[test]
fn text_shrinks_by_half_both_ways_on_slow_links_and_goes_plain_on_a_quick_one() {
    for link in [Link::Lan, Link::Wan, Link::Slow] {
        let ([a, b], size) = with_text();
        let sync = meter(&a.replica, &b.replica, &SyncOptions::default().link(link));
        match link {
            Link::Lan => assert!(sync.repair_bytes() > size),
            _ => assert_halved(&sync.report, size),
        }
        assert_equal(&a.users, &b.users);
    }
}

#[test]
fn random_values_cost_no_more_than_without_compression() {
    let [plain, tried] = [Link::Lan, Link::Wan].map(|link| {
        let options = SyncOptions::default().link(link);
        equal_pair(5000).drift(Drift::even(2000)).sync(&options).0.repair_bytes()
    });
    assert!(tried <= plain, "{tried} against {plain}");
}

#[test]
fn a_relay_carries_compressed_frames() {
    let (([a, b], size), (to_a, at_a), (to_b, at_b)) = (with_text(), socket_pair(), socket_pair());
    let report = thread::scope(|scope| {
        scope.spawn(|| a.replica.serve(at_a, &ServeOptions::default()));
        scope.spawn(|| b.replica.serve(at_b, &ServeOptions::default()));
        relay(to_a, to_b, &SyncOptions::default().link(Link::Wan)).unwrap()
    });
    assert_halved(&report, size);
    assert_equal(&a.users, &b.users);
}

/// Leaves out the offer of revision 2, so that the server speaks as release 1 does.
struct WithoutOffer(TcpStream, usize);

impl Write for WithoutOffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let kept = (self.1..).zip(bytes).filter(|(at, _)| !OFFER.contains(at));
        self.0.write_all(&kept.map(|(_, &byte)| byte).collect::<Vec<_>>())?;
        self.1 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Read for WithoutOffer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

fn sync_in_revision_1(a: &Replica, b: &Replica, link: Link) -> Report {
    let (near, far) = socket_pair();
    thread::scope(|scope| {
        scope.spawn(|| b.serve(far, &ServeOptions::default()).unwrap());
        a.sync(WithoutOffer(near, 0), &SyncOptions::default().link(link)).unwrap()
    })
}

#[test]
fn a_peer_of_revision_1_gets_records_plain() {
    let ([a, b], size) = with_text();
    let report = sync_in_revision_1(&a.replica, &b.replica, Link::Slow);
    assert!(report.in_sync() && report.bytes_sent() + report.bytes_received() > size);
    assert_equal(&a.users, &b.users);
}

#[test]
fn a_peer_of_revision_1_drops_a_first_sketch_and_is_sent_no_other() {
    let mut pair = equal_pair(20_000);
    pair.drift(Drift::even(1000)).sync(&SyncOptions::default());
    let [first, second] = [(); 2].map(|()| {
        let [a, b] = &pair.drift(Drift::even(1000)).replicas;
        let report = sync_in_revision_1(a, b, Link::Lan);
        assert_eq!((report.in_sync(), report.repaired()), (true, 1000));
        report.discovery_bytes()
    });
    assert!(first > 40_000 && second < 33_000, "{first} and {second}");
}

#[test]
fn a_compressed_frame_from_a_peer_of_revision_1_is_refused() {
    let ([a, b], _) = with_text();
    let options = SyncOptions::default().link(Link::Wan);
    let mut said = Transcript::record(&b.replica, |to| drop(a.replica.sync(to, &options))).client;
    said.drain(OFFER);
    let ([_, b], _) = with_text();
    let stream = Tap::reading(&said);
    let error = b.replica.serve(stream, &ServeOptions::default()).unwrap_err();
    assert!(matches!(error, Error::Protocol { .. }) && error.to_string().contains("unknown flags"));
}
