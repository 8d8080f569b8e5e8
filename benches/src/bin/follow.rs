//! Measures followers of RocksDB databases, and fails if a target is missed.
//!
//! The databases have ten times the usual records. The owner that a follower keeps up with is this
//! program again, as another process, so that its time and memory are not counted.

use std::ops::Range;
use std::path::Path;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use driftless::{Replica, Scope, SyncOptions, diff_plain};
use driftless_benches::{
    Outcome, Scorecard, await_quiet, count, median, records, row, table, time, timed,
};
use driftless_rocksdb::rocksdb::checkpoint::Checkpoint;
use driftless_rocksdb::rocksdb::{DB, WriteBatch};
use driftless_rocksdb::{FollowOptions, RocksBackend};
use driftless_tests::Sample;
use peak_alloc::PeakAlloc;
use rustix::thread::{CpuSet, sched_getcpu, sched_setaffinity};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

const DIFFERENCES: u64 = 1000;
const PUTS_PER_SECOND: u64 = 100_000;
const SECONDS: u64 = 60;
const PUTS_PER_NAP: u64 = 1000;
const CHECKS: usize = 5;
const MIB: f64 = 1024.0 * 1024.0;

fn rows() -> u64 {
    10 * records()
}

fn main() -> Outcome<ExitCode> {
    if let Some(database) = env::args_os().nth(1) {
        return write_steadily(Path::new(&database)).map(|()| ExitCode::SUCCESS);
    }
    let (root, mut scorecard) = (tempfile::tempdir()?, Scorecard::default());
    let [a, b, follows_a, follows_b] =
        ["a", "b", "follows-a", "follows-b"].map(|name| root.path().join(name));
    let db = DB::open_default(&a)?;
    load(&db, 0..rows())?;
    await_quiet();
    Checkpoint::new(&db)?.create_checkpoint(&b)?;
    drop(db);

    table(&format!("Two databases of {} rows", count(rows())), &["work", "time"]);
    for (database, dir) in [(&a, &follows_a), (&b, &follows_b)] {
        let follower = FollowOptions::default().follow(database, dir)?;
        let (read, spent) = timed(|| follower.catch_up());
        read.map(|()| await_quiet()).and_then(|()| follower.close())?;
        row(&[&"the first read of one", &time(spent.wall)]);
    }
    compare([&a, &b], [&follows_a, &follows_b], &mut scorecard)?;
    keep_up(&a, &follows_a, &mut scorecard)?;
    Ok(scorecard.conclude())
}

fn load(db: &DB, numbers: Range<u64>) -> Outcome {
    for first in numbers.clone().step_by(1000) {
        let mut batch = WriteBatch::default();
        let samples = (first..numbers.end.min(first + 1000)).map(Sample::new);
        samples.for_each(|sample| batch.put(sample.key, sample.value));
        db.write(batch)?;
    }
    Ok(())
}

fn compare(databases: [&Path; 2], dirs: [&Path; 2], scorecard: &mut Scorecard) -> Outcome {
    let db = DB::open_default(databases[1])?;
    for number in 0..DIFFERENCES {
        db.put(Sample::new(number * (rows() / DIFFERENCES)).key, "changed")?;
    }
    // In a table, so that both sides have to read each row that differs.
    db.flush()?;
    drop(db);
    let open = || {
        Outcome::Ok([
            FollowOptions::default().open(dirs[0])?,
            FollowOptions::default().open(dirs[1])?,
        ])
    };
    let check = |[a, b]: &[Replica; 2]| {
        Outcome::Ok(a.sync_with(b, &SyncOptions::default().dry_run(true))?.changed())
    };
    let scan = || {
        let (a, b) = (
            RocksBackend::open_secondary(databases[0])?,
            RocksBackend::open_secondary(databases[1])?,
        );
        Outcome::Ok(diff_plain(&a, &b, &Scope::all(), |_| {})?.changed())
    };
    let measure = |name: &str, runs: usize, work: &dyn Fn() -> Outcome<u64>| {
        let once = |_| match timed(work) {
            (Ok(DIFFERENCES), spent) => Ok(spent.wall),
            (found, _) => Err(format!("{name} found {found:?} differences")),
        };
        let middle = median((0..runs).map(once).collect::<Result<Vec<_>, _>>()?);
        row(&[&name, &time(middle)]);
        Outcome::Ok(middle.as_secs_f64())
    };
    let scanned = measure("scanning both", 3, &scan)?;
    let opened =
        measure("opening both followers, checking and closing", CHECKS, &|| check(&open()?))?;
    let followers = open()?;
    let running = measure("checking with both followers open", CHECKS, &|| check(&followers))?;
    for (what, seconds) in
        [("open followers", running), ("followers, with opening and closing", opened)]
    {
        let (what, ratio) = (format!("a scan, over a check of {what}"), scanned / seconds);
        scorecard.check(what, "≥ 50×", format!("{ratio:.0}×"), ratio >= 50.0);
    }
    Ok(())
}

