//! Taking a snapshot, and installing one beside a sync of the same changes.

use std::thread;
use std::time::Duration;

use driftless::{Direction, Replica, ServeOptions, SyncOptions};
use driftless_benches::{Outcome, Scorecard, count, median, records, row, table, time, timed};
use driftless_tests::{Drift, Sample, import, sync_over_socket};

use crate::engines::{Largest, Raw, each_engine};
use crate::pairs::Base;

const CHANGES: u64 = 1000;
const ROUNDS: u64 = 9;
/// What a writer adds while snapshots are taken beside it.
const BUSY_RECORDS: u64 = 300_000;

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    table("Pulling 1,000 changes over a socket", &["engine", "sync", "install", "ratio"]);
    each_engine!(install(scorecard));

    table(
        "Taking a snapshot",
        &["engine", "records", "at rest", "beside a writer", "99th percentile there"],
    );
    take::<Largest>(scorecard, 10 * records())?;
    take::<driftless_sled::SledBackend>(&mut Scorecard::default(), records())
}

fn install<E: Raw>(scorecard: &mut Scorecard) -> Outcome {
    let pair = Base::new(E::ENGINE, records()).pair();
    let (replicas, drift) = (pair.open(), Drift::one_sided(CHANGES));
    let mut times = [Vec::new(), Vec::new()];
    for seed in 0..2 * ROUNDS {
        drift.apply(replicas.each_ref(), records(), seed);
        replicas.iter().try_for_each(|replica| replica.clone().close())?;
        let is_install = seed % 2 == 1;
        let options = SyncOptions::default().direction(Direction::Pull).snapshot(is_install);
        let ((report, _), spent) = timed(|| {
            sync_over_socket((&replicas[0], &options), (&replicas[1], &ServeOptions::default()))
        });
        assert_eq!(report?.pulled(), CHANGES);
        times[usize::from(is_install)].push(spent.wall);
    }
    let [sync, install] = times.map(median);
    let ratio = install.div_duration_f64(sync);
    row(&[&E::NAME, &time(sync), &time(install), &format!("{ratio:.2}")]);
    scorecard.ratio(format!("installing 1,000 changes on {}, over a sync", E::NAME), 2.0, ratio);
    Ok(())
}

fn take<E: Raw>(scorecard: &mut Scorecard, size: u64) -> Outcome {
    let base = Base::new(E::ENGINE, size);
    let replica = base.database.open();
    let once = |replica: &Replica| -> Outcome<Duration> {
        thread::sleep(Duration::from_millis(3));
        let (snapshot, spent) = timed(|| replica.snapshot());
        Ok(snapshot.map(|_| spent.wall)?)
    };
    let at_rest = median((0..50).map(|_| once(&replica)).collect::<Outcome<Vec<_>>>()?);
    let mut busy = thread::scope(|scope| {
        let writer = scope.spawn(|| import(&replica, (size..size + BUSY_RECORDS).map(Sample::new)));
        let takings = (0..).take_while(|&taken| taken == 0 || !writer.is_finished());
        takings.map(|_| once(&replica)).collect::<Outcome<Vec<_>>>()
    })?;
    busy.sort_unstable();
    let (typical, worst) = (busy[busy.len() / 2], busy[busy.len() * 99 / 100]);
    row(&[&E::NAME, &count(size), &time(at_rest), &time(typical), &time(worst)]);
    let (what, slower) =
        (format!("taking a snapshot of {} records", count(size)), typical.max(at_rest));
    scorecard.check(what, "< 10 ms", time(slower), slower < Duration::from_millis(10));
    Ok(())
}
