//! Reads a message: a byte whose high half is its kind and whose low half is its version, then
//! little-endian fields. A length that a message claims is checked against the bytes present
//! before anything is allocated for it.

use crate::SketchError;

const CUT_SHORT: SketchError = SketchError::Malformed("the message is cut short");

pub(crate) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn new(bytes: &'a [u8], format: u8) -> Result<Reader<'a>, SketchError> {
        let mut reader = Reader(bytes);
        if reader.u8()? != format {
            return Err(SketchError::Malformed(
                "the message is of another kind, or of a later format",
            ));
        }
        Ok(reader)
    }

    pub(crate) fn take(&mut self, len: usize) -> Result<&'a [u8], SketchError> {
        self.0.split_off(..len).ok_or(CUT_SHORT)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], SketchError> {
        self.take(N)?.try_into().map_err(|_| CUT_SHORT)
    }

    pub(crate) fn u8(&mut self) -> Result<u8, SketchError> {
        self.array().map(u8::from_le_bytes)
    }

    pub(crate) fn u32(&mut self) -> Result<u32, SketchError> {
        self.array().map(u32::from_le_bytes)
    }

    pub(crate) fn u64(&mut self) -> Result<u64, SketchError> {
        self.array().map(u64::from_le_bytes)
    }

    pub(crate) fn finish(self) -> Result<(), SketchError> {
        if self.0.is_empty() {
            Ok(())
        } else {
            Err(SketchError::Malformed("bytes follow the end of the message"))
        }
    }
}
