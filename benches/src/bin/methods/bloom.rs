//! The share of a difference that a Bloom filter finds.

use driftless_sketch::bloom::{BloomFilter, BloomOptions, Slice};

use crate::{Misses, Outcome, random_ids};

pub(crate) fn run(misses: &mut Misses) -> Outcome {
    println!("Bloom filter: share found, n = 100,000, d = 1,000,000");
    println!("bits  hashes   whole  16 slices  published");
    let all = random_ids(1_100_000, 1);
    let (theirs, extra) = all.split_at(100_000);
    for (bits, published) in [(4, 0.853), (8, 0.978)] {
        let mut options = BloomOptions::default();
        options.bits = bits;
        let (mut shares, mut hashes) = ([0.0; 2], 0);
        for (share, slices) in shares.iter_mut().zip([1, 16]) {
            for slice in Slice::split(slices) {
                let filter = BloomFilter::of(theirs, slice, &options)?;
                *share += extra.iter().filter(|&&id| filter.lacks(id)).count() as f64
                    / extra.len() as f64;
                hashes = filter.hashes();
            }
            misses.expect(
                *share >= published - 0.003,
                format!("Bloom, {bits} bits, {slices} slices: {share:.4}"),
            );
        }
        println!("{bits:>4}  {hashes:>6}  {:.4}  {:>9.4}  {published:>9.3}", shares[0], shares[1]);
    }
    Ok(())
}
