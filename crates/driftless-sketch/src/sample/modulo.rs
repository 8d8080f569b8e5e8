//! The sample of the ids whose hash is 0 modulo k, which two sides draw alike without conferring.

use std::num::NonZeroU32;

use super::Overlap;
use super::members::Members;
use crate::bytes::Reader;
use crate::mix::mix;
use crate::{Id, SketchError};

const FORMAT: u8 = 0x41;
const SEED: u64 = 0x6d6f_6475_6c6f;

/// About one id in k of a set. Two samples compare without either set, but a sample grows with its set.
///
/// ```
/// use std::num::NonZeroU32;
/// use driftless_sketch::Id;
/// use driftless_sketch::sample::ModuloSample;
///
/// let k = NonZeroU32::new(64).unwrap();
/// let ours = ModuloSample::new((0..10_000).map(Id::truncate), k);
/// let message = ModuloSample::new((5000..15_000).map(Id::truncate), k).to_bytes();
/// let overlap = ours.overlap(&ModuloSample::from_bytes(&message)?)?;
/// assert!((overlap.containment() - 0.5).abs() < 0.1);
/// # Ok::<(), driftless_sketch::SketchError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ModuloSample {
    modulus: NonZeroU32,
    members: Members,
}

impl ModuloSample {
    /// Samples the distinct `ids`.
    pub fn new(ids: impl IntoIterator<Item = Id>, modulus: NonZeroU32) -> ModuloSample {
        let mut size = 0;
        let hashes = ids.into_iter().inspect(|_| size += 1).map(|id| mix(id.get(), SEED));
        let values = hashes.filter(|hash| hash.is_multiple_of(modulus.get().into())).collect();
        ModuloSample { modulus, members: Members::new(values, size) }
    }

    /// How our set overlaps theirs.
    ///
    /// # Errors
    /// If the moduli differ.
    pub fn overlap(&self, theirs: &ModuloSample) -> Result<Overlap, SketchError> {
        if self.modulus != theirs.modulus {
            return Err(SketchError::Mismatch("the samples have different moduli"));
        }
        let (ours, theirs) = (&self.members, &theirs.members);
        Ok(Overlap::likeliest(ours.size, &ours.values, theirs.size, &theirs.values))
    }

    /// The sample of the two sets' union, whose size is an estimate.
    ///
    /// # Errors
    /// If the moduli differ.
    pub fn union(&self, other: &ModuloSample) -> Result<ModuloSample, SketchError> {
        let size = self.overlap(other)?.union();
        let values = [&self.members.values[..], &other.members.values].concat();
        Ok(ModuloSample { modulus: self.modulus, members: Members::new(values, size) })
    }

    /// The sample as a message: 17 bytes, and 8 a member.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![FORMAT];
        out.extend(self.modulus.get().to_le_bytes());
        self.members.write(&mut out);
        out
    }

    /// Reads what [`ModuloSample::to_bytes`] wrote.
    ///
    /// # Errors
    /// If the bytes are not a whole sample.
    pub fn from_bytes(bytes: &[u8]) -> Result<ModuloSample, SketchError> {
        let mut reader = Reader::new(bytes, FORMAT)?;
        let modulus = NonZeroU32::new(reader.u32()?)
            .ok_or(SketchError::Malformed("a sample's modulus is zero"))?;
        let members = Members::read(reader)?;
        if !members.values.iter().all(|hash| hash.is_multiple_of(modulus.get().into())) {
            return Err(SketchError::Malformed(
                "a sample holds a member that its modulus leaves out",
            ));
        }
        Ok(ModuloSample { modulus, members })
    }
}
