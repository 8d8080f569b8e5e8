//! Takes a large database that `db_bench` wrote through adoption, some differences and a sync, and
//! fails if a target is missed. It has twenty times the usual records.
//!
//! Each step is this program again, as another process, so that its peak of memory is its own. Its
//! time includes opening and closing the databases.

use std::ops::ControlFlow;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};
use std::time::Duration;
use std::{env, fs};

use driftless::{Replica, Scope, ServeOptions, Settings, SyncOptions, VerifyOptions, diff_plain};
use driftless_benches::{Outcome, Scorecard, count, records, row, table, time, timed};
use driftless_rocksdb::{FollowOptions, RocksBackend};
use driftless_sled::{SledBackend, SledReader};
use driftless_tests::{Sample, copy_directory, sync_over_socket};
use serde::{Deserialize, Serialize};

const FAMILY: &str = "default";
const DIFFERENCES: u64 = 1000;

/// Each works on the folders `a` and `b` of a directory, and gives a count.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Step {
    /// Makes `b` a follower of `a`.
    Follow,
    VerifyFollower,
    Adopt,
    Verify,
    Drift,
    Scan,
    Sync,
    ScanSled,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Taken {
    count: u64,
    time: Duration,
    peak_mib: u64,
}

fn main() -> Outcome<ExitCode> {
    if let [step, root] = &env::args().skip(1).collect::<Vec<_>>()[..] {
        let (step, root) = (serde_json::from_str(step)?, Path::new(root));
        let (count, spent) = timed(|| take(step, &root.join("a"), &root.join("b")));
        let taken = Taken { count: count?, time: spent.wall, peak_mib: peak_mib()? };
        println!("{}", serde_json::to_string(&taken)?);
        return Ok(ExitCode::SUCCESS);
    }
    let mut scorecard = Scorecard::default();
    table("A database that `db_bench` wrote", &["rows", "step", "time", "peak memory"]);
    let [small, large] = [2, 20].map(|times| measure(times * records()));
    for (way, (small, large)) in
        ["first following", "adopting"].iter().zip(small?.into_iter().zip(large?))
    {
        let what = format!("{way} {} rows, over", count(20 * records()));
        scorecard.ratio(format!("{what} verifying them"), 3.0, large[0].div_duration_f64(large[1]));
        scorecard.ratio(
            format!("{what} a tenth of them"),
            12.0,
            large[0].div_duration_f64(small[0]),
        );
    }
    plain_sled(&mut scorecard)?;
    Ok(scorecard.conclude())
}

/// Gives the times of reading and of verifying: by a follower, and in place.
fn measure(rows: u64) -> Outcome<[[Duration; 2]; 2]> {
    let root = tempfile::tempdir()?;
    let (a, b) = (root.path().join("a"), root.path().join("b"));
    write_with_db_bench(&a, rows)?;
    let step = |name: &str, step: Step, expected: u64| -> Outcome<Duration> {
        let taken = run(step, root.path(), expected)?;
        row(&[&count(rows), &name, &time(taken.time), &format!("{} MiB", taken.peak_mib)]);
        Ok(taken.time)
    };
    let following = [
        step("first following", Step::Follow, rows)?,
        step("verifying the follower", Step::VerifyFollower, rows)?,
    ];
    fs::remove_dir_all(&b)?;
    let adopting = [step("adopting", Step::Adopt, rows)?, step("verifying", Step::Verify, rows)?];
    copy_directory(&a, &b)?;
    run(Step::Drift, root.path(), DIFFERENCES)?;
    step("finding 1,000 differences by a scan of both", Step::Scan, DIFFERENCES)?;
    step("finding and repairing them by a sync", Step::Sync, DIFFERENCES)?;
    Ok([following, adopting])
}

