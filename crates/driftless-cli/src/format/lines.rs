//! The `lines` format: each line is a key, with an empty value.
//!
//! Keys are kept exactly, spaces included. Bytes that are not UTF-8 are refused, since they are
//! most likely text in some code page, which would never match the same text on another replica.

use std::io::{self, Read, Write};

use super::text::{MARK, Text};
use super::warning::{Warning, Warnings};
use super::{Limits, ReadError, Record, Spelling, from_hex};

/// Shorter keys, such as years and country codes, look like hexadecimal too easily.
const MIN_SUSPECT_HEX_DIGITS: usize = 6;

pub(super) struct Parser {
    spelling: Spelling,
    first_line: Option<u64>,
    likeness: HexLikeness,
}

/// How much the keys so far look like the output of `export --hex`, which has no `0x`.
#[derive(Default)]
struct HexLikeness {
    has_other_keys: bool,
    has_long_key: bool,
    has_letter: bool,
    has_binary: bool,
}

impl HexLikeness {
    fn observe(&mut self, key: &[u8]) {
        if self.has_other_keys {
            return;
        }
        let Ok(bytes) = hex::decode(key) else {
            self.has_other_keys = true;
            return;
        };
        self.has_long_key |= key.len() >= MIN_SUSPECT_HEX_DIGITS;
        self.has_letter |= key.iter().any(u8::is_ascii_alphabetic);
        self.has_binary |= bytes.iter().any(|byte| !matches!(byte, b' '..=b'~'));
    }

    /// Decimal numbers are hexadecimal too, so they count only if all of them spell text.
    fn is_strong(&self) -> bool {
        !self.has_other_keys && self.has_long_key && (self.has_letter || !self.has_binary)
    }
}

impl Parser {
    pub(super) fn new(spelling: Spelling) -> Self {
        Self { spelling, first_line: None, likeness: HexLikeness::default() }
    }

    pub(super) fn read(
        &mut self,
        text: &mut Text<impl Read>,
        limits: Limits,
        warnings: &mut Warnings,
    ) -> Result<Option<(u64, Record)>, ReadError> {
        while let Some(line) = text.read_line(2 * limits.key_bytes + 64)? {
            // Joining two saved files leaves a byte-order mark in the middle.
            let bytes = line.bytes.strip_prefix(MARK).unwrap_or(&line.bytes);
            if bytes.trim_ascii().is_empty() {
                continue;
            }
            let key =
                parse(bytes, self.spelling).map_err(|cause| ReadError::new(line.number, cause))?;
            if line.end.is_none() {
                warnings.note(line.number, Warning::NoLineEnd);
            }
            if self.spelling == Spelling::Plain {
                self.likeness.observe(&key);
            }
            self.first_line.get_or_insert(line.number);
            return Ok(Some((line.number, Record { key, value: Some(Vec::new()) })));
        }
        if let Some(line) = self.first_line.filter(|_| self.likeness.is_strong()) {
            warnings.note(line, Warning::BareHexAsText);
        }
        Ok(None)
    }
}

fn parse(line: &[u8], spelling: Spelling) -> Result<Vec<u8>, String> {
    match spelling {
        Spelling::Hex => from_hex(line.trim_ascii()).map_err(|cause| format!("the key {cause}")),
        Spelling::Plain if line.contains(&0) => {
            Err("it holds a NUL byte, as UTF-16 without a byte-order mark does: \
                 save the file as UTF-8, or give binary keys with --hex"
                .into())
        }
        Spelling::Plain if str::from_utf8(line).is_err() => {
            Err("it is not UTF-8: save the file as UTF-8, or give binary keys with --hex".into())
        }
        Spelling::Plain => Ok(line.to_vec()),
    }
}

pub(super) fn obstacle(key: &[u8], value: &[u8], spelling: Spelling) -> Option<&'static str> {
    if !value.is_empty() {
        Some("it has a value, and this format holds only keys")
    } else if spelling == Spelling::Hex {
        None
    } else if key.trim_ascii().is_empty() {
        Some("it is blank")
    } else if key.contains(&b'\n') || key.contains(&b'\r') {
        Some("it holds a line break")
    } else if key.starts_with(MARK) || parse(key, spelling).is_err() {
        Some("it is not plain text")
    } else {
        None
    }
}

pub(super) fn write(out: &mut dyn Write, key: &[u8], spelling: Spelling) -> io::Result<()> {
    match spelling {
        Spelling::Plain => out.write_all(key)?,
        // A blank line would be skipped.
        Spelling::Hex if key.is_empty() => out.write_all(b"0x")?,
        Spelling::Hex => out.write_all(hex::encode(key).as_bytes())?,
    }
    out.write_all(b"\n")
}
