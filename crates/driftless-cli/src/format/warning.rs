//! What a file without quotes may hold by accident. It is imported as it stands, since it may
//! also be meant, but not in silence: it would never match the same text typed cleanly.

use std::collections::BTreeMap;

use super::{Record, is_prefixed_hex};

/// A reason to think that a file does not hold what its writer meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Warning {
    Spaces,
    Bytes,
    HexAsText,
    BareHexAsText,
    HalfHex,
    MixedLineEnds,
    BlankLine,
    NoTrailer,
    NoLineEnd,
}

impl Warning {
    fn words(self) -> &'static str {
        match self {
            Self::Spaces => "a key or value begins or ends with white space, which was kept",
            Self::Bytes => "a key or value is not UTF-8, and its bytes were kept",
            Self::HexAsText => {
                "a key or value looks like hexadecimal, and was kept as text: \
                 to have it decoded, give --hex to both the dump and the import"
            }
            Self::BareHexAsText => {
                "every key looks like hexadecimal, and was kept as text: --hex decodes them"
            }
            Self::HalfHex => {
                "only one of key and value begins with 0x, and both were decoded: \
                 dump with --hex, not with --key_hex or --value_hex"
            }
            Self::MixedLineEnds => {
                "it ends in another way than the first line, and no carriage return was kept: \
                 if values end in one, dump and import with --hex"
            }
            Self::BlankLine => {
                "the dump has a blank line, which was left out: \
                 if values end in a line break, dump and import with --hex"
            }
            Self::NoTrailer => {
                "the file does not end in `Keys in range: N`, as a whole `ldb dump` does: \
                 was it cut short?"
            }
            Self::NoLineEnd => "the last record has no line end: was it cut short?",
        }
    }
}

/// For each warning, the first line with it and how many have it.
#[derive(Default)]
pub(super) struct Warnings(BTreeMap<Warning, (u64, u64)>);

impl Warnings {
    pub(super) fn note(&mut self, line: u64, warning: Warning) {
        self.0.entry(warning).or_insert((line, 0)).1 += 1;
    }

    /// Notes what is odd about a record that was taken as text.
    pub(super) fn inspect(&mut self, line: u64, record: &Record) {
        let parts = [&record.key[..], record.value.as_deref().unwrap_or_default()];
        let checks = [
            (Warning::Spaces, parts.iter().any(|part| part.trim_ascii().len() < part.len())),
            (Warning::Bytes, parts.iter().any(|part| str::from_utf8(part).is_err())),
            (Warning::HexAsText, parts.into_iter().any(is_prefixed_hex)),
        ];
        for (warning, applies) in checks {
            if applies {
                self.note(line, warning);
            }
        }
    }

    pub(super) fn sentences(&self) -> Vec<String> {
        let sentence = |(warning, &(first, lines)): (&Warning, &(u64, u64))| match lines - 1 {
            0 => format!("line {first}: {}", warning.words()),
            more => format!("line {first}, and {more} more: {}", warning.words()),
        };
        self.0.iter().map(sentence).collect()
    }
}
