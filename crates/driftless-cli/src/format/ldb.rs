//! The `ldb` format: `KEY ==> VALUE`, as RocksDB's `ldb dump` writes and `ldb load` reads.
//!
//! The plain spelling has no escapes, so nothing is written that could be read in two ways. A dump
//! ends in a trailer that counts its records, and so shows whether it is whole.

use std::io::{self, Read, Write};

use super::text::{Line, LineEnd, MARK, Text, starts_with_mark};
use super::warning::{Warning, Warnings};
use super::{Limits, ReadError, Record, Spelling, from_hex, is_prefixed_hex};

const ARROW: &[u8] = b" ==> ";
const TRAILER: &str = "Keys in range:";
/// Some builds of `ldb` print this among the records.
const CHATTER: &str = "Created bg thread 0x";
const HEX_ADVICE: &str =
    "if records hold line breaks or NUL bytes, dump and import them with --hex";

pub(super) struct Parser {
    spelling: Spelling,
    /// How the first line ends.
    line_end: Option<LineEnd>,
    is_first: bool,
    dump: Dump,
}

/// The lines since the last trailer. A file may hold several dumps, one after the other.
#[derive(Default)]
struct Dump {
    follows_another: bool,
    records: u64,
    /// The first blank line after one of its records.
    blank_line: Option<u64>,
    /// The line of its last record, and whether that line has an end.
    last: Option<(u64, bool)>,
}

impl Parser {
    pub(super) fn new(spelling: Spelling) -> Self {
        Self { spelling, line_end: None, is_first: true, dump: Dump::default() }
    }

    pub(super) fn read(
        &mut self,
        text: &mut Text<impl Read>,
        limits: Limits,
        warnings: &mut Warnings,
    ) -> Result<Option<(u64, Record)>, ReadError> {
        let limit = 2 * (limits.key_bytes + limits.value_bytes) + 64;
        while let Some(line) = text.read_line(limit)? {
            let parsed = self.parse(&line, warnings);
            if let Some(record) = parsed.map_err(|cause| ReadError::new(line.number, cause))? {
                self.dump.records += 1;
                self.dump.last = Some((line.number, line.end.is_some()));
                return Ok(Some((line.number, record)));
            }
        }
        // `ldb scan` and people write no trailer, so its absence proves nothing.
        match self.dump.last {
            Some((line, true)) => warnings.note(line, Warning::NoTrailer),
            Some((line, false)) => {
                warnings.note(line, Warning::NoTrailer);
                warnings.note(line, Warning::NoLineEnd);
            }
            None if self.dump.follows_another => {}
            None => warnings.note(text.line(), Warning::NoTrailer),
        }
        Ok(None)
    }

    fn parse(&mut self, line: &Line, warnings: &mut Warnings) -> Result<Option<Record>, String> {
        let mut bytes = &line.bytes[..];
        if self.dump.follows_another && self.dump.records == 0 {
            // Joining two saved files leaves a byte-order mark in the middle.
            bytes = bytes.strip_prefix(MARK).unwrap_or(bytes);
        }
        if self.spelling == Spelling::Plain
            && let Some(end) = line.end
            && *self.line_end.get_or_insert(end) != end
        {
            warnings.note(line.number, Warning::MixedLineEnds);
        }
        if let Some((key, value)) = split(bytes) {
            return self.record(line.number, key, value, warnings).map(Some);
        }
        let bytes = bytes.trim_ascii();
        if let Some(count) = bytes.strip_prefix(TRAILER.as_bytes()) {
            self.end_dump(count, warnings)?;
        } else if bytes.is_empty() && self.dump.records > 0 {
            self.dump.blank_line.get_or_insert(line.number);
        } else if !bytes.is_empty() && !bytes.starts_with(CHATTER.as_bytes()) {
            let advice = match line.end {
                None => "was the file cut short?",
                Some(_) if bytes.windows(3).any(|window| window == ARROW.trim_ascii()) => {
                    "the arrow needs one plain space on each side"
                }
                Some(_) => HEX_ADVICE,
            };
            return Err(format!("it is not `KEY ==> VALUE`: {advice}"));
        }
        Ok(None)
    }

