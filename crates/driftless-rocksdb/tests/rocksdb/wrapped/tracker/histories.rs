//! Random batches, with crashes and `kill -9`. `DRIFTLESS_KILLS=100` sets the kills in each case.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs, thread};

use driftless::{LogIndex, ReplicaOptions};
use driftless_rocksdb::rocksdb::WriteBatch;
use fastrand::Rng;

use super::{App, FAMILIES, Log, assert_clean};

const KILLS_IN_CI: u64 = 5;
/// In a collection, and written with each log index.
const WITNESS: &str = "a/~";

fn key(rng: &mut Rng) -> String {
    format!("{}/{:02}", ["a", "b", "node"][rng.usize(..3)], rng.u8(..40))
}

fn write(app: &App, rng: &mut Rng, number: u64) {
    let (mut batch, db) = (WriteBatch::default(), app.tracker.db());
    for _ in 0..rng.usize(..12) {
        let name = FAMILIES[rng.usize(..3)];
        let (family, mut keys) = (db.cf_handle(name).unwrap(), [key(rng), key(rng)]);
        match rng.u8(..30) {
            0..15 => batch.put_cf(&family, &keys[0], number.to_string()),
            15..20 => batch.delete_cf(&family, &keys[0]),
            20..29 => batch.merge_cf(&family, &keys[0], [rng.alphabetic() as u8]),
            _ => {
                keys.sort_by(|a, b| if name == "reversed" { b.cmp(a) } else { a.cmp(b) });
                batch.delete_range_cf(&family, &keys[0], &keys[1]);
            }
        }
    }
    batch.put(WITNESS, number.to_string());
    app.tracker.at(LogIndex::new(number)).write_opt(batch, &app.write).unwrap();
}

/// Gives the log index, which must be that of the rows.
fn check(replica: &driftless::Replica) -> u64 {
    let index = replica.log_index().unwrap().map(|index| index.number());
    let witness = replica.collection("a").unwrap().get(WITNESS).unwrap();
    assert_eq!(witness, index.map(|number| number.to_string().into_bytes()));
    replica.collections().unwrap().iter().for_each(assert_clean);
    index.unwrap_or(0)
}

/// What a killed process leaves. A compaction may remove a file meanwhile, so it tries until none did.
fn crash_image(path: &Path) -> tempfile::TempDir {
    let names = || {
        let mut all: Vec<_> =
            fs::read_dir(path).unwrap().map(|one| one.unwrap().file_name()).collect();
        all.sort();
        all
    };
    loop {
        let (copy, before) = (tempfile::tempdir().unwrap(), names());
        let mut files = before.iter().map(|name| fs::copy(path.join(name), copy.path().join(name)));
        if files.all(|copied| copied.is_ok()) && names() == before {
            return copy;
        }
    }
}

#[test]
fn random_batches_equal_a_recount_also_in_snapshots_and_after_a_crash() {
    for (seed, log) in [Log::On, Log::Off, Log::Off].into_iter().enumerate() {
        let (dir, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(seed as u64));
        let own = || ReplicaOptions::default().background_indexing(false).checkpoint_interval(60);
        let app = App::open_with(dir.path(), log, own());
        let (mut snapshots, mut durable) = (Vec::new(), 0);
        for number in 1..=400 {
            write(&app, &mut rng, number);
            match rng.u8(..100) {
                0 => {
                    app.tracker.replica().flush().unwrap();
                    durable = number;
                }
                1..4 => snapshots.push((number, app.tracker.replica().snapshot().unwrap())),
                4..8 => app.collections[1].put("b/through", number.to_string()).unwrap(),
                _ => {}
            }
            if number % 90 == 0 {
                let image = crash_image(dir.path());
                let survivor = App::open_with(image.path(), log, own());
                let least = if log == Log::On { number } else { durable };
                assert!((least..=number).contains(&check(survivor.tracker.replica())), "{log:?}");
                survivor.assert_exact();
            }
        }
        app.assert_exact();
        assert!(snapshots.len() > 3);
        snapshots.iter().for_each(|(number, snapshot)| assert_eq!(check(snapshot), *number));
    }
}

#[test]
fn a_snapshot_beside_a_busy_writer_and_its_checkpoints_is_of_one_log_index() {
    let dir = tempfile::tempdir().unwrap();
    let app =
        App::open_with(dir.path(), Log::On, ReplicaOptions::default().checkpoint_interval(20));
    let indexes = thread::scope(|scope| {
        let writer =
            scope.spawn(|| (1..3000).for_each(|at| write(&app, &mut Rng::with_seed(at), at)));
        let mut indexes = Vec::new();
        while !writer.is_finished() || indexes.is_empty() {
            indexes.push(check(&app.tracker.replica().snapshot().unwrap()));
        }
        indexes
    });
    assert!(indexes.is_sorted());
}

/// It writes until it is killed, and prints each log index that it has flushed.
#[test]
#[ignore = "the test of kills runs it"]
fn victim() {
    let Some(path) = env::var_os("VICTIM_PATH") else { return };
    let log = if env::var_os("VICTIM_UNLOGGED").is_some() { Log::Off } else { Log::On };
    let app =
        App::open_with(path.as_ref(), log, ReplicaOptions::default().checkpoint_interval(200));
    let first = check(app.tracker.replica()) + 1;
    thread::scope(|scope| {
        // Flushes and a second writer come at any moment of the first.
        scope.spawn(|| {
            loop {
                (0..300).for_each(|at| {
                    app.collections[1].put(format!("b/{:02}", at % 40), "").unwrap()
                });
                let index = app.tracker.replica().log_index().unwrap();
                app.tracker.replica().flush().unwrap();
                println!("\nflushed {}", index.map_or(0, |index| index.number()));
            }
        });
        (first..u64::MAX).for_each(|number| write(&app, &mut Rng::with_seed(number), number));
    });
}

#[test]
fn after_a_kill_the_digests_equal_the_rows_that_survived() {
    let kills = env::var("DRIFTLESS_KILLS").map_or(KILLS_IN_CI, |text| text.parse().unwrap());
    for log in [Log::On, Log::Off] {
        let (dir, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(kills));
        for _ in 0..kills {
            let mut command = Command::new(env::current_exe().unwrap());
            command.args(["--ignored", "--nocapture", "tracker::histories::victim"]);
            command.env("VICTIM_PATH", dir.path()).stdout(Stdio::piped());
            command.envs((log == Log::Off).then_some(("VICTIM_UNLOGGED", "")));
            let mut victim = command.spawn().unwrap();
            let lines = BufReader::new(victim.stdout.take().unwrap()).lines().map(Result::unwrap);
            let mut flushes = lines.filter_map(|line| line.strip_prefix("flushed ")?.parse().ok());
            let heard: Option<u64> = flushes.nth(rng.usize(1..4));
            thread::sleep(Duration::from_micros(rng.u64(..20_000)));
            victim.kill().unwrap();
            victim.wait().unwrap();

            let app = App::open_with(dir.path(), log, ReplicaOptions::default());
            assert!(check(app.tracker.replica()) >= heard.expect("it ended by itself"), "{log:?}");
            app.assert_exact();
        }
    }
}
