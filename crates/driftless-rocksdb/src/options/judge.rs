//! Holds an OPTIONS file against the table of options.

use std::path::Path;

use super::merge::Operator;
use super::table::{Access, Bearing, Level, bearing};
use crate::disk::options_file::{OptionsFile, Section, plug_ins};
use crate::error::Error;

/// Wrappers of RocksDB that put more into each value, known by the filter that they install.
const WRAPPERS: [(&str, &str); 2] =
    [("TtlCompactionFilter", "a TTL"), ("BlobIndexCompactionFilter", "the stacked BlobDB")];

/// Refuses an option of the whole database that is unknown, or bars this access.
pub(crate) fn check_database(path: &Path, file: &OptionsFile, access: Access) -> Result<(), Error> {
    match file.general.iter().find_map(|section| barring(section, access)) {
        Some(feature) => Err(Error::Unsupported { path: path.into(), feature }),
        None => check_known(path, &file.general),
    }
}

/// Refuses a column family that would be misread or damaged without its owner's code, whose rows
/// vanish by themselves, or that has an unknown option.
pub(crate) fn check_family(
    path: &Path,
    file: &OptionsFile,
    family: &str,
    access: Access,
) -> Result<(), Error> {
    let sections = file.by_family.get(family).map_or(&[][..], Vec::as_slice);
    let wrapper = || {
        let filter = plug_ins(file.family_option(family, "compaction_filter_factory")?)
            .chain(plug_ins(file.family_option(family, "compaction_filter")?))
            .next()?;
        WRAPPERS.iter().find(|(start, _)| filter.starts_with(start)).map(|(_, what)| (*what).into())
    };
    let merge = || match Operator::of(file, family)? {
        Operator::Custom(name) => Some(format!("the merge operator {name:?}")),
        _ => None,
    };
    let limited = || sections.iter().find_map(|section| barring(section, access));
    match wrapper().or_else(merge).or_else(limited) {
        Some(feature) => Err(Error::needs_owner(path, family, feature)),
        None => check_known(path, sections),
    }
}

/// What a section uses that bars this access, if anything.
fn barring(section: &Section, access: Access) -> Option<String> {
    let level = Level::of_section(&section.title)?;
    section.settings.iter().find_map(|(name, value)| match bearing(level, name)? {
        Bearing::Limited(limit) if access >= limit.bars => {
            let harmful = plug_ins(value).find(|value| !limit.harmless.contains(value))?;
            Some(limit.feature.replace("{}", &format!("{harmful:?}")))
        }
        _ => None,
    })
}

fn check_known(path: &Path, sections: &[Section]) -> Result<(), Error> {
    let unknown = sections.iter().find_map(|section| {
        let Some(level) = Level::of_section(&section.title) else { return Some(&section.title) };
        section.settings.iter().map(|(name, _)| name).find(|name| bearing(level, name).is_none())
    });
    unknown.map_or(Ok(()), |option| {
        Err(Error::UnknownOption { path: path.into(), option: option.clone() })
    })
}