    fn record(
        &mut self,
        line: u64,
        key: &[u8],
        value: &[u8],
        warnings: &mut Warnings,
    ) -> Result<Record, String> {
        let is_first = std::mem::take(&mut self.is_first);
        if self.spelling == Spelling::Plain {
            if is_first && is_prefixed_hex(key) && is_prefixed_hex(value) {
                return Err("this looks like the output of `ldb dump --hex`: add --hex".into());
            }
            return Ok(Record { key: key.to_vec(), value: Some(value.to_vec()) });
        }
        let (key, value) = (key.trim_ascii(), value.trim_ascii());
        if !key.is_empty() && !value.is_empty() && is_prefixed_hex(key) != is_prefixed_hex(value) {
            warnings.note(line, Warning::HalfHex);
        }
        Ok(Record {
            key: from_hex(key).map_err(|cause| format!("the key {cause}"))?,
            value: Some(from_hex(value).map_err(|cause| format!("the value {cause}"))?),
        })
    }

    /// Checks the number in a trailer.
    fn end_dump(&mut self, count: &[u8], warnings: &mut Warnings) -> Result<(), String> {
        let next = Dump { follows_another: true, ..Dump::default() };
        let Dump { records, blank_line, .. } = std::mem::replace(&mut self.dump, next);
        let counted = str::from_utf8(count.trim_ascii()).ok().and_then(|text| text.parse().ok());
        let counted: u64 = counted
            .ok_or_else(|| format!("`{TRAILER}` lacks its number: was the file cut short?"))?;
        if counted != records {
            let advice = if counted < records { HEX_ADVICE } else { "dump it again" };
            return Err(format!(
                "the dump counts {counted} keys, and holds {records}: {advice}; \
                 if you changed it on purpose, correct or remove this line"
            ));
        }
        if let Some(line) = blank_line.filter(|_| self.spelling == Spelling::Plain) {
            warnings.note(line, Warning::BlankLine);
        }
        Ok(())
    }
}

/// Splits at the first arrow, as `ldb load` does. Editors trim the space before an empty value.
fn split(line: &[u8]) -> Option<(&[u8], &[u8])> {
    match line.windows(ARROW.len()).position(|window| window == ARROW) {
        Some(at) => Some((&line[..at], &line[at + ARROW.len()..])),
        None => Some((line.strip_suffix(ARROW.trim_ascii_end())?, &[])),
    }
}

pub(super) fn obstacle(key: &[u8], value: &[u8], spelling: Spelling) -> Option<&'static str> {
    if spelling == Spelling::Hex {
        None
    } else if key.iter().chain(value).any(|byte| matches!(byte, b'\n' | b'\r')) {
        Some("the record holds a line break")
    } else if split(key).is_some() {
        Some("it holds the separator `==>`")
    } else if starts_with_mark(key) {
        Some("it begins like a byte-order mark")
    } else if is_prefixed_hex(key) && is_prefixed_hex(value) {
        Some("the record would be taken for hexadecimal")
    } else {
        None
    }
}

pub(super) fn write(
    out: &mut dyn Write,
    key: &[u8],
    value: &[u8],
    spelling: Spelling,
) -> io::Result<()> {
    match spelling {
        Spelling::Plain => {
            [key, ARROW, value, b"\n"].iter().try_for_each(|part| out.write_all(part))
        }
        Spelling::Hex => {
            writeln!(out, "0x{} ==> 0x{}", hex::encode_upper(key), hex::encode_upper(value))
        }
    }
}

pub(super) fn finish(out: &mut dyn Write, records: u64) -> io::Result<()> {
    writeln!(out, "{TRAILER} {records}")
}
