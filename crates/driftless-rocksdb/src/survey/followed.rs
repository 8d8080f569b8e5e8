//! The survey of a database that is followed, in parts that can be made at different times.
//!
//! Only the column families that are followed have to be readable.

use std::path::{Path, PathBuf};

use super::{Logs, check_meaning, check_options, log_dir, origin, tables};
use crate::disk::manifest::{Family, FamilyId, Manifest};
use crate::disk::options_file::{OptionsFile, plug_ins};
use crate::error::Error;
use crate::options::judge;
use crate::options::table::Access;

const FILTER_OPTIONS: [&str; 2] = ["compaction_filter_factory", "compaction_filter"];
/// The filter of RocksDB's `DBWithTTL`, which ends each value with the time of its writing.
const TTL_FILTER: &str = "TtlCompactionFilter";

/// The owner's options, unless one of the whole database bars reading.
pub(crate) fn options(path: &Path) -> Result<OptionsFile, Error> {
    let file = origin(path)?.ok_or_else(|| Error::NoOptions { path: path.into() })?.file;
    judge::check_database(path, &file, Access::Read).map(|()| file)
}

/// Where the log is, unless the manifest has lost its end. `given` is the user's word on it.
pub(crate) fn log_dir(
    path: &Path,
    file: &OptionsFile,
    manifest: &Manifest,
    given: Option<&Path>,
) -> Result<PathBuf, Error> {
    let found = log_dir::find(path, file, manifest, given)?;
    tables::check_none_forgotten(path, &found, file, manifest).map(|()| found)
}

/// The name of the code that may change or remove a column family's rows when it is compacted.
pub(crate) fn filter<'a>(file: &'a OptionsFile, family: &str) -> Option<&'a str> {
    FILTER_OPTIONS.iter().find_map(|option| plug_ins(file.family_option(family, option)?).next())
}

/// Refuses a column family whose options call for the owner's code.
pub(crate) fn check_family(path: &Path, file: &OptionsFile, family: &Family) -> Result<(), Error> {
    let name = &family.name;
    let mut sections = file.by_family.get(name).cloned().unwrap_or_default();
    // A follower takes values as they are stored, so the time in them does no harm.
    if filter(file, name).is_some_and(|filter| filter.starts_with(TTL_FILTER)) {
        for section in &mut sections {
            section.settings.retain(|(option, _)| !FILTER_OPTIONS.contains(&option.as_str()));
        }
    }
    if file.family_option(name, "inplace_update_support") == Some("true") {
        // A callback that the options do not name may turn each logged value into another.
        return Err(unfollowable(path, name, "inplace_update_support".into()));
    }
    let file = OptionsFile { by_family: [(name.clone(), sections)].into(), ..Default::default() };
    check_options(path, &file, family, Access::Read).map_err(for_follower)
}

/// Refuses a column family whose tables hold operands that its options do not explain.
pub(crate) fn check_operands(
    path: &Path,
    file: &OptionsFile,
    family: (FamilyId, &Family),
) -> Result<(), Error> {
    check_meaning(path, file, family, &Logs::default(), false).map_err(for_follower)
}

/// Fails if a table or a blob file of a column family is missing or cut short.
pub(crate) fn check_present(path: &Path, family: &Family) -> Result<(), Error> {
    tables::check_present(path, family).map_err(for_follower)
}

pub(crate) fn unfollowable(path: &Path, family: &str, feature: String) -> Error {
    Error::Unfollowable { path: path.into(), column_family: family.into(), feature }
}

/// The usual advice is to open the database in its owner's program, which a follower cannot.
fn for_follower(error: Error) -> Error {
    match error {
        Error::NeedsOwner { path, column_family, feature } => {
            Error::Unfollowable { path, column_family, feature }
        }
        other => other,
    }
}
