//! The OPTIONS file, in which RocksDB notes how a database was last opened for writing.
//!
//! RocksDB's own loader passes over what it cannot restore without a word, and trims or cuts some
//! values. So the text is the only place to learn what the owner really uses.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::path::Path;
use std::{fs, io};

use driftless::backend::DEFAULT_SPACE;

use super::bytes::{malformed, unsupported};
use super::manifest::Levels;
use super::names::{FileNumber, Kind};

/// A heading such as `[CFOptions "users"]`, and the settings under it as they are written.
#[derive(Clone, Debug)]
pub(crate) struct Section {
    pub title: String,
    pub settings: Vec<(String, String)>,
}

impl Section {
    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        self.settings.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct OptionsFile {
    /// The number in the file's name.
    pub number: FileNumber,
    /// The sections on the database as a whole.
    pub general: Vec<Section>,
    /// For each column family, its own section and then its table format's.
    pub by_family: BTreeMap<String, Vec<Section>>,
}

impl OptionsFile {
    /// The newest file of a database, if it has any.
    pub(crate) fn latest(directory: &Path) -> io::Result<Option<Self>> {
        let newest = Kind::Options.list(directory)?.pop();
        newest.map(|number| Self::numbered(directory, number)).transpose()
    }

    pub(crate) fn numbered(directory: &Path, number: FileNumber) -> io::Result<Self> {
        Ok(Self { number, ..Self::read(&Kind::Options.path(directory, number))? })
    }

    pub(crate) fn read(path: &Path) -> io::Result<Self> {
        Self::parse(&read_text(path)?)
    }

    pub(crate) fn parse(text: &str) -> io::Result<Self> {
        let mut file = Self::default();
        let mut section: Option<&mut Section> = None;
        let lines = text.trim_start_matches('\u{feff}').lines().map(without_comment);
        for line in lines.map(str::trim_ascii).filter(|line| !line.is_empty()) {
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
                section.settings.push((key.trim_ascii().into(), value.trim_ascii().into()));
            } else {
                return Err(malformed(format!("the line {line:?} is no setting")));
            }
        }
        if !file.by_family.contains_key(DEFAULT_SPACE) {
            return Err(malformed("it has no section for the default column family"));
        }
        Ok(file)
    }

    /// Whether the log may hold the two phases of transactions.
    pub(crate) fn has_transactions(&self) -> bool {
        self.is_on("allow_2pc")
    }

    /// Whether the owner overwrites old logs with new ones.
    pub(crate) fn recycles_logs(&self) -> bool {
        self.db_option("recycle_log_file_num").is_some_and(|count| count != "0")
    }

    /// Whether an option of the whole database is `true`.
    pub(crate) fn is_on(&self, key: &str) -> bool {
        self.db_option(key) == Some("true")
    }

    /// The first two numbers of the release of RocksDB that wrote it.
    pub(crate) fn release(&self) -> Option<(u32, u32)> {
        let mut numbers = self.db_option("rocksdb_version")?.split('.').map(str::parse);
        numbers.next()?.ok().zip(numbers.next()?.ok())
    }

    pub(crate) fn levels(&self, family: &str) -> Levels {
        let written = self.family_option(family, "num_levels").and_then(|text| text.parse().ok());
        written.map_or(Levels::USUAL, Levels)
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
}

impl Display for OptionsFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut write = |section: &Section, argument: &str| {
            writeln!(f, "[{}{argument}]", section.title)?;
            section.settings.iter().try_for_each(|(key, value)| writeln!(f, "  {key}={value}"))?;
            writeln!(f)
        };
        self.general.iter().try_for_each(|section| write(section, ""))?;
        // RocksDB insists that the default column family comes first.
        let mut families: Vec<_> = self.by_family.iter().collect();
        families.sort_by_key(|&(name, _)| name != DEFAULT_SPACE);
        families.into_iter().try_for_each(|(name, sections)| {
            let argument = format!(" \"{}\"", escape(name));
            sections.iter().try_for_each(|section| write(section, &argument))
        })
    }
}

/// The names in a value: itself, each `{id=NAME;...}`, or the items of a list. There are none in
/// an empty value, or in `nullptr`.
pub(crate) fn plug_ins(value: &str) -> impl Iterator<Item = &str> {
    let has_ids = value.contains("id=");
    let is_list = value.starts_with('{');
    let parts = value
        .split(move |at| is_list && (matches!(at, '{' | ';' | '}') || (at == ':' && !has_ids)));
    let names = parts.filter_map(move |part| {
        part.strip_prefix("id=").or((!has_ids || !is_list).then_some(part))
    });
    names.filter(|name| !["", "nullptr"].contains(name))
}

pub(crate) fn read_text(path: &Path) -> io::Result<String> {
    String::from_utf8(fs::read(path)?)
        .map_err(|_| unsupported("an option or a name that is not UTF-8"))
}

fn without_comment(line: &str) -> &str {
    let start = line.match_indices('#').find(|&(at, _)| !line[..at].ends_with('\\'));
    start.map_or(line, |(at, _)| &line[..at])
}

fn escape(name: &str) -> String {
    let escaped = name.replace('\\', "\\\\").replace('#', "\\#").replace(':', "\\:");
    escaped.replace('\r', "\\r").replace('\n', "\\n")
}

/// The text that a name or a value stands for.
pub(crate) fn unescape(text: &str) -> String {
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
