//! Checks the tables and blob files that the manifest names.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::Path;

use crate::disk::manifest::{Family, Manifest};
use crate::disk::names::Kind;
use crate::disk::options_file::OptionsFile;
use crate::disk::table::Table;
use crate::error::Error;

pub(super) fn check_present(path: &Path, family: &Family) -> Result<(), Error> {
    for (&number, table) in &family.tables {
        let name = Kind::Table.name(number);
        if table.is_elsewhere {
            let feature = format!("db_paths or cf_paths, which put {name} in another directory");
            return Err(Error::needs_owner(path, &family.name, feature));
        }
        let fault = match Kind::Table.path(path, number).metadata() {
            Ok(file) if file.len() == table.bytes => continue,
            Ok(file) => format!("it has {} bytes, and should have {}", file.len(), table.bytes),
            // The options do not record these two.
            Err(error) if error.kind() == ErrorKind::NotFound => {
                "it is missing, or db_paths or cf_paths put it in another directory".into()
            }
            Err(error) => return Err(Error::reading(path, &name)(error)),
        };
        return Err(Error::damaged(path, name, fault));
    }
    for (&number, blob) in &family.blobs {
        let name = Kind::Blob.name(number);
        if path.join(&name).metadata().map_err(Error::reading(path, &name))?.len() < blob.bytes {
            return Err(Error::damaged(path, name, "it is cut short"));
        }
    }
    Ok(())
}

/// Refuses a manifest that has lost its last edits, which RocksDB would take for an older state.
///
/// A table that is newer than the manifest may only be unfinished. But then the log that was in
/// use at the last edit is still there, since RocksDB deletes a log only after a later edit.
pub(super) fn check_none_forgotten(
    path: &Path,
    log_dir: &Path,
    file: &OptionsFile,
    manifest: &Manifest,
) -> Result<(), Error> {
    let oldest_log = Kind::Log.list(log_dir).map_err(Error::io(log_dir))?.first().copied();
    let mut tables = Kind::Table.list(path).map_err(Error::io(path))?.into_iter();
    // Otherwise an opening starts its log after the last edit, and only before any table.
    let edits_follow_logs = file.release() >= Some((7, 4))
        && !file.is_on("optimize_manifest_for_recovery")
        && !file.is_on("reuse_manifest_on_open");
    let is_late =
        |log, table| if edits_follow_logs { log >= manifest.next_file } else { log > table };
    match tables.find(|&table| table >= manifest.next_file) {
        Some(table) if oldest_log.is_some_and(|log| is_late(log, table)) => {
            let fault = format!("it ends before it names {}", Kind::Table.name(table));
            Err(Error::damaged(path, Kind::Manifest.name(manifest.number), fault))
        }
        _ => Ok(()),
    }
}

/// The operators for which the tables hold operands. Fails on a table of an unknown format.
pub(super) fn merge_operators(path: &Path, family: &Family) -> Result<BTreeSet<String>, Error> {
    let operator_of = |&number| {
        let table = Table::open(&Kind::Table.path(path, number));
        let name = table.and_then(|table| table.merge_operator());
        name.map_err(Error::reading(path, &Kind::Table.name(number))).transpose()
    };
    family.tables.keys().filter_map(operator_of).collect()
}
