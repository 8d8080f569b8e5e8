//! Reads the OPTIONS file, in which RocksDB notes how a database was last opened.
//!
//! RocksDB's own loader passes over what it cannot restore without a word, so the text is the
//! only place to learn of a custom comparator, merge operator or compaction filter.

use std::collections::HashMap;
use std::path::Path;
use std::{fs, io};

use crate::Error;

pub(crate) const FILE_PREFIX: &str = "OPTIONS-";
const BYTE_ORDER: &str = "leveldb.BytewiseComparator";
/// The merge operators that RocksDB restores by name. `ldb` gives every database the first.
const BUILT_IN_MERGES: [&str; 6] = [
    "StringAppendOperator",
    "StringAppendTESTOperator",
    "UInt64AddOperator",
    "MaxOperator",
    "PutOperator",
    "BytesXOR",
];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    Read,
    Write,
}

/// A heading such as `[CFOptions "users"]`, and the settings under it.
#[derive(Clone)]
pub(crate) struct Section {
    pub(crate) title: String,
    pub(crate) settings: Vec<(String, String)>,
}

impl Section {
    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        self.settings.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }
}

#[derive(Default)]
pub(crate) struct OptionsFile {
    /// The number in the file's name.
    pub(crate) number: u64,
    pub(crate) text: String,
    /// The sections on the database as a whole.
    pub(crate) general: Vec<Section>,
    /// For each column family, its own section and then its table format's.
    pub(crate) by_family: HashMap<String, Vec<Section>>,
}

impl OptionsFile {
    /// The newest file of a database, if it has any.
    pub(crate) fn latest(directory: &Path) -> Result<Option<Self>, Error> {
        let read = || -> io::Result<_> {
            let mut newest = None;
            for entry in fs::read_dir(directory)? {
                let name = entry?.file_name();
                let number = name
                    .to_str()
                    .and_then(|name| name.strip_prefix(FILE_PREFIX)?.parse::<u64>().ok());
                newest = newest.max(number.map(|number| (number, name)));
            }
            let Some((number, name)) = newest else { return Ok(None) };
            Ok(Some(Self { number, ..Self::read(&directory.join(name))? }))
        };
        read().map_err(Error::io(directory))
    }

    pub(crate) fn read(path: &Path) -> io::Result<Self> {
        let text = String::from_utf8_lossy(&fs::read(path)?).into_owned();
        let mut file = Self::default();
        let mut section: Option<&mut Section> = None;
        for line in text.lines().map(str::trim).filter(|line| !line.starts_with('#')) {
            if let Some(heading) = line.strip_prefix('[').and_then(|line| line.strip_suffix(']')) {
                let (title, sections) = match heading.split_once(" \"") {
                    Some((title, name)) => {
                        let name = unescape(name.strip_suffix('"').unwrap_or(name));
                        (title, file.by_family.entry(name).or_default())
                    }
                    None => (heading, &mut file.general),
                };
                sections.push(Section { title: title.into(), settings: Vec::new() });
                section = sections.last_mut();
            } else if let (Some(section), Some((key, value))) = (&mut section, line.split_once('='))
            {
                section.settings.push((key.trim().into(), value.trim().into()));
            }
        }
        Ok(Self { text, ..file })
    }

    pub(crate) fn families(&self) -> impl Iterator<Item = &str> {
        self.by_family.keys().map(String::as_str)
    }

    pub(crate) fn db_option(&self, key: &str) -> Option<&str> {
        self.general.iter().find_map(|section| section.get(key))
    }

    pub(crate) fn family_option(&self, family: &str, key: &str) -> Option<&str> {
        self.by_family.get(family)?.first()?.get(key)
    }

    pub(crate) fn table_option(&self, family: &str, key: &str) -> Option<&str> {
        self.by_family.get(family)?.get(1)?.get(key)
    }

    /// The name of a plug-in, which is written either bare or as `{id=NAME;...}`.
    fn plug_in(&self, family: &str, key: &str) -> Option<&str> {
        let value = self.family_option(family, key)?;
        let id = value.split(['{', ';', '}']).find_map(|part| part.strip_prefix("id="));
        Some(id.unwrap_or(value)).filter(|name| !["", "nullptr"].contains(name))
    }

    pub(crate) fn in_byte_order(&self, family: &str) -> bool {
        self.plug_in(family, "comparator").is_none_or(|name| name == BYTE_ORDER)
    }

    /// Refuses a column family that would be misread or damaged without its owner's code, or
    /// whose rows vanish by themselves.
    pub(crate) fn check_safe(
        &self,
        path: &Path,
        family: &str,
        access: Access,
    ) -> Result<(), Error> {
        let plug_in = |key| self.plug_in(family, key);
        let filter = plug_in("compaction_filter").or(plug_in("compaction_filter_factory"));
        let merge = plug_in("merge_operator").filter(|name| !BUILT_IN_MERGES.contains(name));
        let is_fifo =
            self.family_option(family, "compaction_style") == Some("kCompactionStyleFIFO");
        let feature = if filter.is_some_and(|name| name.starts_with("TtlCompactionFilter")) {
            "a TTL".into()
        } else if let Some(name) = plug_in("comparator").filter(|name| *name != BYTE_ORDER) {
            format!("the custom comparator {name:?}")
        } else if let Some(name) = merge {
            format!("the merge operator {name:?}")
        } else if let (Some(name), Access::Write) = (filter, access) {
            format!("the compaction filter {name:?}")
        } else if is_fifo && access == Access::Write {
            "FIFO compaction, which expires rows".into()
        } else {
            return Ok(());
        };
        Err(Error::NeedsOwner { path: path.into(), column_family: family.into(), feature })
    }
}

/// A column family's name as a heading has it.
pub(crate) fn escape(name: &str) -> String {
    let escaped = name.replace('\\', "\\\\").replace('#', "\\#").replace(':', "\\:");
    escaped.replace('\r', "\\r").replace('\n', "\\n")
}

fn unescape(text: &str) -> String {
    let mut chars = text.chars();
    let next = || match chars.next()? {
        '\\' => chars.next().map(|escaped| match escaped {
            'r' => '\r',
            'n' => '\n',
            other => other,
        }),
        plain => Some(plain),
    };
    std::iter::from_fn(next).collect()
}