/// Single puts at a steady rate, of which half replace a row and half add one.
fn write_steadily(database: &Path) -> Outcome {
    let (db, mut random, began) =
        (DB::open_default(database)?, fastrand::Rng::with_seed(1), Instant::now());
    for done in (0..PUTS_PER_SECOND * SECONDS).step_by(PUTS_PER_NAP as usize) {
        let due = Duration::from_secs_f64(done as f64 / PUTS_PER_SECOND as f64);
        thread::sleep(due.saturating_sub(began.elapsed()));
        for put in done..done + PUTS_PER_NAP {
            db.put(Sample::new(random.u64(..2 * rows())).key, Sample::new(put).value)?;
        }
    }
    Ok(())
}

fn keep_up(database: &Path, dir: &Path, scorecard: &mut Scorecard) -> Outcome {
    // Its restart costs one reread, which is over before the measurement begins.
    let mut owner = Command::new(env::current_exe()?).arg(database).spawn()?;
    let mut core = CpuSet::new();
    core.set(sched_getcpu());
    for thread in fs::read_dir("/proc/self/task")? {
        let id = thread?.file_name().to_string_lossy().parse()?;
        sched_setaffinity(rustix::thread::Pid::from_raw(id), &core)?;
    }
    thread::sleep(Duration::from_secs(1));
    let (heap, follower) = (HEAP.current_usage(), FollowOptions::default().open(dir)?);
    HEAP.reset_peak_usage();
    follower.catch_up()?;
    let progress = || {
        Outcome::Ok((
            follower.log_index()?.ok_or("no log index")?.number(),
            follower.following().ok_or("no follower")?.rereads,
        ))
    };
    let (before, _thread) = (progress()?, follower.keep_up()?);
    let (lag, spent) = timed(|| {
        owner.wait()?.success().then_some(()).ok_or("the owner failed")?;
        let (level, lag) = timed(|| follower.catch_up());
        Outcome::Ok(level.map(|()| lag.wall)?)
    });
    let (lag, after) = (lag?, progress()?);
    let (puts, rereads) = ((after.0 - before.0) as f64, after.1 - before.1);
    let (rate, capacity) = (puts / spent.wall.as_secs_f64(), puts / spent.cpu.as_secs_f64());
    let heap = HEAP.peak_usage().saturating_sub(heap) as f64 / MIB;

    table("A follower on one core, beside an owner that writes steadily", &["what", "measured"]);
    row(&[&"puts a second", &count(rate as u64)]);
    row(&[&"processor time for each, on all threads", &time(spent.cpu.div_f64(puts))]);
    row(&[&"catching up after the last", &time(lag)]);
    row(&[&"rereads", &rereads]);
    let keeps_up =
        capacity >= PUTS_PER_SECOND as f64 && lag < Duration::from_secs(1) && rereads == 0;
    let measured = format!("{} a second of processor time", count(capacity as u64));
    scorecard.check(
        "puts that a follower keeps up with",
        "≥ 100,000 a second on one core",
        measured,
        keeps_up,
    );
    scorecard.check("memory, a follower", "≤ 128 MiB", format!("{heap:.0} MiB"), heap <= 128.0);
    Ok(())
}
