//! The integers and strings from which all of RocksDB's binary formats are made.

use std::io::{self, ErrorKind};

pub(super) fn malformed(what: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, what.into())
}

pub(super) fn unsupported(what: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::Unsupported, what.into())
}

/// The bytes that are still to be read.
#[derive(Clone, Copy)]
pub(super) struct Bytes<'a>(pub &'a [u8]);

impl<'a> Bytes<'a> {
    pub(super) fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub(super) fn take(&mut self, length: u64) -> io::Result<&'a [u8]> {
        let split = usize::try_from(length).ok().and_then(|at| self.0.split_at_checked(at));
        let (taken, rest) = split.ok_or_else(cut_short)?;
        self.0 = rest;
        Ok(taken)
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let (taken, rest) = self.0.split_first_chunk().ok_or_else(cut_short)?;
        self.0 = rest;
        Ok(*taken)
    }

    #[inline]
    pub(super) fn byte(&mut self) -> io::Result<u8> {
        self.array().map(u8::from_le_bytes)
    }

    pub(super) fn fixed32(&mut self) -> io::Result<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub(super) fn fixed64(&mut self) -> io::Result<u64> {
        self.array().map(u64::from_le_bytes)
    }

    #[inline]
    pub(super) fn varint(&mut self) -> io::Result<u64> {
        let mut number = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(malformed("a number is too long"))
    }

    pub(super) fn skip_varints(&mut self, count: usize) -> io::Result<()> {
        (0..count).try_for_each(|_| self.varint().map(drop))
    }

    /// Bytes that follow their length.
    #[inline]
    pub(super) fn string(&mut self) -> io::Result<&'a [u8]> {
        let length = self.varint()?;
        self.take(length)
    }

    pub(super) fn text(&mut self) -> io::Result<String> {
        self.string().map(|bytes| String::from_utf8_lossy(bytes).into_owned())
    }
}

#[cold]
fn cut_short() -> io::Error {
    malformed("a record is cut short")
}
