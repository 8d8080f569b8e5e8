use std::cell::Cell;

use driftless_sketch::art::{ArtOptions, ArtSummary, Element, Node, Prefix, Source, Trie};
use driftless_sketch::{Id, Leaf, SketchError};

use crate::elements;

/// A set kept as a database keeps it: nodes down to some depth, and a sorted index whose reads are counted.
struct Store {
    rows: Vec<Element>,
    running: Vec<Leaf>,
    depth: u8,
    rows_read: Cell<usize>,
    longest_list: Cell<usize>,
    broken: bool,
}

impl Store {
    fn new(rows: &[Element], depth: u8) -> Store {
        let mut rows = rows.to_vec();
        rows.sort_unstable();
        let mut running = vec![Leaf::ZERO];
        rows.iter().for_each(|row| running.push(running[running.len() - 1] ^ row.leaf));
        Store {
            rows,
            running,
            depth,
            rows_read: Cell::new(0),
            longest_list: Cell::new(0),
            broken: false,
        }
    }

    fn span(&self, prefix: Prefix) -> (usize, usize) {
        (
            self.rows.partition_point(|row| row.id < prefix.first()),
            self.rows.partition_point(|row| row.id <= prefix.last()),
        )
    }
}

impl Source for Store {
    type Error = &'static str;

    fn node(&self, prefix: Prefix) -> Result<Option<Node>, &'static str> {
        let (start, end) = self.span(prefix);
        let node =
            Node { value: self.running[start] ^ self.running[end], count: (end - start) as u64 };
        Ok((prefix.depth() <= self.depth).then_some(node))
    }

    fn list(&self, prefix: Prefix) -> Result<Vec<Element>, &'static str> {
        let (start, end) = self.span(prefix);
        self.rows_read.set(self.rows_read.get() + end - start);
        self.longest_list.set(self.longest_list.get().max(end - start));
        if self.broken {
            Err("the disk failed")
        } else {
            Ok(self.rows[start..end].iter().rev().copied().collect())
        }
    }
}

fn options(
    bits: u8,
    branching: u8,
    correction: u8,
    leaf_percent: u8,
    exact_levels: Option<u8>,
) -> ArtOptions {
    let mut options = ArtOptions::default();
    (options.bits, options.branching, options.correction) = (bits, branching, correction);
    (options.leaf_percent, options.exact_levels) = (leaf_percent, exact_levels);
    options
}

fn summarise(elements: &[Element], scope: Prefix, options: &ArtOptions) -> ArtSummary {
    ArtSummary::from_bytes(&ArtSummary::of(elements.to_vec(), scope, options).unwrap().to_bytes())
        .unwrap()
}

/// The share found in the paper's experiment: 10,000 elements a side, of which 100 differ.
fn accuracy(options: &ArtOptions) -> f64 {
    let mut found = 0;
    for seed in 0..20 {
        let all = elements(10_100, seed);
        let summary = summarise(&all[100..], Prefix::ROOT, options);
        assert!(summary.to_bytes().len() <= 1250 * usize::from(options.bits) + 33);
        let missing = summary.search(&Store::new(&all[..10_000], 63)).unwrap().missing;
        assert!(missing.iter().all(|element| all[..100].contains(element)));
        found += missing.len();
    }
    found as f64 / 2000.0
}

#[test]
fn a_binary_tree_reaches_the_published_table() {
    for (bits, correction, leaf_percent, published) in
        [(8, 5, 70, 0.9234), (6, 3, 65, 0.7424), (4, 2, 50, 0.3492)]
    {
        let found = accuracy(&options(bits, 2, correction, leaf_percent, Some(0)));
        assert!(found > published - 0.03, "{found} at {bits} bits and correction {correction}");
    }
}

#[test]
fn each_refinement_finds_more() {
    let plain = accuracy(&options(8, 2, 0, 50, Some(0)));
    for refined in [
        options(8, 4, 0, 50, Some(0)),
        options(8, 2, 1, 50, Some(0)),
        options(8, 2, 0, 50, Some(8)),
    ] {
        assert!(accuracy(&refined) > plain + 0.1, "{refined:?}");
    }
}

#[test]
fn the_defaults_beat_the_best_published_figure() {
    let found = accuracy(&ArtOptions::default());
    assert!(found > 0.95, "{found}");
}

