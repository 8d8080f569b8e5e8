//! Notices changes by another program that RocksDB's sequence number does not count.
//!
//! A table that is ingested beside the existing keys takes no number, and neither does one that is
//! deleted whole. The manifest records both, but each opening starts a new manifest.

use std::path::Path;

use crate::disk::manifest::Manifest;
use crate::disk::names::{FileNumber, Kind};
use crate::disk::table::Table;
use crate::options::owner::{AS_GUEST, AT_HOME, Origin};

/// Whether rows may have come or gone in that way since driftless last had the database open.
pub(super) fn has_unnumbered_change(path: &Path, origin: &Origin, manifest: &Manifest) -> bool {
    let visit =
        origin.last_visit.filter(|&visit| manifest.is_attached() && manifest.number > visit);
    let Some(visit) = visit.filter(|_| !origin.is_displaced) else { return false };
    let is_ours = |number| {
        let table = Table::open(&Kind::Table.path(path, number));
        table.is_ok_and(|table| [AT_HOME, AS_GUEST].map(str::as_bytes).contains(&table.host()))
    };
    // It was made under a manifest that is gone, and may be an ingested one or hold one's rows.
    let is_unexplained = |&number: &FileNumber| number >= visit && !is_ours(number);
    let mut families = manifest.families.values().filter(|family| !family.is_own());
    families
        .any(|family| family.has_unnumbered_change || family.inherited.iter().any(is_unexplained))
}
