//! The `lines` format: each line is a key, with an empty value.
//!
//! Keys are kept exactly, spaces included. Bytes that are not UTF-8 are refused, since they are
//! most likely text in some code page, which would never match the same text on another replica.

use std::io::{self, Read, Write};

use super::text::{MARK, Text};
use super::{Limits, ReadError, Record, Spelling, from_hex};

pub(super) fn read(
    text: &mut Text<impl Read>,
    spelling: Spelling,
    limits: Limits,
) -> Result<Option<(u64, Record)>, ReadError> {
    while let Some(line) = text.read_line(b"\r\n", 2 * limits.key_bytes + 64)? {
        // Joining two saved files leaves a byte-order mark in the middle.
        let bytes = line.bytes.strip_prefix(MARK).unwrap_or(&line.bytes);
        if bytes.trim_ascii().is_empty() {
            continue;
        }
        let key = parse(bytes, spelling).map_err(|cause| ReadError::new(line.number, cause))?;
        return Ok(Some((line.number, Record { key, value: Some(Vec::new()) })));
    }
    Ok(None)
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
