//! What compression spares on slow links: for Debian's package index, and for random values.

use std::process::Command;
use std::{env, fs};

use driftless::backend::MemoryBackend;
use driftless::{Replica, SyncOptions};
use driftless_benches::{Outcome, Scorecard, bytes, count, row, table, time};
use driftless_tests::{Line, SAMPLES, Sample, meter, repeatable};

const FILE_VARIABLE: &str = "DRIFTLESS_BENCH_PACKAGES";
/// One record in so many is missing from each side.
const SPACINGS: [usize; 2] = [1000, 20];

type Records = Vec<(Vec<u8>, Vec<u8>)>;

pub(crate) fn run(scorecard: &mut Scorecard) -> Outcome {
    table(
        "The bytes of a repair over those of its keys and values, and both sides' work",
        &["values", "records", "their size", "lan", "wan", "slow"],
    );
    let packages = packages()?;
    let sample = |at| (Sample::new(at).key.to_vec(), Sample::new(at).value.to_vec());
    let random: Records = (0..packages.len() as u64).map(sample).collect();
    let (mut of_text, mut of_random): (f64, f64) = (0.0, 0.0);
    for spacing in SPACINGS {
        let [_, wan, slow] = measure("Debian's package index", &packages, spacing)?;
        of_text = of_text.max(wan).max(slow);
        let [lan, wan, slow] = measure("random", &random, spacing)?;
        of_random = of_random.max(wan.max(slow) / lan);
    }
    scorecard.ratio("repair bytes for text on `wan` and `slow`, over its size", 0.5, of_text);
    scorecard.ratio("the same for random values, over those without compression", 1.02, of_random);
    Ok(())
}

/// Each package's paragraph, under its name.
fn packages() -> Outcome<Records> {
    let text = match env::var_os(FILE_VARIABLE) {
        Some(file) => fs::read(file)?,
        None => {
            Command::new("apt-cache").arg("dumpavail").output().map_or(Vec::new(), |it| it.stdout)
        }
    };
    let record = |paragraph: &str| {
        let name = paragraph.lines().next()?.strip_prefix("Package: ")?;
        Some((name.into(), paragraph.into()))
    };
    let mut records: Records = String::from_utf8(text)?.split("\n\n").filter_map(record).collect();
    records.sort();
    records.dedup_by(|next, kept| next.0 == kept.0);
    if records.len() < 10_000 {
        return Err(
            format!("run apt-get update, or name a Packages file in {FILE_VARIABLE}").into()
        );
    }
    Ok(records)
}

/// Gives the ratio on each line.
fn measure(name: &str, records: &Records, spacing: usize) -> Outcome<[f64; 3]> {
    let lacks = |side: usize, at: usize| at % spacing == side * spacing / 2;
    let moved = records.iter().enumerate().filter(|&(at, _)| lacks(0, at) || lacks(1, at));
    let sizes: Vec<_> = moved.map(|(_, (key, value))| (key.len() + value.len()) as u64).collect();
    let size = sizes.iter().sum::<u64>();
    let put = |replica: &Replica, is_due: &dyn Fn(usize) -> bool| -> Outcome {
        let collection = replica.collection(SAMPLES)?;
        let mut due = records.iter().enumerate().filter(|&(at, _)| is_due(at));
        Ok(due.try_for_each(|(_, (key, value))| collection.put(key, value))?)
    };
    let shared = MemoryBackend::new();
    put(&Replica::open_with(shared.clone(), repeatable())?, &|at| !lacks(0, at) && !lacks(1, at))?;
    let fill = |side: usize| -> Outcome<Replica> {
        let replica = Replica::open_with(shared.deep_copy(), repeatable())?;
        put(&replica, &|at| lacks(1 - side, at))?;
        Ok(replica.collection(SAMPLES)?.status().map(|_| replica)?)
    };
    let (mut ratios, mut cells) = ([0.0; 3], Vec::new());
    for (line, ratio) in Line::ALL.into_iter().zip(&mut ratios) {
        let (local, peer) = (fill(0)?, fill(1)?);
        let sync = meter(&local, &peer, &SyncOptions::default().link(line.link));
        assert_eq!(sync.report.repaired(), sizes.len() as u64);
        *ratio = sync.repair_bytes() as f64 / size as f64;
        cells.push(format!("{ratio:.2}, {}", time(sync.work())));
    }
    row(&[&name, &count(sizes.len() as u64), &bytes(size), &cells[0], &cells[1], &cells[2]]);
    Ok(ratios)
}
