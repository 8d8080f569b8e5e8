//! Every message has the same bytes on every platform, and survives damage without a panic.

use std::fmt::Debug;
use std::num::NonZeroU32;

use driftless_sketch::art::{ArtOptions, ArtSummary, Element, Prefix, Trie};
use driftless_sketch::bloom::{BloomFilter, BloomOptions, Slice};
use driftless_sketch::recode::{Decoder, Encoder, Symbol};
use driftless_sketch::sample::{MinWise, ModuloSample, RandomSample};
use driftless_sketch::{Id, SketchError};

fn ids() -> impl Iterator<Item = Id> {
    (1..=12u64).map(|n| Id::truncate(n.wrapping_mul(0x9e37_79b9_7f4a_7c15)))
}

/// Checks the pinned bytes, that no shorter or longer message is taken, and that a changed one is refused or usable.
fn check<T: Debug + PartialEq>(
    value: &T,
    write: fn(&T) -> Vec<u8>,
    read: fn(&[u8]) -> Result<T, SketchError>,
    pinned: &str,
    use_it: impl Fn(T),
) {
    let bytes = write(value);
    assert_eq!(read(&bytes).as_ref(), Ok(value));
    assert!((0..bytes.len()).all(|len| read(&bytes[..len]).is_err()));
    assert!(read(&[&bytes[..], &[0]].concat()).is_err());
    assert!(read(&[&[2], &bytes[1..]].concat()).is_err());
    for at in 0..bytes.len() {
        for (byte, width) in
            [0, 1, 2, 24, 63, 64, 128, 255].into_iter().flat_map(|byte| [(byte, 1), (byte, 8)])
        {
            let mut changed = bytes.clone();
            changed[at..].iter_mut().take(width).for_each(|old| *old = byte);
            if let Ok(other) = read(&changed) {
                assert_eq!(write(&other), changed);
                use_it(other);
            }
        }
    }
    assert_eq!(bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>(), pinned);
}

#[test]
fn bloom_filter() {
    let slice = Slice::split(2).last().unwrap();
    let filter =
        BloomFilter::of(&ids().collect::<Vec<_>>(), slice, &BloomOptions::default()).unwrap();
    let pinned = "110100000002000000000000000000000005090000003329eecd18ca866489";
    check(&filter, BloomFilter::to_bytes, BloomFilter::from_bytes, pinned, |other| {
        assert!(ids().all(|id| other.slice().contains(id) || !other.lacks(id)));
    });
}

#[test]
fn art_summary() {
    let mut options = ArtOptions::default();
    (options.bits, options.leaf_percent, options.exact_levels) = (16, 60, Some(1));
    let trie: Trie = ids().map(Element::from).collect();
    let summary = ArtSummary::build(&trie, Prefix::ROOT, &options).unwrap().unwrap();
    let pinned = "21000203010000000000000000000000000000000080d1556d0b08000000c3c6055daed542b1050c000000c4476c5b89403c40017227df";
    check(&summary, ArtSummary::to_bytes, ArtSummary::from_bytes, pinned, |other| {
        assert!(other.search(&trie).unwrap().missing.iter().all(|&element| trie.contains(element)));
    });
}

#[test]
fn random_sample() {
    let pinned = "310c0000000000000002000000157c4a7fb979371e54f029fde5e6dd78";
    check(
        &RandomSample::new(ids(), 2, 0),
        RandomSample::to_bytes,
        RandomSample::from_bytes,
        pinned,
        |other| {
            assert!(other.overlap(12, |_| true).shared() <= 12);
        },
    );
}

#[test]
fn modulo_sample() {
    let sample = ModuloSample::new(ids(), NonZeroU32::new(6).unwrap());
    let pinned =
        "41060000000c00000000000000030000006ed2ec092972af081c61982f4c4b3ca44031aad1adef89f9";
    check(&sample, ModuloSample::to_bytes, ModuloSample::from_bytes, pinned, |other| {
        assert_eq!(
            other.union(&other).and_then(|union| sample.overlap(&union)).is_ok(),
            sample.union(&other).is_ok()
        );
    });
}

#[test]
fn min_wise_sketch() {
    let sketch = MinWise::new(ids(), 2);
    let pinned = "51010c00000000000000020000008231f12822843203e1e05ca9a774300b";
    check(&sketch, MinWise::to_bytes, MinWise::from_bytes, pinned, |other| {
        assert_eq!(
            sketch.rank(&[other.clone(), other.clone()]).is_ok(),
            other.overlap(&sketch).is_ok()
        );
    });
}

#[test]
fn recoded_symbol() {
    let blocks = || ids().map(|id| (id, id.get().to_le_bytes()[..3].to_vec()));
    let symbol = Encoder::new(blocks(), 2, 0).next().unwrap();
    let pinned = "61020000009364097b125484533f74df7d2c6da65a00000000000000000300000000000000ac10d6";
    check(&symbol, Symbol::to_bytes, Symbol::from_bytes, pinned, |other| {
        let mut decoder = Decoder::new(blocks());
        assert!(decoder.receive(other).is_ok() || decoder.blocks().len() == 12);
    });
}
