//! What tracking adds to a read. Raw and tracked reads take turns on one open database.

use std::hint::black_box;
use std::ops::ControlFlow;
use std::time::Duration;

use driftless::Replica;
use driftless_benches::{
    Outcome, Scorecard, await_quiet, median, records, row, table, time, timed,
};
use driftless_tests::SAMPLES;

use crate::engines::{Raw, each_engine};
use crate::pairs::{Base, samples};

const SCAN_ROUNDS: u64 = 41;
/// Many short turns, so that the machine's slow moments fall on both alike.
const GET_ROUNDS: u64 = 499;

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    table("A record read", &["engine", "read", "raw", "tracked", "ratio"]);
    each_engine!(measure(scorecard));
    Ok(())
}

fn measure<E: Raw>(scorecard: &mut Scorecard) -> Outcome {
    let base = Base::new(E::ENGINE, records());
    let backend = E::at(base.database.path())?;
    let collection = Replica::open(backend.clone())?.collection(SAMPLES)?;
    await_quiet();
    let mut score = |read: &str, count: u64, [raw, tracked]: [Duration; 2]| {
        let (ratio, each) = (tracked.div_duration_f64(raw), |all| time(all / count as u32));
        row(&[&E::NAME, &read, &each(raw), &each(tracked), &format!("{ratio:.2}")]);
        scorecard.ratio(format!("a {read} on {}, over raw", E::NAME), 1.05, ratio);
    };

    let look = |key: &[u8], value: &[u8]| _ = black_box((key, value));
    let scans = in_turns(
        SCAN_ROUNDS,
        || backend.scan_all(look),
        || {
            Ok(collection.scan(.., |key, value| {
                look(key, value);
                ControlFlow::Continue(())
            })?)
        },
    )?;
    score("scan", records(), scans);

    // Each turn has keys of its own, so that neither finds the other's in the processor's cache.
    let (all, share) = (samples(0..records()), records() / (2 * GET_ROUNDS + 2));
    let mut raw_keys = all.chunks(share as usize).step_by(2);
    let mut tracked_keys = all.chunks(share as usize).skip(1).step_by(2);
    let gets = in_turns(
        GET_ROUNDS,
        || backend.get_all(raw_keys.next().ok_or("out of keys")?),
        || {
            for sample in tracked_keys.next().ok_or("out of keys")? {
                black_box(collection.get(sample.key)?.ok_or("a record is missing")?);
            }
            Ok(())
        },
    )?;
    score("get", share, gets);
    Ok(())
}

/// The times of the round with the median ratio, after one that warms the caches. The machine's
/// speed drifts, so only neighbours are compared.
fn in_turns(
    rounds: u64,
    mut raw: impl FnMut() -> Outcome,
    mut tracked: impl FnMut() -> Outcome,
) -> Outcome<[Duration; 2]> {
    let mut times = Vec::new();
    for _ in 0..=rounds {
        let [raw, tracked] = [timed(&mut raw), timed(&mut tracked)]
            .map(|(outcome, spent)| outcome.map(|()| spent.wall));
        times.push([raw?, tracked?]);
    }
    let millionths =
        |[raw, tracked]: [Duration; 2]| tracked.as_nanos() * 1_000_000 / raw.as_nanos();
    Ok(median(times.into_iter().skip(1).map(|pair| (millionths(pair), pair))).1)
}