#[test]
fn a_million_stored_rows_are_searched_in_proportion_to_the_difference() {
    let (n, d) = (1_000_000, 300);
    let all = elements(n + d, 1);
    let summary = summarise(&all[d..], Prefix::ROOT, &ArtOptions::default());
    let store = Store::new(&all, 16);
    let search = summary.search(&store).unwrap();
    assert!(search.missing.len() * 100 >= d * 93, "{}", search.missing.len());
    assert!(search.visited <= 4 * d as u64 * u64::from(n.ilog2()), "{}", search.visited);
    assert!(store.rows_read.get() <= 40 * d, "{}", store.rows_read.get());
    assert!(store.longest_list.get() <= 64, "{}", store.longest_list.get());

    let equal = Store::new(&all[d..], 16);
    assert_eq!((summary.search(&equal).unwrap().visited, equal.rows_read.get()), (1, 0));
}

#[test]
fn a_store_of_any_depth_gives_what_the_trie_gives() {
    let all = elements(3200, 2);
    let trie: Trie = all[..3000].iter().copied().collect();
    for options in
        [ArtOptions::default(), options(6, 2, 2, 60, Some(0)), options(8, 8, 1, 70, Some(3))]
    {
        for scope in [Prefix::ROOT, Prefix::new(2, 2).unwrap()] {
            let summary =
                ArtSummary::build(&Store::new(&all[200..], 4), scope, &options).unwrap().unwrap();
            let Ok(expected) = summary.search(&trie);
            assert!(expected.missing.len() > 20 && expected.missing.is_sorted());
            for depth in [0, 1, 5, 9, 16] {
                assert_eq!(summary.search(&Store::new(&all[..3000], depth)).unwrap(), expected);
            }
        }
    }
}

#[test]
fn slices_read_only_their_own_rows_and_find_as_much() {
    let all = elements(40_400, 3);
    let (theirs, ours) = (Store::new(&all[400..], 8), Store::new(&all, 8));
    let mut found = 0;
    for scope in Prefix::ROOT.split(4) {
        let summary = ArtSummary::build(&theirs, scope, &ArtOptions::default()).unwrap().unwrap();
        let missing = summary.search(&ours).unwrap().missing;
        assert!(missing.iter().all(|element| summary.scope().contains(element.id) && all[..400].contains(element)));
        found += missing.len();
    }
    assert!(found >= 372, "{found}");
    assert!(theirs.rows_read.get() == 40_000 && theirs.longest_list.get() < 2800);
}

#[test]
fn elements_that_share_an_id_are_told_apart() {
    let twins: Vec<Element> =
        elements(5, 4).into_iter().map(|element| Element { id: Id::MAX, ..element }).collect();
    for branching in [2, 4, 8, 16] {
        let summary = summarise(&twins[1..], Prefix::ROOT, &options(64, branching, 1, 50, None));
        assert_eq!(summary.search(&Store::new(&twins[..4], 16)).unwrap().missing, [twins[0]]);
    }
}

#[test]
fn tiny_and_empty_sets_work_on_either_side() {
    let all = elements(4, 5);
    for (theirs, ours) in (0..=4).flat_map(|theirs| (0..=4).map(move |ours| (theirs, ours))) {
        let summary = summarise(&all[..theirs], Prefix::ROOT, &options(64, 4, 3, 80, None));
        let mut expected = all[theirs.min(ours)..ours].to_vec();
        expected.sort();
        assert_eq!(summary.search(&Store::new(&all[..ours], 16)).unwrap().missing, expected);
    }
}

#[test]
fn a_failed_read_is_returned() {
    let all = elements(1000, 6);
    let store = Store { broken: true, ..Store::new(&all, 4) };
    assert_eq!(
        ArtSummary::build(&store, Prefix::ROOT, &ArtOptions::default()),
        Err("the disk failed")
    );
    assert_eq!(
        summarise(&all[9..], Prefix::ROOT, &ArtOptions::default()).search(&store),
        Err("the disk failed")
    );
}

#[test]
fn options_out_of_range_are_errors() {
    let faults = [
        (0, 2, 50, None),
        (8, 3, 50, None),
        (8, 2, 0, None),
        (8, 2, 101, None),
        (8, 2, 50, Some(25)),
        (8, 2, 50, Some(6)),
    ];
    for (bits, branching, leaf_percent, levels) in faults {
        let summary = ArtSummary::of(
            elements(100, 7),
            Prefix::ROOT,
            &options(bits, branching, 1, leaf_percent, levels),
        );
        assert!(matches!(summary, Err(SketchError::Parameter(_))), "{summary:?}");
    }
}
