//! The merge operator that an OPTIONS file names, and whether it can be had without its owner.

use rocksdb::{MergeOperands, Options};

use crate::compat;
use crate::disk::options_file::{OptionsFile, plug_ins, unescape};

const MAX: &str = "MaxOperator";
/// RocksDB makes these from their names alone.
const WITHOUT_SETTINGS: [&str; 4] = ["UInt64AddOperator", MAX, "PutOperator", "BytesXOR"];
/// These join values with a delimiter. `ldb` gives every database the first.
const APPENDING: [&str; 2] = ["StringAppendOperator", "StringAppendTESTOperator"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    BuiltIn(&'static str),
    /// The file has no delimiter if that is empty, and also if an old release wrote it.
    Append {
        name: &'static str,
        delimiter: Option<String>,
    },
    Custom(String),
}

impl Operator {
    pub(crate) fn of(file: &OptionsFile, family: &str) -> Option<Self> {
        Self::parse(file.family_option(family, "merge_operator")?)
    }

    fn parse(value: &str) -> Option<Self> {
        let name = plug_ins(value).next()?;
        let among = |names: &[&'static str]| names.iter().copied().find(|&known| known == name);
        Some(match (among(&WITHOUT_SETTINGS), among(&APPENDING)) {
            (Some(name), _) => Self::BuiltIn(name),
            (_, Some(name)) => Self::Append { name, delimiter: delimiter(value, name) },
            _ => Self::Custom(name.into()),
        })
    }

    pub(crate) fn name(&self) -> &str {
        match self {
            Self::BuiltIn(name) | Self::Append { name, .. } => name,
            Self::Custom(name) => name,
        }
    }

    /// Whether [`install`](Self::install) gives one that merges as the owner's does.
    pub(crate) fn is_exact(&self) -> bool {
        matches!(self, Self::BuiltIn(_) | Self::Append { delimiter: Some(_), .. })
    }

    /// One that is not exact is left out, so that RocksDB fails on an operand and never guesses.
    pub(crate) fn install(self, mut options: Options) -> Result<Options, rocksdb::Error> {
        match self {
            // RocksDB's own lends its result. If that is a blob, a scan frees it and then reads it.
            Self::BuiltIn(MAX) => {
                let greatest = |_: &[u8], old: Option<&[u8]>, operands: &MergeOperands| {
                    old.into_iter().chain(operands).max().map(Vec::from)
                };
                options.set_merge_operator_associative(MAX, greatest);
            }
            Self::BuiltIn(name) => {
                let text = format!("merge_operator={name}");
                return compat::with_text(&mut options, &text).unwrap_or(Ok(options));
            }
            // RocksDB's own parser would trim a space from the delimiter, and stop at a semicolon.
            Self::Append { name, delimiter: Some(delimiter) } => {
                let join = move |_: &[u8], old: Option<&[u8]>, operands: &MergeOperands| {
                    let parts: Vec<_> = old.into_iter().chain(operands).collect();
                    Some(parts.join(delimiter.as_bytes()))
                };
                options.set_merge_operator_associative(name, join);
            }
            _ => {}
        }
        Ok(options)
    }
}

/// The delimiter in `{id=NAME;delimiter=TEXT;}`, whose two settings may come in either order.
fn delimiter(value: &str, name: &str) -> Option<String> {
    let (inside, id) = (value.strip_prefix('{')?.strip_suffix('}')?, format!("id={name};"));
    let setting = inside.strip_prefix(&id).or(inside.strip_suffix(&id))?;
    let text = setting.strip_prefix("delimiter=")?.strip_suffix(';')?;
    // Braces may be the delimiter's own, or may only enclose it.
    (!text.contains(['{', '}'])).then(|| unescape(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_delimiter_is_read_as_it_was_written_or_not_at_all() {
        for (value, delimiter) in [
            ("{id=StringAppendOperator;delimiter=\\:;}", Some(":")),
            ("{id=StringAppendOperator;delimiter= ;}", Some(" ")),
            ("{delimiter=;;id=StringAppendOperator;}", Some(";")),
            ("{id=StringAppendOperator;delimiter={ };}", None),
            ("StringAppendOperator", None),
        ] {
            let (name, delimiter) = (APPENDING[0], delimiter.map(String::from));
            assert_eq!(Operator::parse(value), Some(Operator::Append { name, delimiter }));
        }
    }
}
