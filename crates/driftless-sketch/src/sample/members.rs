//! What every sample carries: some members of a set, in order, and the size of the whole.

use std::collections::BTreeSet;

use crate::SketchError;
use crate::bytes::Reader;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Members {
    /// Strictly ascending, and never more than `size`.
    pub(super) values: Vec<u64>,
    pub(super) size: u64,
}

impl Members {
    pub(super) fn new(mut values: Vec<u64>, size: u64) -> Members {
        values.sort_unstable();
        values.dedup();
        Members { size: size.max(values.len() as u64), values }
    }

    /// Whether the sample is the whole set.
    pub(super) fn is_whole(&self) -> bool {
        self.values.len() as u64 == self.size
    }

    /// Appends the size (8 bytes), the number of members (4) and the members (8 each).
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.size.to_le_bytes());
        out.extend((self.values.len() as u32).to_le_bytes());
        out.extend(self.values.iter().flat_map(|value| value.to_le_bytes()));
    }

    /// Reads the members, which end a message.
    pub(super) fn read(mut reader: Reader<'_>) -> Result<Members, SketchError> {
        let (size, count) = (reader.u64()?, reader.u32()?);
        let (words, _) = reader.take((count as usize).saturating_mul(8))?.as_chunks();
        reader.finish()?;
        let values: Vec<u64> = words.iter().map(|&word| u64::from_le_bytes(word)).collect();
        if !values.is_sorted_by(|a, b| a < b) {
            return Err(SketchError::Malformed("a sample's members are not in ascending order"));
        }
        if u64::from(count) > size {
            return Err(SketchError::Malformed("a sample is larger than its set"));
        }
        Ok(Members { values, size })
    }
}

/// The `capacity` lowest of `items`, in order, and how many items there were.
pub(super) fn lowest<T: Ord>(items: impl Iterator<Item = T>, capacity: u32) -> (BTreeSet<T>, u64) {
    let (mut kept, mut count) = (BTreeSet::new(), 0);
    for item in items {
        count += 1;
        if kept.len() < capacity as usize {
            kept.insert(item);
        } else if kept.last().is_some_and(|last| item < *last) && kept.insert(item) {
            kept.pop_last();
        }
    }
    (kept, count)
}
