//! What a file without quotes may hold by accident. It is imported as it stands, since it may
//! also be meant, but not in silence: it would never match the same text typed cleanly.

use std::collections::BTreeMap;

use super::Record;

const SPACES: &str = "a key or value begins or ends with white space, which was kept";
const BYTES: &str = "a key or value is not UTF-8, and its bytes were kept";

/// For each doubt, the first line with it and how many have it.
#[derive(Default)]
pub(super) struct Doubts(BTreeMap<&'static str, (u64, u64)>);

impl Doubts {
    pub(super) fn note(&mut self, line: u64, record: &Record) {
        let parts = [&record.key[..], record.value.as_deref().unwrap_or_default()];
        let has_spaces = parts.iter().any(|part| part.trim_ascii().len() < part.len());
        let has_bytes = parts.iter().any(|part| str::from_utf8(part).is_err());
        for (doubt, applies) in [(SPACES, has_spaces), (BYTES, has_bytes)] {
            if applies {
                self.0.entry(doubt).or_insert((line, 0)).1 += 1;
            }
        }
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let warning = |(doubt, &(first, lines)): (_, &(u64, u64))| match lines - 1 {
            0 => format!("line {first}: {doubt}"),
            more => format!("line {first}, and {more} more: {doubt}"),
        };
        self.0.iter().map(warning).collect()
    }
}
