//! The hash that spreads ids before a method uses them.
//!
//! It decides stored and transmitted bytes, so it can never change. It does not resist chosen
//! inputs: where strangers choose the elements, derive the ids with a keyed hash.

/// 2^64 divided by the golden ratio, which sends small seeds far apart.
pub(crate) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// A hash of `x`. For each seed it is a bijection in which every input bit reaches every output bit.
///
/// The multipliers are those of SplitMix64's finaliser.
#[inline]
pub(crate) const fn mix(x: u64, seed: u64) -> u64 {
    let mut x = x ^ seed.wrapping_add(1).wrapping_mul(GOLDEN);
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}
