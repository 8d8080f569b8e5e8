//! The planner prices the link that it measures.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, UNIX_EPOCH};

use driftless::{Plan, Replica, Report, ServeOptions, Session, Step, Strategy, SyncOptions};
use driftless_tests::{Drift, SAMPLES, repeatable, with_samples};

fn plan_at(round_trip: Duration) -> Plan {
    sync_at(round_trip).plans()[0].clone()
}

/// A sync on `Link::Auto`, under a clock that moves only while an answer is due.
fn sync_at(round_trip: Duration) -> Report {
    const SHARED: u64 = 50_000;
    let (original, micros) = (with_samples(SHARED), Arc::new(AtomicU64::new(0)));
    let waited = Arc::clone(&micros);
    let start = UNIX_EPOCH + Duration::from_secs(1_700_000_000);
    let options = repeatable().clock(move || start + Duration::from_micros(waited.load(SeqCst)));
    let local = Replica::open_with(original.deep_copy(), options).unwrap();
    let peer = Replica::open_with(original, repeatable()).unwrap();
    Drift::even(1000).apply([&local, &peer], SHARED, 0);
    local.collection(SAMPLES).unwrap().put("text", "words ".repeat(100_000)).unwrap();

    let mut client = Session::sync(&local, &SyncOptions::default());
    let mut server = Session::serve(&peer, &ServeOptions::default());
    loop {
        match client.step().unwrap() {
            Step::Send(request) => server.handle_input(&request),
            Step::Receive(_) => {
                micros.fetch_add(round_trip.as_micros() as u64, SeqCst);
                while let Step::Send(reply) = server.step().unwrap() {
                    client.handle_input(&reply);
                }
            }
            Step::Done(report) => return report,
        }
    }
}

#[test]
fn an_automatic_link_is_priced_by_the_round_trip_that_the_sync_measured() {
    let near = plan_at(Duration::from_micros(300));
    assert_eq!(near.chosen(), Strategy::Ibf);
    assert!(near.prices()[0].time() < Duration::from_millis(20), "{near:?}");

    let [far, farther] = [400, 2400].map(|millis| plan_at(Duration::from_millis(millis)));
    assert_eq!((far.chosen(), farther.chosen()), (Strategy::Polynomial, Strategy::Polynomial));
    let extra = farther.prices()[0].time() - far.prices()[0].time();
    assert!((2.0..3.0).contains(&extra.as_secs_f64()), "{far:?} {farther:?}");
}

#[test]
fn an_automatic_link_is_compressed_only_if_it_is_far() {
    let [near, far] =
        [300, 40_000].map(|micros| sync_at(Duration::from_micros(micros)).bytes_sent());
    assert!(near > 600_000 && far < 150_000, "{near} and {far}");
}
