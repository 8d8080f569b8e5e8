//! The share of a difference that a reconciliation tree finds, and the nodes that it visits.

use std::ops::Range;

use driftless_sketch::art::{ArtOptions, ArtSummary, Element, Prefix, Trie};

use crate::{Misses, Outcome, random_ids};

/// The elements that each side holds and the other lacks.
const D: usize = 100;
const BITS: [u8; 4] = [2, 4, 6, 8];

/// Byers, Considine and Mitzenmacher's figures: a row a correction level, a column for each of `BITS`.
const PUBLISHED: [[f64; 4]; 6] = [
    [0.0000, 0.0087, 0.0997, 0.2540],
    [0.0063, 0.1615, 0.3950, 0.6246],
    [0.0530, 0.3492, 0.6243, 0.8109],
    [0.1323, 0.4800, 0.7424, 0.8679],
    [0.2029, 0.5538, 0.7966, 0.9061],
    [0.2677, 0.6165, 0.8239, 0.9234],
];

/// Pairs of sets of one size: the sender's elements and the receiver's trie.
struct Trials(Vec<(Vec<Element>, Trie)>);

impl Trials {
    fn new(n: usize, seeds: Range<u64>) -> Trials {
        let pair = |seed| {
            let all: Vec<Element> =
                random_ids(n + D, seed).into_iter().map(Element::from).collect();
            let mut theirs = all[D..].to_vec();
            theirs.sort_unstable();
            (theirs, all[..n].iter().copied().collect())
        };
        Trials(seeds.map(pair).collect())
    }

    /// The share found, and the nodes visited a difference.
    fn measure(&self, options: &ArtOptions) -> Outcome<(f64, f64)> {
        let (mut found, mut visited) = (0, 0);
        for (theirs, ours) in &self.0 {
            let search = ArtSummary::of(theirs.clone(), Prefix::ROOT, options)?.search(ours)?;
            found += search.missing.len();
            visited += search.visited;
        }
        let differences = (D * self.0.len()) as f64;
        Ok((found as f64 / differences, visited as f64 / differences))
    }
}

fn options(
    branching: u8,
    correction: u8,
    leaf_percent: u8,
    exact_levels: Option<u8>,
) -> ArtOptions {
    let mut options = ArtOptions::default();
    (options.branching, options.correction) = (branching, correction);
    (options.leaf_percent, options.exact_levels) = (leaf_percent, exact_levels);
    options
}

pub(crate) fn published_table(misses: &mut Misses) -> Outcome {
    // The split is chosen on other sets than it is measured on, so that luck cannot flatter it.
    let (tuning, trials) = (Trials::new(10_000, 1000..1024), Trials::new(10_000, 0..100));
    println!(
        "ART: share found, binary trie, n = 10,000, d = {D}, 100 trials; ours (published, % of bits on leaves)"
    );
    println!("c{}", BITS.map(|bits| format!("{:>22}", format!("{bits} bits"))).concat());
    for (correction, row) in (0..).zip(PUBLISHED) {
        print!("{correction}");
        for (bits, published) in BITS.into_iter().zip(row) {
            let mut best = (-1.0, ArtOptions::default());
            for leaf_percent in (10..=90).step_by(10) {
                let mut options = options(2, correction, leaf_percent, Some(0));
                options.bits = bits;
                let (found, _) = tuning.measure(&options)?;
                if found > best.0 {
                    best = (found, options);
                }
            }
            let (found, _) = trials.measure(&best.1)?;
            print!("  {found:.4} ({published:.4}, {}%)", best.1.leaf_percent);
            misses.expect(
                found >= published - 0.03,
                format!("ART, c = {correction}, {bits} bits: {found:.4}"),
            );
        }
        println!();
    }
    Ok(())
}

pub(crate) fn our_settings(misses: &mut Misses) -> Outcome {
    println!("ART at 8 bits, d = {D}: share found (nodes visited a difference)");
    println!("{:<52}{:>16}{:>16}", "", "n = 10,000", "n = 1,000,000");
    let sizes = [Trials::new(10_000, 0..100), Trials::new(1_000_000, 0..5)];
    let best_published = PUBLISHED[5][3];
    let settings = [
        ("binary, c = 5, 70% on leaves", options(2, 5, 70, Some(0)), 0.0),
        ("4-way, c = 5, 80% on leaves", options(4, 5, 80, Some(0)), 0.0),
        ("default: 4-way, c = 3, 90% on leaves, exact top", ArtOptions::default(), 0.90),
        (
            "best: 16-way, c = 3, 100% on leaves, exact top",
            options(16, 3, 100, None),
            best_published,
        ),
    ];
    for (name, options, floor) in settings {
        print!("{name:<52}");
        for trials in &sizes {
            let (found, visited) = trials.measure(&options)?;
            print!("{:>16}", format!("{found:.4} ({visited:.0})"));
            misses.expect(found > floor, format!("ART, {name}: {found:.4}"));
        }
        println!();
    }
    Ok(())
}