fn write_with_db_bench(directory: &Path, rows: u64) -> Outcome {
    let mut db_bench = Command::new("db_bench");
    db_bench.args(["--benchmarks=fillseq,flush", "--disable_wal", "--batch_size=1000"]);
    db_bench.arg(format!("--num={rows}")).arg(format!("--db={}", directory.display()));
    let status = db_bench.stdout(Stdio::null()).stderr(Stdio::null()).status();
    let status =
        status.map_err(|cause| format!("cannot run db_bench, of rocksdb-tools: {cause}"))?;
    Ok(status.success().then_some(()).ok_or("db_bench failed")?)
}

fn plain_sled(scorecard: &mut Scorecard) -> Outcome {
    let root = tempfile::tempdir()?;
    let backend = SledBackend::open(root.path().join("a"))?;
    for Sample { key, value } in (0..records()).map(Sample::new) {
        backend.db().insert(key, &value[..])?;
    }
    drop(backend);
    copy_directory(&root.path().join("a"), &root.path().join("b"))?;
    let peak = run(Step::ScanSled, root.path(), records())?.peak_mib;
    let what = "memory, a plain diff of two sled databases";
    scorecard.check(what, "≤ 512 MiB", format!("{peak} MiB"), peak <= 512);
    Ok(())
}

fn run(step: Step, root: &Path, expected: u64) -> Outcome<Taken> {
    // What the last step wrote must not be written out during this one.
    rustix::fs::sync();
    let mut child = Command::new(env::current_exe()?);
    let output =
        child.arg(serde_json::to_string(&step)?).arg(root).stderr(Stdio::inherit()).output()?;
    let taken: Taken = serde_json::from_slice(&output.stdout)?;
    assert_eq!(taken.count, expected, "{step:?}");
    Ok(taken)
}

fn take(step: Step, a: &Path, b: &Path) -> Outcome<u64> {
    let open = |path| Outcome::Ok(Replica::open(RocksBackend::open_existing(path)?)?);
    let verify = |replica: Replica| {
        let found = replica.collection(FAMILY)?.verify(&VerifyOptions::default())?;
        Ok(if found.is_clean() { found.rows() } else { 0 })
    };
    match step {
        Step::Follow => {
            let follower = FollowOptions::default().max_read_rate(0).follow(a, b)?;
            follower.catch_up()?;
            Ok(follower.collection(FAMILY)?.status()?.records())
        }
        Step::VerifyFollower => verify(FollowOptions::default().open(b)?),
        Step::Adopt => {
            let rows =
                open(a)?.adopt(FAMILY, &Settings::default(), |_| ControlFlow::Continue(()))?;
            Ok(rows.status()?.records())
        }
        Step::Verify => verify(open(a)?),
        Step::Drift => {
            let both = [open(a)?.collection(FAMILY)?, open(b)?.collection(FAMILY)?];
            let spacing = both[0].status()?.records() / DIFFERENCES;
            for at in 0..DIFFERENCES {
                // The key of one of db_bench's rows.
                let key = [(at * spacing).to_be_bytes(), [b'0'; 8]].concat();
                both[0].get(&key)?.ok_or("db_bench has other keys")?;
                both[at as usize % 2].put(key, Sample::new(at).value)?;
            }
            Ok(DIFFERENCES)
        }
        Step::Scan => {
            let (a, b) = (RocksBackend::open_secondary(a)?, RocksBackend::open_secondary(b)?);
            Ok(diff_plain(&a, &b, &Scope::all(), |_| {})?.changed())
        }
        Step::Sync => {
            let (options, limits) = (SyncOptions::default(), ServeOptions::default());
            let (report, served) = sync_over_socket((&open(a)?, &options), (&open(b)?, &limits));
            Ok(served.and(report)?.repaired())
        }
        Step::ScanSled => {
            let (a, b) = (SledReader::open(a)?, SledReader::open(b)?);
            Ok(diff_plain(&a, &b, &Scope::all(), |_| {})?.equal())
        }
    }
}

/// The most of this process that has been in memory at once, the engine's part included.
fn peak_mib() -> Outcome<u64> {
    let status = fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no VmHWM")?;
    Ok(line.trim_end_matches("kB").trim().parse::<u64>()? / 1024)
}
