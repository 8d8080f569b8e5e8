//! One way of writing to one database, in a child process that does what its input says.

use std::io::{self, BufRead, BufReader, Write};
use std::ops::Range;
use std::process::{Child, ChildStdout, Command, ExitCode, Stdio};
use std::{env, thread};

use cpu_time::ProcessTime;
use driftless::{Batch, Collection, Replica};
use driftless_benches::{Outcome, Spent, await_quiet, timed};
use driftless_tests::{Database, SAMPLES, Sample};
use serde::{Deserialize, Serialize};

use super::tracking::Tracking;
use crate::engines::Raw;

/// The argument that makes this program a lane.
pub(crate) const LANE: &str = "--write-in-turns";

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Way {
    Raw,
    Through,
    HandedOver,
}

impl Way {
    pub(super) const ALL: [Self; 3] = [Self::Raw, Self::Through, Self::HandedOver];
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Load {
    pub batch: usize,
    pub threads: usize,
}

#[derive(Serialize, Deserialize)]
enum Order {
    /// Each `phase` has other values. With `saves`, all is put on disk at the end.
    Write { numbers: Range<u64>, phase: u64, saves: bool },
    /// The database must hold so many records.
    Stop { records: u64 },
}

pub(super) struct Lane {
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl Lane {
    pub(super) fn start<E: Raw>(way: Way, load: Load) -> Outcome<Self> {
        let mut child = (Command::new(env::current_exe()?))
            .args([LANE, E::NAME, &serde_json::to_string(&(way, load))?])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        Ok(Self { answers: BufReader::new(child.stdout.take().ok_or("no pipe")?), child })
    }

    pub(super) fn write(&mut self, numbers: Range<u64>, phase: u64, saves: bool) -> Outcome<Spent> {
        self.give(&Order::Write { numbers, phase, saves })?;
        let mut answer = String::new();
        self.answers.read_line(&mut answer)?;
        Ok(serde_json::from_str(&answer)?)
    }

    pub(super) fn stop(mut self, records: u64) -> Outcome {
        self.give(&Order::Stop { records })?;
        Ok(self.child.wait()?.success().then_some(()).ok_or("a lane failed")?)
    }

    fn give(&mut self, order: &Order) -> Outcome {
        let input = self.child.stdin.as_mut().ok_or("no pipe")?;
        Ok(writeln!(input, "{}", serde_json::to_string(order)?)?)
    }
}

pub(crate) fn serve(engine: &str, terms: &str) -> Outcome<ExitCode> {
    let (way, load) = serde_json::from_str(terms)?;
    match engine {
        #[cfg(feature = "rocksdb")]
        driftless_rocksdb::RocksBackend::NAME => obey::<driftless_rocksdb::RocksBackend>(way, load),
        _ => obey::<driftless_sled::SledBackend>(way, load),
    }
    .map(|()| ExitCode::SUCCESS)
}

fn obey<E: Tracking>(way: Way, load: Load) -> Outcome {
    let database = Database::new(E::ENGINE);
    let backend = E::at(database.path())?;
    let tracker = (way != Way::Raw).then(|| backend.track()).transpose()?;
    let replica = tracker.as_ref().map(E::replica);
    let collection = replica.map(|replica| replica.collection(SAMPLES)).transpose()?;
    backend.open_space(SAMPLES)?;
    let write = |samples: &[Sample]| match (&tracker, &collection) {
        (Some(tracker), _) if way == Way::HandedOver => E::hand_over(tracker, samples, load.batch),
        (Some(tracker), Some(to)) => write_through(E::replica(tracker), to, samples, load.batch),
        _ => backend.put_all(samples, load.batch),
    };
    let mut counted = ProcessTime::now();
    for line in io::stdin().lock().lines() {
        let (numbers, phase, saves) = match serde_json::from_str(&line?)? {
            Order::Write { numbers, phase, saves } => (numbers, phase, saves),
            Order::Stop { records } => {
                let mut found = 0;
                backend.scan_all(|_, _| found += 1)?;
                let tracked = collection.as_ref().map(Collection::status).transpose()?;
                assert_eq!((found, tracked.map_or(found, |it| it.records())), (records, records));
                break;
            }
        };
        let sample = |at| Sample { value: Sample::new(phase << 40 | at).value, ..Sample::new(at) };
        let (samples, making) = timed(|| numbers.map(sample).collect::<Vec<_>>());
        let (written, spent) = timed(|| {
            share_out(&samples, load.threads, write)?;
            // This waits for the indexer. Closing a handle that is not the last writes a checkpoint.
            collection.as_ref().map(Collection::status).transpose()?;
            replica.filter(|_| saves).map(|replica| replica.clone().close()).transpose()?;
            if saves { backend.flush() } else { Ok(()) }
        });
        written?;
        await_quiet();
        // All since the last answer, so that late background work is not missed.
        let cpu = std::mem::replace(&mut counted, ProcessTime::now()).elapsed() - making.cpu;
        println!("{}", serde_json::to_string(&Spent { cpu, ..spent })?);
    }
    Ok(())
}

fn write_through(replica: &Replica, to: &Collection, samples: &[Sample], size: usize) -> Outcome {
    let mut batch = Batch::new();
    for samples in samples.chunks(size) {
        if let [Sample { key, value }] = samples {
            to.put(key, value)?;
        } else {
            samples.iter().for_each(|sample| batch.put(to, sample.key, sample.value));
            replica.write(&batch)?;
            batch.clear();
        }
    }
    Ok(())
}

fn share_out(
    samples: &[Sample],
    threads: usize,
    write: impl Fn(&[Sample]) -> Outcome + Sync,
) -> Outcome {
    thread::scope(|scope| {
        let shares = samples.chunks(samples.len().div_ceil(threads));
        let writers: Vec<_> = shares.map(|share| scope.spawn(|| write(share))).collect();
        writers.into_iter().try_for_each(|writer| writer.join().map_err(|_| "a writer panicked")?)
    })
}
