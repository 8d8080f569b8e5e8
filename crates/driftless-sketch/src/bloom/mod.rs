//! Approximate reconciliation with a Bloom filter, whole or in slices.
//!
//! One side sends a filter of its ids, and the other tests each of its own. An id that the filter
//! lacks is certainly missing there. A few missing ids go unnoticed: 2.2% at 8 bits an element.
//! The cost follows the size of the set and not of the difference, so it suits a large difference.
//!
//! ```
//! use driftless_sketch::Id;
//! use driftless_sketch::bloom::{BloomFilter, BloomOptions, Slice};
//!
//! let theirs: Vec<Id> = (0..1000).map(Id::truncate).collect();
//! let ours: Vec<Id> = (0..1100).map(Id::truncate).collect();
//!
//! // Each slice is a message of its own, of use before the next one arrives.
//! let mut missing = Vec::new();
//! for slice in Slice::split(4) {
//!     let message = BloomFilter::of(&theirs, slice, &BloomOptions::default())?.to_bytes();
//!     let filter = BloomFilter::from_bytes(&message)?;
//!     missing.extend(ours.iter().copied().filter(|&id| filter.lacks(id)));
//! }
//! assert!(missing.len() >= 95 && missing.iter().all(|id| id.get() >= 1000));
//! # Ok::<(), driftless_sketch::SketchError>(())
//! ```

pub(crate) mod bits;

use crate::bytes::Reader;
use crate::mix::mix;
use crate::{Id, SketchError};
use bits::Bits;

const FORMAT: u8 = 0x11;
const SLICE_SEED: u64 = 0x0073_6c69_6365;

/// How a [`BloomFilter`] is built. The receiver learns all of it from the filter's bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BloomOptions {
    /// Bits an element, at least 1. The default, 8, finds 97.8% of a difference; 4 finds 85.3%.
    pub bits: u8,
    /// Hashes an element, from 1 to 32. By default, the best number for `bits`.
    pub hashes: Option<u8>,
    /// Filters with different seeds overlook different ids.
    pub seed: u64,
}

impl Default for BloomOptions {
    fn default() -> Self {
        BloomOptions { bits: 8, hashes: None, seed: 0 }
    }
}

/// The part of a set that one filter speaks for: the ids whose hash has a given remainder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slice {
    index: u32,
    count: u32,
}

impl Slice {
    /// Every id.
    pub const WHOLE: Slice = Slice { index: 0, count: 1 };

    /// `count` slices (at least one) of about equal size, which hold every id once between them.
    pub fn split(count: u32) -> impl Iterator<Item = Slice> {
        let count = count.max(1);
        (0..count).map(move |index| Slice { index, count })
    }

    /// Whether `id` belongs to this slice.
    pub fn contains(self, id: Id) -> bool {
        self.count == 1
            || mix(id.get(), SLICE_SEED) % u64::from(self.count) == u64::from(self.index)
    }
}

/// A Bloom filter of one slice of a set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BloomFilter {
    slice: Slice,
    seed: u64,
    bits: Bits,
}

impl BloomFilter {
    /// An empty filter with room for `capacity` ids of `slice`. More fit, at a loss of accuracy.
    ///
    /// # Errors
    /// If an option is out of range, or the filter would pass 4 GiB.
    pub fn new(
        capacity: u64,
        slice: Slice,
        options: &BloomOptions,
    ) -> Result<BloomFilter, SketchError> {
        if options.bits == 0 {
            return Err(SketchError::Parameter("a filter needs at least 1 bit an element"));
        }
        let bits =
            Bits::new(capacity.saturating_mul(options.bits.into()), capacity, options.hashes)?;
        Ok(BloomFilter { slice, seed: options.seed, bits })
    }

    /// The filter of those `ids` that belong to `slice`.
    ///
    /// # Errors
    /// As for [`BloomFilter::new`].
    pub fn of(
        ids: &[Id],
        slice: Slice,
        options: &BloomOptions,
    ) -> Result<BloomFilter, SketchError> {
        let capacity = ids.iter().filter(|&&id| slice.contains(id)).count();
        let mut filter = BloomFilter::new(capacity as u64, slice, options)?;
        ids.iter().for_each(|&id| filter.insert(id));
        Ok(filter)
    }

    /// Adds `id`, unless it belongs to another slice.
    pub fn insert(&mut self, id: Id) {
        if self.slice.contains(id) {
            self.bits.insert(mix(id.get(), self.seed));
        }
    }

    /// Whether the set certainly lacks `id`. It is `false` for an id of another slice.
    pub fn lacks(&self, id: Id) -> bool {
        self.slice.contains(id) && !self.bits.contains(mix(id.get(), self.seed))
    }

    /// The slice that this filter speaks for.
    pub fn slice(&self) -> Slice {
        self.slice
    }

    /// The number of hashes an element.
    pub fn hashes(&self) -> u8 {
        self.bits.hashes()
    }

    /// The filter as a message: 22 bytes and the bits.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![FORMAT];
        out.extend(self.slice.index.to_le_bytes());
        out.extend(self.slice.count.to_le_bytes());
        out.extend(self.seed.to_le_bytes());
        self.bits.write(&mut out);
        out
    }

    /// Reads what [`BloomFilter::to_bytes`] wrote. There is no checksum: that is the carrier's job.
    ///
    /// # Errors
    /// If the bytes are not a whole filter.
    pub fn from_bytes(bytes: &[u8]) -> Result<BloomFilter, SketchError> {
        let mut reader = Reader::new(bytes, FORMAT)?;
        let slice = Slice { index: reader.u32()?, count: reader.u32()? };
        if slice.index >= slice.count {
            return Err(SketchError::Malformed("a filter's slice is past the last one"));
        }
        let filter = BloomFilter { slice, seed: reader.u64()?, bits: Bits::read(&mut reader)? };
        reader.finish()?;
        Ok(filter)
    }
}
