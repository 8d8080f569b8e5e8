//! Looks for wide-column entities, of which a plain read shows only the column without a name.
//!
//! Nothing but the rows themselves says whether a table has any.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::path::Path;

use super::logs::Logs;
use super::read::ManifestCache;
use crate::disk::names::Kind;
use crate::disk::table::Table;
use crate::error::Error;

/// How often to look again for the rows of tables that a live writer has replaced.
const MAX_PASSES: usize = 64;
const MAX_SHOWN_KEY_BYTES: usize = 64;

/// Reads a column family's tables through. `logs` is what the log held at the opening.
pub(crate) fn check(
    path: &Path,
    name: &str,
    logs: &Logs,
    manifests: &ManifestCache,
) -> Result<(), Error> {
    let (mut checked, mut missing) = (HashSet::new(), None);
    for _ in 0..MAX_PASSES {
        let manifest = manifests.current(path)?;
        let Some((id, family)) = manifest.find(name) else { return Ok(()) };
        let mut entity = logs.of(id).entity;
        missing = None;
        // The newest first, since they are the first to be replaced.
        for &number in family.tables.keys().rev() {
            if entity.is_some() || checked.contains(&number) {
                continue;
            }
            let read = Table::open(&Kind::Table.path(path, number)).and_then(|table| {
                table.each_row(|row| {
                    if row.has_named_columns() {
                        entity.get_or_insert_with(|| row.key.into());
                    }
                })
            });
            match read {
                Ok(()) => drop(checked.insert(number)),
                Err(error) if error.kind() == ErrorKind::NotFound => missing = Some(number),
                Err(error) => return Err(Error::reading(path, &Kind::Table.name(number))(error)),
            }
        }
        if let Some(key) = entity {
            return Err(refusal(path, name, &key));
        } else if missing.is_none() {
            break;
        }
    }
    missing
        .map_or(Ok(()), |table| Err(Error::damaged(path, Kind::Table.name(table), "it is missing")))
}

/// For a column family in which this key has named columns.
pub(crate) fn refusal(path: &Path, name: &str, key: &[u8]) -> Error {
    let key = key[..key.len().min(MAX_SHOWN_KEY_BYTES)].escape_ascii();
    let feature = format!(
        "wide-column entities in the column family {name:?}, such as \"{key}\", and driftless \
         reads only keys and values: leave that column family out"
    );
    Error::Unsupported { path: path.into(), feature }
}
