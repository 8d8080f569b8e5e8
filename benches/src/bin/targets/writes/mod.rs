//! What tracking adds to a write, whether that goes through a collection or is handed over.
//!
//! Each way of writing has a process of its own, so that all of an engine's background work counts
//! for the way that caused it. The processes take turns, so that the machine's moods fall on all.

mod lane;
mod tracking;

use driftless_benches::{Outcome, Scorecard, Spent, median, records, rounds, row, table, time};

pub(crate) use self::lane::{LANE, serve};
use self::lane::{Lane, Load, Way};
use crate::engines::{Raw, each_engine};

/// Two checkpoints' worth.
const TURN: u64 = 100_000;

const LOADS: [(&str, Load); 4] = [
    ("puts", Load { batch: 1, threads: 1 }),
    ("batches of 100", Load { batch: 100, threads: 1 }),
    ("puts, 4 threads", Load { batch: 1, threads: 4 }),
    ("batches of 100, 4 threads", Load { batch: 100, threads: 4 }),
];
/// Each database is filled, and then all of its keys are written again.
const PHASES: [&str; 2] = ["new", "existing"];

/// By phase, and then by way.
type Costs = [[Spent; 3]; 2];

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    table(
        "A record written, until all is indexed, checkpointed and on disk",
        &[
            "engine",
            "load",
            "keys",
            "raw CPU",
            "written through",
            "handed over",
            "raw, by the clock",
            "written through",
        ],
    );
    each_engine!(measure(scorecard));
    Ok(())
}

fn measure<E: Raw>(scorecard: &mut Scorecard) -> Outcome {
    for (name, load) in LOADS {
        // The loads that no target names get a fifth of the records, to keep the run short.
        let records = if load.threads == 1 { records() } else { records() / 5 };
        let runs = rounds(|| race::<E>(load, records))?;
        let mut worst: f64 = 0.0;
        for (phase, keys) in PHASES.iter().enumerate() {
            let ratio = |over: Way, under: Way, clock: fn(Spent) -> std::time::Duration| {
                let of = |run: &Costs, way: Way| clock(run[phase][way as usize]).as_nanos();
                median(runs.iter().map(|run| 1000 * of(run, over) / of(run, under))) as f64 / 1e3
            };
            let [through, handed] =
                [Way::Through, Way::HandedOver].map(|way| ratio(way, Way::Raw, |spent| spent.cpu));
            let by_clock = ratio(Way::Through, Way::Raw, |spent| spent.wall);
            let raw = || runs.iter().map(|run| run[phase][Way::Raw as usize]);
            row(&[
                &E::NAME,
                &name,
                keys,
                &time(median(raw().map(|spent| spent.cpu)) / records as u32),
                &format!("{through:.2}×"),
                &format!("{handed:.2}×"),
                &time(median(raw().map(|spent| spent.wall)) / records as u32),
                &format!("{by_clock:.2}×"),
            ]);
            worst = worst.max(through).max(handed);
            if (load.threads, phase) == (1, 0) {
                let what = format!("{name} on {}, over raw, by the clock", E::NAME);
                scorecard.ratio(what, E::CLOCK_LIMITS[usize::from(load.batch > 1)], by_clock);
            }
            if (load.threads, phase) == (1, 0) && load.batch > 1 {
                let what = format!("a batch handed over on {}, over one written through", E::NAME);
                scorecard.ratio(
                    what,
                    1.1,
                    ratio(Way::HandedOver, Way::Through, |spent| spent.wall),
                );
            }
        }
        if load.threads == 1 {
            let what = format!("processor time of {name} on {}, over raw, at worst", E::NAME);
            scorecard.ratio(what, E::CPU_LIMITS[usize::from(load.batch > 1)], worst);
        }
    }
    Ok(())
}

fn race<E: Raw>(load: Load, records: u64) -> Outcome<Costs> {
    let mut lanes: Vec<_> =
        Way::ALL.into_iter().map(|way| Lane::start::<E>(way, load)).collect::<Outcome<_>>()?;
    let mut costs = Costs::default();
    for (phase, costs) in (0..).zip(&mut costs) {
        for (turn, first) in (0..records).step_by(TURN as usize).enumerate() {
            let end = records.min(first + TURN);
            for way in (turn..turn + lanes.len()).map(|at| at % Way::ALL.len()) {
                costs[way] += lanes[way].write(first..end, phase, end == records)?;
            }
        }
    }
    lanes.into_iter().try_for_each(|lane| lane.stop(records)).map(|()| costs)
}
