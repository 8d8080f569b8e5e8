//! `kill -9` of a real process, on each engine. `DRIFTLESS_KILLS=100` sets the kills in each case.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::Duration;

use driftless::ServeOptions;
use driftless_tests::{
    Database, Engine, apply_numbered_write, assert_clean, assert_equal, contents, fill, in_memory,
    value,
};
use fastrand::Rng;

use crate::installs::{ahead_of, state};
use crate::{both, setting};

const KILLS_IN_CI: u64 = 8;

fn kills() -> u64 {
    setting("DRIFTLESS_KILLS").unwrap_or(KILLS_IN_CI)
}

/// A child that does not outlive its test.
struct Victim(Child);

impl Victim {
    fn start(engine: Engine, database: &Database, interval: u64, job: &str) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_victim"));
        command.arg(format!("{engine:?}")).arg(database.path()).arg(interval.to_string()).arg(job);
        Self(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap())
    }

    fn kill(&mut self) {
        assert_eq!(self.0.try_wait().unwrap(), None, "it ended by itself");
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

impl Drop for Victim {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Kills a writer again and again. What is left must be its writes up to some point, no earlier
/// than its last flush.
fn kill_writer(engine: Engine, interval: u64) {
    let (database, mut rng) = (Database::new(engine), Rng::with_seed(interval));
    let (mut model, mut next) = (BTreeMap::new(), 0);
    for _ in 0..kills() {
        let mut victim = Victim::start(engine, &database, interval, &next.to_string());
        let mut flushes = BufReader::new(victim.0.stdout.take().unwrap()).lines();
        let heard = flushes.nth(rng.usize(..4)).expect("it ended by itself");
        thread::sleep(Duration::from_micros(rng.u64(..8000)));
        victim.kill();
        let durable: u64 = flushes.last().unwrap_or(heard).unwrap().parse().unwrap();

        let replica = database.open();
        let found = contents(&replica.collection("users").unwrap());
        while next < durable || model != found {
            assert!(next <= durable + 100, "{engine:?} kept no prefix of the writes");
            apply_numbered_write(next, &mut model);
            next += 1;
        }
        assert!(found.values().any(|found| *found >= value(durable - 2)));
        for collection in replica.collections().unwrap() {
            assert!(!collection.status().unwrap().needs_verify());
            assert_clean(&collection);
        }
    }
}

#[test]
fn a_process_killed_during_writes_keeps_what_it_flushed_and_exact_digests() {
    Engine::ON_DISK.iter().for_each(|&engine| kill_writer(engine, 1_000_000));
}

#[test]
fn a_process_killed_during_checkpoints_keeps_what_it_flushed_and_exact_digests() {
    // At this interval the writers spend most of their time waiting for a checkpoint.
    Engine::ON_DISK.iter().for_each(|&engine| kill_writer(engine, 8));
}

/// The stream to a victim, which dies once it has been sent so many bytes.
struct Fuse {
    victim: Victim,
    bytes: Option<usize>,
    delay: Duration,
}

impl Read for Fuse {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.victim.0.stdout.as_mut().unwrap().read(buffer)
    }
}

impl Write for Fuse {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.victim.0.stdin.as_mut().ok_or(io::ErrorKind::BrokenPipe)?.write_all(bytes)?;
        if self.bytes.take_if(|left| *left < bytes.len()).is_some() {
            thread::sleep(self.delay);
            self.victim.kill();
        }
        self.bytes = self.bytes.map(|left| left - bytes.len());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_process_killed_during_a_sync_reopens_sound_and_the_next_sync_moves_the_rest() {
    const RECORDS: u64 = 8000;
    let (source, mut rng) = (in_memory(), Rng::with_seed(1));
    let users = source.collection("users").unwrap();
    fill(&source, &users, 0..RECORDS);
    for (&engine, round) in Engine::ON_DISK.iter().flat_map(|e| (0..kills()).map(move |n| (e, n))) {
        let (database, job) =
            (Database::new(engine), if round % 2 == 0 { "serve" } else { "sync" });
        let whole = match job {
            "serve" => source.sync_with(&in_memory(), &both()).unwrap().bytes_sent(),
            _ => in_memory().sync_with(&source, &both()).unwrap().bytes_received(),
        };
        let fuse = Fuse {
            victim: Victim::start(engine, &database, 1000, job),
            bytes: Some((whole * rng.u64(60..95) / 100) as usize),
            delay: Duration::from_micros(rng.u64(..30_000)),
        };
        let outcome = match job {
            "serve" => source.sync(fuse, &both()).map(drop),
            _ => source.serve(fuse, &ServeOptions::default()).map(drop),
        };
        assert!(matches!(outcome, Err(driftless::Error::HungUp)), "{outcome:?}");

        let replica = database.open();
        let copy = replica.collection("users").unwrap();
        assert_clean(&copy);
        let kept = copy.status().unwrap().records();
        assert_eq!(replica.sync_with(&source, &both()).unwrap().pulled(), RECORDS - kept);
        assert_equal(&copy, &users);
    }
}

/// The destination is killed a moment after it is told to apply what it has staged, or before.
#[test]
fn a_killed_install_leaves_the_old_state_or_the_new() {
    for &engine in Engine::ON_DISK {
        let (start, mut rng) = (Database::new(engine), Rng::with_seed(1));
        let source = ahead_of(&start.open(), 6000);
        let (old, new) = (state(&start.open()), state(&source));
        let options = both().snapshot(true).strategy(driftless::Strategy::Stream);
        let bytes = source.sync_with(&start.copy().open(), &options).unwrap().bytes_sent() as usize;
        for kill in 0..kills() {
            // The goodbye is shorter than this, and the command before it longer.
            let at = if kill % 4 == 0 { rng.usize(1..bytes) } else { bytes - 25 };
            let (database, delay) =
                (start.copy(), Duration::from_micros(rng.u64(..1 << (10 + kill % 7))));
            let victim = Victim::start(engine, &database, 500, "serve");
            let is_done = source.sync(Fuse { victim, bytes: Some(at), delay }, &options).is_ok();
            let found = state(&database.open());
            assert!(found == new || (found == old && !is_done), "{engine:?}, kill {kill}");
        }
    }
}
