//! The plain random sample, which the receiver looks up in its whole set.

use super::Overlap;
use super::members::{Members, lowest};
use crate::bytes::Reader;
use crate::mix::mix;
use crate::{Id, SketchError};

const FORMAT: u8 = 0x31;

/// Ids drawn at random from a set. The receiver needs no sample of its own, only look-ups, and its
/// estimate of containment is as good however large its own set is.
///
/// ```
/// use driftless_sketch::Id;
/// use driftless_sketch::sample::RandomSample;
///
/// let message = RandomSample::new((0..10_000).map(Id::truncate), 128, 7).to_bytes();
/// // We hold the ids below 8,000.
/// let overlap = RandomSample::from_bytes(&message)?.overlap(8000, |id| id.get() < 8000);
/// assert!((overlap.containment() - 0.8).abs() < 0.1);
/// # Ok::<(), driftless_sketch::SketchError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RandomSample(Members);

impl RandomSample {
    /// Draws `capacity` (at least one) of the distinct `ids`, or all if there are fewer. `seed` decides which.
    pub fn new(ids: impl IntoIterator<Item = Id>, capacity: u32, seed: u64) -> RandomSample {
        let (drawn, size) =
            lowest(ids.into_iter().map(|id| (mix(id.get(), seed), id.get())), capacity.max(1));
        RandomSample(Members::new(drawn.into_iter().map(|(_, id)| id).collect(), size))
    }

    /// How our set, of `size` ids for which `holds` is true, overlaps the sampled one.
    pub fn overlap(&self, size: u64, mut holds: impl FnMut(Id) -> bool) -> Overlap {
        let held = self.0.values.iter().filter(|&&id| holds(Id::truncate(id))).count();
        let shared = held as u128 * u128::from(self.0.size) / self.0.values.len().max(1) as u128;
        Overlap::new(size, self.0.size, shared as u64)
    }

    /// The sample as a message: 13 bytes, and 8 an id.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![FORMAT];
        self.0.write(&mut out);
        out
    }

    /// Reads what [`RandomSample::to_bytes`] wrote.
    ///
    /// # Errors
    /// If the bytes are not a whole sample.
    pub fn from_bytes(bytes: &[u8]) -> Result<RandomSample, SketchError> {
        let members = Members::read(Reader::new(bytes, FORMAT)?)?;
        if members.values.last().is_some_and(|&id| Id::new(id).is_none()) {
            return Err(SketchError::Malformed("a sample holds an id of more than 63 bits"));
        }
        Ok(RandomSample(members))
    }
}
