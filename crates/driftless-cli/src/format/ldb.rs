//! The `ldb` format: `KEY ==> VALUE`, as RocksDB's `ldb dump` writes and `ldb load` reads.
//!
//! The plain spelling has no escapes, so it is refused wherever it could be read in two ways.

use std::io::{self, Read, Write};

use super::text::{Line, Text, starts_with_mark};
use super::{Limits, ReadError, Record, Spelling, from_hex};

const ARROW: &[u8] = b" ==> ";
const TRAILER: &str = "Keys in range:";
/// Some builds of `ldb` print this among the records.
const CHATTER: &str = "Created bg thread 0x";

pub(super) struct Parser {
    spelling: Spelling,
    /// Whether lines end in CR LF, once one has ended.
    crlf: Option<bool>,
    first: bool,
}

impl Parser {
    pub(super) fn new(spelling: Spelling) -> Self {
        Self { spelling, crlf: None, first: true }
    }

    pub(super) fn read(
        &mut self,
        text: &mut Text<impl Read>,
        limits: Limits,
    ) -> Result<Option<(u64, Record)>, ReadError> {
        let limit = 2 * (limits.key_bytes + limits.value_bytes) + 64;
        while let Some(line) = text.read_line(b"\n", limit)? {
            let record = self.parse(&line).map_err(|cause| ReadError::new(line.number, cause))?;
            if let Some(record) = record {
                return Ok(Some((line.number, record)));
            }
        }
        Ok(None)
    }

    fn parse(&mut self, line: &Line) -> Result<Option<Record>, String> {
        if line.bytes.trim_ascii().is_empty() {
            return Ok(None);
        }
        let bytes = self.without_return(line)?;
        let Some((key, value)) = split(bytes) else {
            if [TRAILER, CHATTER].iter().any(|known| bytes.starts_with(known.as_bytes())) {
                return Ok(None);
            }
            return Err("it is not `KEY ==> VALUE`: \
                        if records hold line breaks or NUL bytes, dump and import them with --hex"
                .into());
        };
        let first = std::mem::take(&mut self.first);
        let (key, value) = match self.spelling {
            Spelling::Plain if first && looks_hex(key) && looks_hex(value) => {
                return Err("this looks like the output of `ldb dump --hex`: add --hex".into());
            }
            Spelling::Plain => (key.to_vec(), value.to_vec()),
            Spelling::Hex => (
                from_hex(key.trim_ascii()).map_err(|cause| format!("the key {cause}"))?,
                from_hex(value.trim_ascii()).map_err(|cause| format!("the value {cause}"))?,
            ),
        };
        Ok(Some(Record { key, value: Some(value) }))
    }

    /// A carriage return belongs to the line's end only if every line has one.
    fn without_return<'a>(&mut self, line: &'a Line) -> Result<&'a [u8], &'static str> {
        let stripped = line.bytes.strip_suffix(b"\r");
        let bytes = stripped.unwrap_or(&line.bytes);
        if self.spelling == Spelling::Hex {
            return Ok(bytes);
        }
        if bytes.contains(&b'\r') {
            return Err("it holds a carriage return, which may be a line end or data: \
                        convert the line ends to LF, or dump and import with --hex");
        }
        let crlf = stripped.is_some();
        if (line.ended || crlf) && *self.crlf.get_or_insert(crlf) != crlf {
            return Err("some lines end in CR LF and others in LF, so a value may end in CR: \
                        convert the line ends to LF, or dump and import with --hex");
        }
        Ok(bytes)
    }
}

/// Splits at the first arrow, as `ldb load` does. Editors trim the space before an empty value.
fn split(line: &[u8]) -> Option<(&[u8], &[u8])> {
    match line.windows(ARROW.len()).position(|window| window == ARROW) {
        Some(at) => Some((&line[..at], &line[at + ARROW.len()..])),
        None => Some((line.strip_suffix(ARROW.trim_ascii_end())?, &[])),
    }
}

fn looks_hex(text: &[u8]) -> bool {
    text.starts_with(b"0x") && from_hex(text).is_ok()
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
    } else if looks_hex(key) && looks_hex(value) {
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
