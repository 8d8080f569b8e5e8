//! The bit array under a Bloom filter, which the tree's summary uses too.

use crate::SketchError;
use crate::bytes::Reader;
use crate::mix::mix;

/// The most probes that a value takes, which bounds what a peer's filter can cost us.
pub(crate) const MAX_HASHES: u8 = 32;

/// A plain Bloom filter of 64-bit values that are already hashed.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Bits {
    bytes: Vec<u8>,
    hashes: u8,
}

impl Bits {
    /// An empty filter of `bits` bits, rounded up to at least a byte, for about `values` values.
    pub(crate) fn new(bits: u64, values: u64, hashes: Option<u8>) -> Result<Bits, SketchError> {
        let Ok(len) = u32::try_from(bits.div_ceil(8).max(1)) else {
            return Err(SketchError::Parameter(
                "a filter would pass 4 GiB; send the set in slices",
            ));
        };
        // The best count is ln 2 times the bits a value. Near a tie the lower count is quicker.
        let best = (u64::from(len) * 8 * 693 / values.max(1) + 400) / 1000;
        let hashes = hashes.unwrap_or(best.clamp(1, MAX_HASHES.into()) as u8);
        if !(1..=MAX_HASHES).contains(&hashes) {
            return Err(SketchError::Parameter("a filter takes 1 to 32 hashes"));
        }
        Ok(Bits { bytes: vec![0; len as usize], hashes })
    }

    pub(crate) fn hashes(&self) -> u8 {
        self.hashes
    }

    /// The byte and the bit within it that a value's `probe`th hash picks.
    #[inline]
    fn place(&self, hash: u64, probe: u8) -> (usize, u8) {
        let bits = self.bytes.len() as u128 * 8;
        let bit = ((u128::from(mix(hash, probe.into())) * bits) >> 64) as u64;
        ((bit / 8) as usize, 1 << (bit % 8))
    }

    pub(crate) fn insert(&mut self, hash: u64) {
        for probe in 0..self.hashes {
            let (byte, mask) = self.place(hash, probe);
            self.bytes[byte] |= mask;
        }
    }

    pub(crate) fn contains(&self, hash: u64) -> bool {
        (0..self.hashes).all(|probe| {
            let (byte, mask) = self.place(hash, probe);
            self.bytes[byte] & mask != 0
        })
    }

    /// Appends the number of hashes (1 byte), the length (4) and the bits.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.push(self.hashes);
        out.extend((self.bytes.len() as u32).to_le_bytes());
        out.extend(&self.bytes);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Bits, SketchError> {
        let hashes = reader.u8()?;
        if !(1..=MAX_HASHES).contains(&hashes) {
            return Err(SketchError::Malformed("a filter's number of hashes is not from 1 to 32"));
        }
        let len = reader.u32()?;
        if len == 0 {
            return Err(SketchError::Malformed("a filter has no bits"));
        }
        Ok(Bits { bytes: reader.take(len as usize)?.to_vec(), hashes })
    }
}

impl std::fmt::Debug for Bits {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} bytes, {} hashes", self.bytes.len(), self.hashes)
    }
}
