//! Other libraries on the same records. Each has its state built in memory before the clock
//! starts, and each finds the differences only.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use driftless::SyncOptions;
use driftless_benches::{Outcome, Scorecard, bytes, count, quickest, records, row, table, time};
use driftless_tests::{Drift, Engine, Line, Metered, Sample};
use merkle_search_tree::MerkleSearchTree;
use negentropy::{Negentropy, NegentropyStorageVector};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::pairs::{Base, discover};

pub(crate) const SIZES: [u64; 6] = [0, 1, 10, 100, 1000, 10_000];
pub(crate) const NAMES: [&str; 3] = ["negentropy", "do-riblt", "merkle-search-tree"];
/// do-riblt visits its whole set for each cell, so a large difference would take many minutes.
const PATIENCE: Duration = Duration::from_secs(15);

#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub bytes: u64,
    round_trips: u64,
    time: Duration,
}

/// For each of [`SIZES`], the run of each of [`NAMES`], if it finished.
pub(crate) static RUNS: LazyLock<[[Option<Run>; 3]; SIZES.len()]> = LazyLock::new(|| {
    let mut shared = MerkleSearchTree::default();
    (0..records()).map(Sample::new).for_each(|sample| shared.upsert(sample.key, &sample.value));
    SIZES.map(|d| {
        let negentropy = negentropy(d).expect("negentropy takes any sealed storage");
        [Some(negentropy), riblt(d), Some(search_tree(&shared, d))]
    })
});

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    let columns = [&["d", "driftless, lan", "driftless, slow"][..], &NAMES].concat();
    table("Discovery in memory: bytes, round trips, and both sides' time", &columns);
    let (base, mut least) = (Base::new(Engine::Memory, records()), f64::MAX);
    let show = |run: Option<Run>| match run {
        Some(run) => format!("{}, {}, {}", bytes(run.bytes), run.round_trips, time(run.time)),
        None => format!("not done in {} s", PATIENCE.as_secs()),
    };
    for (d, theirs) in SIZES.into_iter().zip(*RUNS) {
        let replicas = base.pair().drift(Drift::even(d), d).open();
        let ours = [Line::LAN, Line::SLOW].map(|line| {
            let options = SyncOptions::default().link(line.link);
            let run = quickest(|| discover(&replicas, Drift::even(d), &options), Metered::work);
            Run { bytes: run.bytes(), round_trips: run.round_trips(), time: run.work() }
        });
        least = least.min(theirs[0].ok_or("no run")?.time.div_duration_f64(ours[0].time));
        let ([lan, slow], [a, b, c]) = (ours.map(Some).map(show), theirs.map(show));
        row(&[&count(d), &lan, &slow, &a, &b, &c]);
    }
    scorecard.check(
        "discovery time in memory, d ≤ 10,000",
        "≥ 5× faster than negentropy",
        format!("at least {least:.1}×"),
        least >= 5.0,
    );
    Ok(())
}

/// The samples that each side holds.
fn sides(d: u64) -> [impl Iterator<Item = Sample>; 2] {
    Drift::even(d).numbers(d).map(|own| (0..records()).chain(own).map(Sample::new))
}

fn negentropy(d: u64) -> Result<Run, negentropy::Error> {
    let [ours, theirs] = sides(d).map(|samples| {
        let mut storage = NegentropyStorageVector::new();
        for Sample { key, value } in samples {
            let id = [key, xxh3_128(&value).to_le_bytes()];
            storage.insert(0, negentropy::Id::from_slice(id.as_flattened())?)?;
        }
        storage.seal().map(|()| storage)
    });
    let (ours, theirs) = (ours?, theirs?);
    let reconcile = || {
        let began = Instant::now();
        let (mut client, mut server) =
            (Negentropy::borrowed(&ours, 0)?, Negentropy::borrowed(&theirs, 0)?);
        let (mut have, mut need, mut bytes, mut round_trips) = (Vec::new(), Vec::new(), 0, 0);
        let mut next = Some(client.initiate()?);
        while let Some(query) = next {
            let answer = server.reconcile(&query)?;
            bytes += (query.len() + answer.len()) as u64;
            round_trips += 1;
            next = client.reconcile_with_ids(&answer, &mut have, &mut need)?;
        }
        assert_eq!((have.len() + need.len()) as u64, d);
        Ok(Run { bytes, round_trips, time: began.elapsed() })
    };
    quickest(reconcile, |run| run.as_ref().map_or(Duration::ZERO, |run| run.time))
}

struct Hashed(u64);

impl do_riblt::Symbol<8> for Hashed {
    fn to_bytes(&self) -> [u8; 8] {
        self.0.to_le_bytes()
    }

    fn from_bytes(bytes: &[u8; 8]) -> Self {
        Self(u64::from_le_bytes(*bytes))
    }
}

/// One way, and stopped at the very cell that completes the difference.
fn riblt(d: u64) -> Option<Run> {
    let hash = |Sample { key, value }| Hashed(xxh3_64(&key) ^ xxh3_64(&value));
    let [ours, theirs] = sides(d).map(|samples| samples.map(hash));
    let (encoder, mut decoder) = (do_riblt::Encoder::new(theirs), do_riblt::Decoder::new(ours));
    let (began, mut bytes, mut found) = (Instant::now(), 0, 0);
    for cell in encoder.take_while(|_| began.elapsed() < PATIENCE) {
        bytes += size_of_val(&cell) as u64;
        found += decoder.next_symbol(cell).1.len() as u64;
        if found >= d {
            return Some(Run { bytes, round_trips: 1, time: began.elapsed() });
        }
    }
    None
}

/// One side's list of pages, from which the other learns the ranges of keys that may differ.
fn search_tree(shared: &MerkleSearchTree<[u8; 16], [u8; 100]>, d: u64) -> Run {
    /// Two bounding keys and a hash.
    const PAGE_BYTES: u64 = 3 * 16;
    let [ours, theirs] = Drift::even(d).numbers(d).map(|own| {
        let mut tree = shared.clone();
        own.map(Sample::new).for_each(|sample| tree.upsert(sample.key, &sample.value));
        tree.root_hash();
        tree
    });
    let compare = || {
        let began = Instant::now();
        let [ours, theirs] =
            [&ours, &theirs].map(|tree| tree.serialise_page_ranges().expect("it is hashed"));
        let bytes = ours.len() as u64 * PAGE_BYTES;
        assert_eq!(merkle_search_tree::diff::diff(theirs, ours).is_empty(), d == 0);
        Run { bytes, round_trips: 1, time: began.elapsed() }
    };
    quickest(compare, |run| run.time)
}
