//! The integers and strings of sled's files.

/// Bytes that are read from the front. Each method gives `None` if too few are left.
pub(super) struct Cursor<'a>(pub(super) &'a [u8]);

impl<'a> Cursor<'a> {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn take(&mut self, count: u64) -> Option<&'a [u8]> {
        self.0.split_off(..usize::try_from(count).ok()?)
    }

    pub(super) fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub(super) fn u32(&mut self) -> Option<u32> {
        self.take(4)?.try_into().ok().map(u32::from_le_bytes)
    }

    pub(super) fn u64(&mut self) -> Option<u64> {
        self.take(8)?.try_into().ok().map(u64::from_le_bytes)
    }

    /// An integer of one to nine bytes, of which the first tells how many.
    pub(super) fn varint(&mut self) -> Option<u64> {
        let first = u64::from(self.byte()?);
        Some(match first {
            0..=240 => first,
            241..=248 => 240 + ((first - 241) << 8) + u64::from(self.byte()?),
            249 => 2288 + (u64::from(self.byte()?) << 8) + u64::from(self.byte()?),
            _ => self.take(first - 247)?.iter().rfold(0, |sum, &byte| sum << 8 | u64::from(byte)),
        })
    }

    /// Bytes that follow their length.
    pub(super) fn string(&mut self) -> Option<&'a [u8]> {
        let length = self.varint()?;
        self.take(length)
    }
}
