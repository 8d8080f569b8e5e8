//! The approximate methods: Bloom filters, reconciliation trees, samples and recoding.

mod art;
mod bloom;
mod messages;
mod recode;
mod sample;
mod trie;

use driftless_sketch::Id;
use driftless_sketch::art::Element;

fn ids(count: usize, seed: u64) -> Vec<Id> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..count).map(|_| Id::truncate(rng.u64(..))).collect()
}

fn elements(count: usize, seed: u64) -> Vec<Element> {
    ids(count, seed).into_iter().map(Element::from).collect()
}
