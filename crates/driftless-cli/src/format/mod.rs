//! The file formats of `import` and `export`.
//!
//! Reading streams, in memory bounded by [`Limits`]. Whatever is written reads back as the same
//! bytes: a record that a format cannot carry is refused. Nothing here depends on the rest of the
//! crate, so that a fuzz target can include this module by its path.

mod json;
mod jsonl;
mod ldb;
mod lines;
mod text;
mod warning;

use std::fmt;
use std::io::{self, Read, Write};

pub(crate) use json::{is_active, write_line as write_json_line};
pub(crate) use jsonl::Fields;
use serde::{Deserialize, Serialize};
use text::Text;
use warning::Warnings;

/// How records are laid out in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Format {
    Jsonl,
    Lines,
    Ldb,
}

/// How keys and values are spelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Spelling {
    Plain,
    Hex,
}

impl Spelling {
    pub(crate) fn hex_if(hex: bool) -> Self {
        if hex { Self::Hex } else { Self::Plain }
    }
}

/// The largest key and value that a file may hold.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) key_bytes: usize,
    pub(crate) value_bytes: usize,
}

impl Limits {
    /// The most that one record can take in a file: JSON spells a byte in up to six.
    fn record_text(self) -> usize {
        6 * (self.key_bytes + self.value_bytes) + 4096
    }

    fn check(self, record: &Record) -> Result<(), String> {
        let value = record.value.as_deref().unwrap_or_default();
        let parts =
            [("key", record.key.len(), self.key_bytes), ("value", value.len(), self.value_bytes)];
        match parts.into_iter().find(|(_, length, limit)| length > limit) {
            Some((part, length, limit)) => {
                Err(format!("the {part} has {length} bytes, and the limit is {limit}"))
            }
            None => Ok(()),
        }
    }
}

/// A put, or a delete if it has no value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    pub(crate) key: Vec<u8>,
    pub(crate) value: Option<Vec<u8>>,
}

/// Why a file could not be read, and where.
#[derive(Debug)]
pub(crate) struct ReadError {
    line: u64,
    cause: String,
}

impl ReadError {
    fn new(line: u64, cause: impl fmt::Display) -> Self {
        Self { line, cause: cause.to_string() }
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.cause)
    }
}

impl std::error::Error for ReadError {}

enum Parser {
    Jsonl(jsonl::Parser),
    Lines(lines::Parser),
    Ldb(ldb::Parser),
}

/// The records of a file, in order.
pub(crate) struct Reader<R> {
    text: Text<R>,
    parser: Parser,
    spelling: Spelling,
    limits: Limits,
    warnings: Warnings,
}

impl<R: Read> Reader<R> {
    pub(crate) fn new(input: R, format: Format, spelling: Spelling, limits: Limits) -> Self {
        let parser = match format {
            Format::Jsonl => Parser::Jsonl(jsonl::Parser::default()),
            Format::Lines => Parser::Lines(lines::Parser::new(spelling)),
            Format::Ldb => Parser::Ldb(ldb::Parser::new(spelling)),
        };
        Self { text: Text::new(input), parser, spelling, limits, warnings: Warnings::default() }
    }

    /// The next record, or `None` once, at the end of the file.
    pub(crate) fn read(&mut self) -> Result<Option<Record>, ReadError> {
        let (text, warnings) = (&mut self.text, &mut self.warnings);
        let found = match &mut self.parser {
            Parser::Jsonl(parser) => parser.read(text, self.spelling, self.limits),
            Parser::Lines(parser) => parser.read(text, self.limits, warnings),
            Parser::Ldb(parser) => parser.read(text, self.limits, warnings),
        };
        let Some((line, record)) = found? else { return Ok(None) };
        self.limits.check(&record).map_err(|cause| ReadError::new(line, cause))?;
        // Quotes and digits say exactly what a record is.
        if self.spelling == Spelling::Plain && !matches!(self.parser, Parser::Jsonl(_)) {
            warnings.inspect(line, &record);
        }
        Ok(Some(record))
    }

    /// What the file may hold, or lack, by accident. Ask once it has been read to its end.
    pub(crate) fn warnings(&self) -> Vec<String> {
        self.warnings.sentences()
    }
}

/// Writes records in one format.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Writer {
    format: Format,
    spelling: Spelling,
}

impl Writer {
    pub(crate) fn new(format: Format, spelling: Spelling) -> Self {
        Self { format, spelling }
    }

    /// Whether [`obstacle`](Self::obstacle) is `None` for every record.
    pub(crate) fn carries_everything(self) -> bool {
        matches!((self.format, self.spelling), (Format::Jsonl, _) | (Format::Ldb, Spelling::Hex))
    }

    /// Why this record would not read back as it is, if it would not.
    pub(crate) fn obstacle(self, key: &[u8], value: &[u8]) -> Option<&'static str> {
        match self.format {
            Format::Jsonl => None,
            Format::Lines => lines::obstacle(key, value, self.spelling),
            Format::Ldb => ldb::obstacle(key, value, self.spelling),
        }
    }

    /// Writes a record that has no [`obstacle`](Self::obstacle).
    pub(crate) fn write(self, out: &mut dyn Write, key: &[u8], value: &[u8]) -> io::Result<()> {
        match self.format {
            Format::Jsonl => jsonl::write(out, key, value, self.spelling),
            Format::Lines => lines::write(out, key, self.spelling),
            Format::Ldb => ldb::write(out, key, value, self.spelling),
        }
    }

    /// Ends a file of so many records.
    pub(crate) fn finish(self, out: &mut dyn Write, records: u64) -> io::Result<()> {
        match self.format {
            Format::Jsonl | Format::Lines => Ok(()),
            Format::Ldb => ldb::finish(out, records),
        }
    }
}

/// Decodes hexadecimal digits of either case, with or without `0x`.
pub(crate) fn from_hex(text: &[u8]) -> Result<Vec<u8>, &'static str> {
    let digits = text.strip_prefix(b"0x").or_else(|| text.strip_prefix(b"0X")).unwrap_or(text);
    hex::decode(digits).map_err(|_| "is not hexadecimal: write two digits (0-9, a-f) for each byte")
}

/// Whether text is `0x` and hexadecimal digits, as `ldb` writes bytes.
fn is_prefixed_hex(text: &[u8]) -> bool {
    text.strip_prefix(b"0x")
        .is_some_and(|digits| digits.len() % 2 == 0 && digits.iter().all(u8::is_ascii_hexdigit))
}
