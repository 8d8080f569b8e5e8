//! Whole syncs between databases on disk, over a socket: with a warm and a cold cache, beside the
//! usual practice of scanning both stores, and at ten times the records.

use std::fs::{self, File};
use std::ops::ControlFlow;
use std::path::Path;
use std::thread;
use std::time::Duration;

use driftless::{Replica, ServeOptions, SyncOptions};
use driftless_benches::{Outcome, Scorecard, count, median, records, row, table, time, timed};
use driftless_tests::{Drift, Engine, SAMPLES, own_bytes, sync_over_socket};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use crate::engines::{Raw, each_engine};
use crate::pairs::{Base, Pair};
use crate::recovery;

/// The leaves of the Merkle tree that a scan builds.
const LEAVES: usize = 1 << 15;
/// Of each cell on RocksDB. sled is slow to open, and gets one.
const RUNS: usize = 5;

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    table(
        "A whole sync just after opening, and a scan of both stores into Merkle trees",
        &[
            "engine",
            "drift",
            "sync",
            "sync, cold",
            "scan",
            "scan, cold",
            "records that the scan suspects",
        ],
    );
    each_engine!(measure(scorecard));
    Ok(())
}

fn measure<E: Raw>(scorecard: &mut Scorecard) -> Outcome {
    let base = Base::new(E::ENGINE, records());
    own_rows(scorecard, &E::at(base.database.path())?);
    let pair = base.pair();
    // With how much quicker than a scan it must be on RocksDB, when both are cold.
    let drifts = [
        ("10 new", Drift::even(10), None),
        ("1,000 new", Drift::even(1000), Some(12.0)),
        ("1,000 new on the peer", Drift::one_sided(1000), None),
        ("500 changed", Drift::changed(1000), None),
        ("10,000 new", Drift::even(10_000), Some(2.5)),
    ];
    let mut seeds = 0..;
    for (name, drift, target) in drifts {
        let (target, mut suspects) = (target.filter(|_| E::ENGINE != Engine::Sled), 0);
        let mut typical = |cold: bool| -> Outcome<[Duration; 2]> {
            let (mut syncs, mut scans) = (Vec::new(), Vec::new());
            for seed in seeds.by_ref().take(if E::ENGINE == Engine::Sled { 1 } else { RUNS }) {
                pair.drift(drift, seed);
                let replicas = open(&pair, cold)?;
                let (found, spent) = timed(|| scan_both(&replicas));
                drop(replicas);
                suspects = found?;
                scans.push(spent.wall);
                syncs.push(sync(&open(&pair, cold)?, drift)?);
            }
            Ok([median(syncs), median(scans)])
        };
        let ([sync, scan], [cold_sync, cold_scan]) = (typical(false)?, typical(true)?);
        let times = [sync, cold_sync, scan, cold_scan].map(time);
        row(&[&E::NAME, &name, &times[0], &times[1], &times[2], &times[3], &count(suspects)]);
        if let Some(target) = target {
            let ratio = cold_scan.div_duration_f64(cold_sync);
            let what = format!("a cold scan on {}, over a cold sync of {name}", E::NAME);
            scorecard.check(what, format!("≥ {target}×"), format!("{ratio:.1}×"), ratio >= target);
        }
    }
    Ok(())
}

pub(crate) fn scale(scorecard: &mut Scorecard) -> Outcome {
    type E = crate::engines::Largest;
    table(&format!("A whole sync of d = 1,000 on {}", E::NAME), &["records", "sync", "sync, cold"]);
    let (mut base, mut warm) = (Base::new(E::ENGINE, 0), Vec::new());
    for size in [records(), 10 * records()] {
        base.grow_to(size);
        let (pair, drift) = (base.pair(), Drift::even(1000));
        let typical = |cold: bool, seeds: std::ops::Range<u64>| -> Outcome<Duration> {
            let syncs = seeds.map(|seed| sync(&open(pair.drift(drift, seed), cold)?, drift));
            Ok(median(syncs.collect::<Outcome<Vec<_>>>()?))
        };
        warm.push(typical(false, 0..7)?);
        row(&[&count(size), &time(warm[warm.len() - 1]), &time(typical(true, 7..10)?)]);
    }
    scorecard.ratio("a sync at ten times the records", 2.0, warm[1].div_duration_f64(warm[0]));
    recovery::measure::<E>(scorecard, &base)
}

fn own_rows<E: Raw>(scorecard: &mut Scorecard, backend: &E) {
    let each = own_bytes(backend) as f64 / records() as f64 - 16.0;
    scorecard.check(
        format!("disk on {}, before the engine's overhead", E::NAME),
        "≤ the key + 48 B a record",
        format!("the key + {each:.1} B"),
        each <= 48.0,
    );
}

/// Opening empties the engine's cache. If `cold`, the system's forgets the files too.
pub(crate) fn open(pair: &Pair, cold: bool) -> Outcome<[Replica; 2]> {
    let replicas = pair.open();
    for database in &pair.databases {
        settle_files(database.path(), cold)?;
    }
    Ok(replicas)
}

/// Writes out these files, and no others, and then has the system either drop or hold them all.
pub(crate) fn settle_files(path: &Path, evict: bool) -> Outcome {
    if path.is_dir() {
        return fs::read_dir(path)?.try_for_each(|entry| settle_files(&entry?.path(), evict));
    }
    let mut file = match File::open(path) {
        // A compaction has just replaced it.
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(()),
        file => file?,
    };
    file.sync_all()?;
    if evict {
        drop_from_cache(&file)
    } else {
        Ok(_ = std::io::copy(&mut file, &mut std::io::sink())?)
    }
}

#[cfg(target_os = "linux")]
fn drop_from_cache(file: &File) -> Outcome {
    Ok(rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed)?)
}

#[cfg(not(target_os = "linux"))]
fn drop_from_cache(_: &File) -> Outcome {
    Err("a cold cache can be measured only on Linux".into())
}

pub(crate) fn sync([local, peer]: &[Replica; 2], drift: Drift) -> Outcome<Duration> {
    // Under a new name, so that it remembers no earlier sync.
    let options = SyncOptions::default().peer_name(fastrand::u64(..).to_string());
    let ((report, served), spent) =
        timed(|| sync_over_socket((local, &options), (peer, &ServeOptions::default())));
    assert!(served?.in_sync());
    assert_eq!(report?.repaired(), drift.records());
    Ok(spent.wall)
}

/// Hashes both stores at once, and counts the records of both under the leaves that differ.
fn scan_both([local, peer]: &[Replica; 2]) -> Outcome<u64> {
    let leaves = |replica: &Replica| -> Outcome<Vec<(u128, u64)>> {
        let mut leaves = vec![(0, 0); LEAVES];
        replica.collection(SAMPLES)?.scan(.., |key, value| {
            let hash = xxh3_64(key);
            let (sum, records) = &mut leaves[hash as usize % LEAVES];
            *sum ^= xxh3_128_with_seed(value, hash);
            *records += 1;
            ControlFlow::Continue(())
        })?;
        Ok(leaves)
    };
    let (ours, theirs) = thread::scope(|scope| {
        let theirs = scope.spawn(|| leaves(peer));
        (leaves(local), theirs.join())
    });
    let pairs = ours?.into_iter().zip(theirs.map_err(|_| "a scan panicked")??);
    Ok(pairs.filter(|(ours, theirs)| ours != theirs).map(|(ours, theirs)| ours.1 + theirs.1).sum())
}
