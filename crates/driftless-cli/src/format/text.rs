//! Input as people save it: with a byte-order mark or in UTF-16, and with any line ends.
//!
//! [`Text`] gives UTF-16 as UTF-8, passes other bytes through, and knows which line it is on.

use std::io::{self, ErrorKind, Read};

use super::ReadError;

/// The byte-order mark in UTF-8.
pub(super) const MARK: &[u8] = "\u{feff}".as_bytes();
const CHUNK_BYTES: u64 = 64 * 1024;

#[derive(Clone, Copy)]
enum Encoding {
    Bytes,
    Utf16(fn([u8; 2]) -> u16),
    Utf32,
}

/// The encoding that a file's first bytes announce, and the length of that announcement.
fn announced(start: &[u8]) -> (Encoding, usize) {
    match start {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => (Encoding::Utf32, 4),
        [0xff, 0xfe, ..] => (Encoding::Utf16(u16::from_le_bytes), 2),
        [0xfe, 0xff, ..] => (Encoding::Utf16(u16::from_be_bytes), 2),
        _ if start.starts_with(MARK) => (Encoding::Bytes, MARK.len()),
        _ => (Encoding::Bytes, 0),
    }
}

/// Whether these bytes, at the start of a file, would be taken for a byte-order mark.
pub(super) fn starts_with_mark(bytes: &[u8]) -> bool {
    announced(bytes).1 > 0
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LineEnd {
    Lf,
    CrLf,
    Cr,
}

/// A line without its end.
pub(super) struct Line {
    pub(super) number: u64,
    pub(super) bytes: Vec<u8>,
    /// None for a last line that the file does not finish.
    pub(super) end: Option<LineEnd>,
}

pub(super) struct Text<R> {
    input: R,
    encoding: Option<Encoding>,
    /// Input that is not decoded yet: at most part of one character, between refills.
    undecoded: Vec<u8>,
    decoded: Vec<u8>,
    consumed: usize,
    at_end: bool,
    line: u64,
    after_return: bool,
}

impl<R: Read> Text<R> {
    pub(super) fn new(input: R) -> Self {
        Self {
            input,
            encoding: None,
            undecoded: Vec::new(),
            decoded: Vec::new(),
            consumed: 0,
            at_end: false,
            line: 1,
            after_return: false,
        }
    }

    /// The number of the line that the next byte is on.
    pub(super) fn line(&self) -> u64 {
        self.line
    }

    /// The next byte, which stays unread.
    #[inline]
    pub(super) fn peek(&mut self) -> io::Result<Option<u8>> {
        while self.consumed == self.decoded.len() && !(self.at_end && self.undecoded.is_empty()) {
            self.refill()?;
        }
        Ok(self.decoded.get(self.consumed).copied())
    }

    #[inline]
    pub(super) fn take(&mut self) -> io::Result<Option<u8>> {
        let byte = self.peek()?;
        if let Some(byte) = byte {
            self.consumed += 1;
            self.line += u64::from(byte == b'\r' || (byte == b'\n' && !self.after_return));
            self.after_return = byte == b'\r';
        }
        Ok(byte)
    }

    /// Reads a line that ends in any way, refusing one of more than `limit` bytes.
    pub(super) fn read_line(&mut self, limit: usize) -> Result<Option<Line>, ReadError> {
        let number = self.line;
        let mut bytes = Vec::new();
        let end = loop {
            match self.take().map_err(|error| ReadError::new(number, error))? {
                None if bytes.is_empty() => return Ok(None),
                None => break None,
                Some(b'\n') => break Some(LineEnd::Lf),
                Some(b'\r') => {
                    let end = self.end_after_return();
                    break Some(end.map_err(|error| ReadError::new(self.line, error))?);
                }
                Some(_) if bytes.len() == limit => {
                    let cause = format!("it is longer than the limit of {limit} bytes");
                    return Err(ReadError::new(number, cause));
                }
                Some(byte) => bytes.push(byte),
            }
        };
        Ok(Some(Line { number, bytes, end }))
    }

    fn end_after_return(&mut self) -> io::Result<LineEnd> {
        if self.peek()? == Some(b'\n') {
            self.take().map(|_| LineEnd::CrLf)
        } else {
            Ok(LineEnd::Cr)
        }
    }

    #[cold]
    fn refill(&mut self) -> io::Result<()> {
        self.decoded.clear();
        self.consumed = 0;
        if !self.at_end {
            let read = (&mut self.input).take(CHUNK_BYTES).read_to_end(&mut self.undecoded)?;
            self.at_end = (read as u64) < CHUNK_BYTES;
        }
        let encoding = *self.encoding.get_or_insert_with(|| {
            let (encoding, mark) = announced(&self.undecoded);
            self.undecoded.drain(..mark);
            encoding
        });
        match encoding {
            Encoding::Bytes => std::mem::swap(&mut self.decoded, &mut self.undecoded),
            Encoding::Utf16(unit) => self.decode_utf16(unit)?,
            Encoding::Utf32 => return Err(invalid("the file is in UTF-32: save it as UTF-8")),
        }
        Ok(())
    }

    /// Decodes up to the first fault, so that the fault is reported on its own line. A character
    /// that the chunk cuts in two looks like a fault until the next chunk completes it.
    fn decode_utf16(&mut self, unit: fn([u8; 2]) -> u16) -> io::Result<()> {
        let units = self.undecoded.as_chunks().0.iter().copied().map(unit);
        let mut used = 0;
        for letter in char::decode_utf16(units).map_while(Result::ok) {
            self.decoded.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
            used += 2 * letter.len_utf16();
        }
        if used == 0 && !self.undecoded.is_empty() {
            return Err(invalid("the file begins as UTF-16, but this is not valid UTF-16"));
        }
        self.undecoded.drain(..used);
        Ok(())
    }
}

pub(super) fn invalid(cause: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause.into())
}
