//! What tracking adds to a write. The clock stops when all is on disk, which for a replica means
//! indexed, checkpointed and closed too.

use std::thread;

use driftless::{Batch, Collection, Replica};
use driftless_benches::{
    Outcome, Scorecard, Spent, await_quiet, count, median, records, rounds, row, table, time, timed,
};
use driftless_tests::{Database, SAMPLES, Sample};

use crate::engines::{Raw, each_engine};
use crate::pairs::samples;

struct Load {
    name: &'static str,
    batch: usize,
    threads: usize,
    overwrites: bool,
    /// Which of the engine's limits applies, if a target names this load.
    limit: Option<usize>,
}

const PUTS: Load = Load { name: "puts", batch: 1, threads: 1, overwrites: false, limit: None };
const LOADS: [Load; 5] = [
    Load { limit: Some(0), ..PUTS },
    Load { name: "batches of 100", batch: 100, limit: Some(1), ..PUTS },
    Load { name: "puts, 4 threads", threads: 4, ..PUTS },
    Load { name: "batches of 100, 4 threads", batch: 100, threads: 4, ..PUTS },
    Load { name: "puts over existing keys", overwrites: true, ..PUTS },
];

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    table(
        "A record written, until all is indexed, checkpointed and on disk",
        &[
            "engine",
            "load",
            "records",
            "raw",
            "tracked",
            "ratio",
            "raw CPU",
            "tracked CPU",
            "CPU ratio",
        ],
    );
    let samples = samples(0..records());
    each_engine!(measure(scorecard, &samples));
    Ok(())
}

fn measure<E: Raw>(scorecard: &mut Scorecard, samples: &[Sample]) -> Outcome {
    for load in &LOADS {
        // The loads that no target names get a quarter of the records, to keep the run short.
        let samples = if load.limit.is_some() { samples } else { &samples[..samples.len() / 4] };
        let both = || {
            Ok((
                load.spend(samples, |backend: &E, samples| load.raw(backend, samples))?,
                load.spend(samples, |backend: &E, samples| load.tracked(backend, samples))?,
            ))
        };
        let (raw, tracked): (Vec<_>, Vec<_>) = rounds(both)?.into_iter().unzip();
        let each = |runs: &[Spent]| Spent {
            wall: median(runs.iter().map(|run| run.wall)) / samples.len() as u32,
            cpu: median(runs.iter().map(|run| run.cpu)) / samples.len() as u32,
        };
        let (raw, tracked) = (each(&raw), each(&tracked));
        let ratio = tracked.wall.div_duration_f64(raw.wall);
        row(&[
            &E::NAME,
            &load.name,
            &count(samples.len() as u64),
            &time(raw.wall),
            &time(tracked.wall),
            &format!("{ratio:.2}"),
            &time(raw.cpu),
            &time(tracked.cpu),
            &format!("{:.2}", tracked.cpu.div_duration_f64(raw.cpu)),
        ]);
        if let Some(limit) = load.limit {
            let what = format!("{} on {}, over raw", load.name, E::NAME);
            scorecard.ratio(what, E::PUT_LIMITS[limit], ratio);
        }
    }
    Ok(())
}

impl Load {
    /// Runs `write` on a new database, twice if it is to overwrite, and gives the last cost.
    fn spend<E: Raw>(
        &self,
        samples: &[Sample],
        write: impl Fn(&E, &[Sample]) -> Outcome<Spent>,
    ) -> Outcome<Spent> {
        let database = Database::new(E::ENGINE);
        let backend = E::at(database.path())?;
        if self.overwrites {
            let earlier = samples.iter().rev().map(|&sample| Sample { value: [0; 100], ..sample });
            write(&backend, &earlier.collect::<Vec<_>>())?;
        }
        write(&backend, samples)
    }

    fn raw<E: Raw>(&self, backend: &E, samples: &[Sample]) -> Outcome<Spent> {
        backend.open_space(SAMPLES)?;
        await_quiet();
        let (outcome, spent) = timed(|| {
            self.share_out(samples, |share| backend.put_all(share, self.batch))?;
            backend.flush()
        });
        outcome.map(|()| spent)
    }

    fn tracked<E: Raw>(&self, backend: &E, samples: &[Sample]) -> Outcome<Spent> {
        let replica = Replica::open(backend.clone())?;
        let collection = replica.collection(SAMPLES)?;
        await_quiet();
        let (outcome, spent) = timed(|| -> Outcome {
            self.share_out(samples, |share| self.put_all(&replica, &collection, share))?;
            assert_eq!(collection.status()?.records(), samples.len() as u64);
            // Only the last handle's close empties the journal.
            drop(collection);
            Ok(replica.close()?)
        });
        outcome.map(|()| spent)
    }

    fn put_all(&self, replica: &Replica, collection: &Collection, samples: &[Sample]) -> Outcome {
        let mut batch = Batch::new();
        for samples in samples.chunks(self.batch) {
            if let [Sample { key, value }] = samples {
                collection.put(key, value)?;
            } else {
                samples.iter().for_each(|sample| batch.put(collection, sample.key, sample.value));
                replica.write(&batch)?;
                batch.clear();
            }
        }
        Ok(())
    }

    fn share_out(
        &self,
        samples: &[Sample],
        write: impl Fn(&[Sample]) -> Outcome + Sync,
    ) -> Outcome {
        thread::scope(|scope| {
            let shares = samples.chunks(samples.len().div_ceil(self.threads));
            let writers: Vec<_> = shares.map(|share| scope.spawn(|| write(share))).collect();
            writers
                .into_iter()
                .try_for_each(|writer| writer.join().map_err(|_| "a writer panicked")?)
        })
    }
}
