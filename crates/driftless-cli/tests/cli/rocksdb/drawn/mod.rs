//! Databases with options and workloads drawn at random. Each is refused untouched, or is compared
//! exactly, adopted, synced and detached, after which its owner reads every row.
//!
//! `DRIFTLESS_SEEDS=0..1000` chooses other seeds than the few that always run.

mod db_bench;
mod rocksdict;

use std::collections::BTreeMap;
use std::ops::Range;
use std::{env, thread};

use driftless::{Batch, Replica};
use driftless_rocksdb::RocksBackend;
use fastrand::Rng;

use super::owners::{Rows, counts};
use crate::support::{Run, Sandbox};

const QUICK_SEEDS: Range<u64> = 0..12;

/// The rows of each column family.
type Families = BTreeMap<String, Rows>;

/// A program with its options, which keeps its database in `db`.
trait Owner {
    /// Writes the database, and gives its rows. `None` if RocksDB does not take the options.
    fn write(&self, here: &Sandbox, random: &mut Rng) -> Option<Families>;

    /// Opens the database by its OPTIONS file, or with `by_own_options` as it was written.
    fn read(&self, here: &Sandbox, names: &[&str], by_own_options: bool) -> Families;

    fn traits(&self) -> &Traits;
}

#[derive(Debug, Default)]
struct Traits {
    /// What driftless may give as its reason to refuse. With none, it must not.
    excuses: Vec<&'static str>,
    /// Whether the log is in `wal`, beside the database.
    has_wal_dir: bool,
    takes_new_families: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    Refused(&'static str),
    Synced,
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

fn one_in(random: &mut Rng, count: u32) -> bool {
    random.u32(..count) == 0
}

#[test]
fn each_is_refused_untouched_or_its_owner_reads_every_row() {
    let seeds = env::var("DRIFTLESS_SEEDS").map_or(QUICK_SEEDS, |text| {
        let (first, end) = text.split_once("..").expect("seeds, as FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    });
    let (mut tally, mut failed) = (BTreeMap::<_, u32>::new(), Vec::new());
    for seed in seeds {
        let trial = thread::Builder::new().name(format!("seed {seed}")).spawn(move || trial(seed));
        match trial.unwrap().join() {
            Ok(outcome) => *tally.entry(outcome).or_default() += 1,
            Err(_) => failed.push(seed),
        }
    }
    println!("{tally:#?}");
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}

fn trial(seed: u64) -> Outcome {
    let random = &mut Rng::with_seed(seed);
    // Only the options that were drawn can keep an owner from writing, and seldom do.
    for _ in 0..10 {
        let here = Sandbox::new();
        let owner: Box<dyn Owner> = match seed % 2 {
            0 => Box::new(rocksdict::Rocksdict::draw(random)),
            _ => Box::new(db_bench::DbBench::draw(random)),
        };
        if let Some(rows) = owner.write(&here, random) {
            return visit(&here, &*owner, rows, random);
        }
    }
    panic!("no database could be written; scripts/test installs rocksdict and db_bench");
}

fn visit(here: &Sandbox, owner: &dyn Owner, mut rows: Families, random: &mut Rng) -> Outcome {
    let traits = owner.traits();
    let (peer, expected) = write_peer(here, &rows, traits, random);
    let gives_wal_dir = traits.has_wal_dir && !one_in(random, 4);
    let run = |line: &str| {
        let wal_dirs = if gives_wal_dir { "db=wal" } else { "" };
        Run::of(here.command(line).env("DRIFTLESS_WAL_DIRS", wal_dirs), b"")
    };
    let outside_peer = || {
        let mut files = here.every_file();
        files.retain(|path, _| !path.starts_with(here.path("peer")));
        files
    };
    let refusal = |run: &Run| {
        let wal_dir = (traits.has_wal_dir && !gives_wal_dir).then_some("wal_dir");
        let mut excuses = traits.excuses.iter().copied().chain(wal_dir);
        excuses.find(|excuse| run.output.status.code() == Some(2) && run.stderr().contains(excuse))
    };

    let before = outside_peer();
    let diff = run("diff db peer --json");
    if refusal(&diff).is_none() {
        assert_eq!(counts(&diff.exits(1)), expected);
    }
    assert!(outside_peer() == before, "the diff changed a file");
    let adopt = run("adopt db");
    if let Some(excuse) = refusal(&adopt) {
        assert!(outside_peer() == before, "the refusal changed a file");
        return Outcome::Refused(excuse);
    }
    adopt.exits(0);
    run("sync db peer --prefer b").exits(0);
    for (name, theirs) in peer {
        rows.entry(name).or_default().extend(theirs);
    }
    // Enough commands, at times, for their small tables to be merged.
    for turn in 0..pick(random, &[0, 0, 1, 10]) {
        // An owner with a hash index takes no key that is shorter than its prefix.
        let key = format!("by-command-{turn}");
        run(&format!("put db {key} row")).exits(0);
        rows.get_mut("default").unwrap().insert(key.into(), "row".into());
    }
    if let Some((key, _)) = rows.get_mut("default").unwrap().pop_first() {
        run(&format!("delete db --hex {}", hex::encode(key))).exits(0);
    }
    let names: Vec<_> = rows.keys().map(String::as_str).collect();
    if one_in(random, 3) {
        assert!(owner.read(here, &names, false) == rows, "the owner misreads the replica");
        // A compaction that leaves nothing of its tables looks like their deletion.
        if run("sync db peer").stderr().contains("run verify") {
            eprintln!("a verify was asked for");
            run("verify db").exits(0);
        }
        run("sync db peer").exits(0);
    }
    run("detach db").exits(0);
    assert!(here.files_named("db", "driftless").is_empty());
    let by_own_options = random.bool();
    assert!(owner.read(here, &names, by_own_options) == rows, "the owner misreads its database");
    Outcome::Synced
}

/// Makes a replica that differs from `rows`. Gives its rows, and the counts of a diff with it.
fn write_peer(
    here: &Sandbox,
    rows: &Families,
    traits: &Traits,
    random: &mut Rng,
) -> (Families, [usize; 3]) {
    let (mut peer, [mut missing, mut added, mut changed]) = (rows.clone(), [0; 3]);
    if traits.takes_new_families && random.bool() {
        peer.insert("new".into(), Rows::new());
    }
    let replica = Replica::open(RocksBackend::open(here.path("peer")).unwrap()).unwrap();
    for (name, rows) in &mut peer {
        let before = rows.len();
        rows.retain(|_, _| !one_in(random, 20));
        missing += before - rows.len();
        for value in rows.values_mut().filter(|_| one_in(random, 20)) {
            value.push(b'!');
            changed += 1;
        }
        let (count, bytes) = (random.usize(1..300), pick(random, &[8, 300, 3000]));
        rows.extend(
            (0..count).map(|n| (format!("from the peer {n}").into(), vec![n as u8; bytes])),
        );
        added += count;
        let (collection, mut batch) = (replica.collection(name).unwrap(), Batch::new());
        for (key, value) in &*rows {
            batch.put(&collection, key, value);
        }
        replica.write(&batch).unwrap();
    }
    replica.close().unwrap();
    (peer, [missing, added, changed])
}
