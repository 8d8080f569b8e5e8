//! The `jsonl` format: one object a record.
//!
//! Objects may also span lines or sit in an array, as `jq` and editors leave them. Each is parsed
//! alone, so an array streams too.

use std::borrow::Cow;
use std::io::{self, Read, Write};

use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

use super::text::{MARK, Text, invalid};
use super::{Limits, ReadError, Record, Spelling, from_hex, json};

/// Where the parser stands between records.
#[derive(Clone, Copy, Default)]
pub(super) enum Parser {
    #[default]
    TopLevel,
    BeforeItem,
    AfterItem,
}

impl Parser {
    pub(super) fn read(
        &mut self,
        text: &mut Text<impl Read>,
        spelling: Spelling,
        limits: Limits,
    ) -> Result<Option<(u64, Record)>, ReadError> {
        if !self.find_object(text).map_err(|error| ReadError::new(text.line(), error))? {
            return Ok(None);
        }
        let line = text.line();
        let source = Capped { text, left: limits.record_text() };
        Row::deserialize(&mut serde_json::Deserializer::from_reader(source))
            .map_err(|error| explain(&error))
            .and_then(|row| row.into_record(spelling))
            .map(|record| Some((line, record)))
            .map_err(|cause| ReadError::new(line, cause))
    }

    /// Moves to the next opening brace, if the file has one.
    fn find_object(&mut self, text: &mut Text<impl Read>) -> io::Result<bool> {
        loop {
            *self = match (*self, text.peek()?) {
                (_, Some(b' ' | b'\t' | b'\r' | b'\n')) => *self,
                (Self::TopLevel, None) => return Ok(false),
                (Self::TopLevel, Some(b'{')) => return Ok(true),
                (Self::BeforeItem, Some(b'{')) => {
                    *self = Self::AfterItem;
                    return Ok(true);
                }
                (Self::TopLevel, Some(b'[')) | (Self::AfterItem, Some(b',')) => Self::BeforeItem,
                (Self::BeforeItem | Self::AfterItem, Some(b']')) => Self::TopLevel,
                // Joining two saved files leaves a byte-order mark in the middle.
                (Self::TopLevel, Some(byte)) if byte == MARK[0] => {
                    for &expected in MARK {
                        if text.take()? != Some(expected) {
                            return Err(not_a_record(byte));
                        }
                    }
                    continue;
                }
                (_, None) => {
                    return Err(invalid("the file ends inside an array: was it cut short?"));
                }
                (Self::AfterItem, Some(_)) => {
                    return Err(invalid("expected `,` or `]` after a record"));
                }
                (_, Some(byte)) => return Err(not_a_record(byte)),
            };
            text.take()?;
        }
    }
}

fn not_a_record(found: u8) -> io::Error {
    let advice = match found {
        0 => "if the file is in UTF-16 without a byte-order mark, save it as UTF-8",
        b',' => "remove the comma, or put all records in [ ]",
        b'/' | b'#' | b'`' => "remove comments and code fences",
        _ => "for other files, give --format lines or --format ldb",
    };
    let found = found.escape_ascii();
    invalid(format!(
        r#"expected a record such as {{"key":"k","value":"v"}}, not `{found}`: {advice}"#
    ))
}

/// serde_json's message, without its position, which counts from the start of the record.
fn explain(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let position = format!(" at line {} column {}", error.line(), error.column());
    let cause = message.strip_suffix(&position).unwrap_or(&message);
    if cause == "invalid unicode code point" {
        "it is not UTF-8: save the file as UTF-8, or give bytes as key_hex and value_hex".into()
    } else if cause == "expected value" {
        "the record is not valid JSON: put text, NaN and Infinity in double quotes".into()
    } else if cause.ends_with("expected a string") {
        "expected a string: put key, key_hex and value_hex in double quotes".into()
    } else if error.is_eof() {
        "the file ends inside this record: was it cut short?".into()
    } else {
        // A message may quote the input, at any length.
        let cause: String = cause.chars().take(200).collect();
        if error.is_syntax() { format!("the record is not valid JSON: {cause}") } else { cause }
    }
}

/// Hands serde_json one byte at a time, so that it takes none past the closing brace.
struct Capped<'a, R> {
    text: &'a mut Text<R>,
    left: usize,
}

impl<R: Read> Read for Capped<'_, R> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(slot) = buffer.first_mut() else { return Ok(0) };
        let too_long = || invalid("the record is longer than any key and value within the limits");
        self.left = self.left.checked_sub(1).ok_or_else(too_long)?;
        Ok(self.text.take()?.map_or(0, |byte| {
            *slot = byte;
            1
        }))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Row {
    key: Option<String>,
    key_hex: Option<String>,
    #[serde(default, deserialize_with = "even_if_null")]
    value: Option<Box<RawValue>>,
    value_hex: Option<String>,
    #[serde(default)]
    deleted: bool,
}

fn even_if_null<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Box<RawValue>>, D::Error> {
    Box::deserialize(from).map(Some)
}

impl Row {
    fn into_record(self, spelling: Spelling) -> Result<Record, String> {
        let unhex = |field, text: String| {
            from_hex(text.as_bytes()).map_err(|cause| format!("{field} {cause}"))
        };
        let spelled = |field, text: Vec<u8>| match spelling {
            Spelling::Plain => Ok(text),
            Spelling::Hex => from_hex(&text)
                .map_err(|cause| format!("{field} {cause}, or leave out --hex if it is text")),
        };
        let key = match (self.key, self.key_hex) {
            (Some(key), None) => spelled("key", key.into_bytes())?,
            (None, Some(digits)) => unhex("key_hex", digits)?,
            _ => return Err("a record needs exactly one of key and key_hex".into()),
        };
        let value = match (self.value, self.value_hex, self.deleted) {
            (Some(json), None, false) => Some(spelled("value", value_of(json.get())?)?),
            (None, Some(digits), false) => Some(unhex("value_hex", digits)?),
            (None, None, true) => None,
            _ => {
                return Err(
                    r#"a record needs exactly one of value, value_hex and "deleted":true"#.into()
                );
            }
        };
        Ok(Record { key, value })
    }
}

/// A string's content, or any other value's text less its layout. Parsing that text instead would
/// round numbers and reorder fields.
fn value_of(json: &str) -> Result<Vec<u8>, String> {
    if json.starts_with('"') {
        return serde_json::from_str(json).map(String::into_bytes).map_err(|error| explain(&error));
    }
    let (mut in_string, mut escaped) = (false, false);
    let keep = |&byte: &u8| {
        in_string ^= byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        in_string || !byte.is_ascii_whitespace()
    };
    Ok(json.bytes().filter(keep).collect())
}

/// Named bytes, each serialised as `name` if it is text and as `name_hex` if not.
pub(crate) struct Fields<'a>(pub(crate) &'a [(&'a str, &'a [u8])], pub(crate) Spelling);

impl Serialize for Fields<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut map = to.serialize_map(Some(self.0.len()))?;
        for &(name, bytes) in self.0 {
            let (name, text): (Cow<'_, str>, Cow<'_, str>) = match (self.1, str::from_utf8(bytes)) {
                (Spelling::Plain, Ok(text)) => (name.into(), text.into()),
                _ => (format!("{name}_hex").into(), hex::encode(bytes).into()),
            };
            map.serialize_entry(&name, &text)?;
        }
        map.end()
    }
}

pub(super) fn write(
    out: &mut dyn Write,
    key: &[u8],
    value: &[u8],
    spelling: Spelling,
) -> io::Result<()> {
    json::write_line(out, &Fields(&[("key", key), ("value", value)], spelling))
}
