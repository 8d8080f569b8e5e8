//! Rows whose values were not known when their journal row was written, as after a merge.
//!
//! Such a row marks its keys as quarantined, which is also how release 1 would take it. The writer
//! reads them once it has committed, and writes the journal row again with their real stamps. It
//! holds their locks until then, so whoever finds a mark can read the value that it stands for.

use super::row::{self, Change, Draft, Header, RowKey};
use crate::codec::CHECKSUM_BYTES;
use crate::error::{Error, Result};
use crate::store::catalog::Catalog;
use crate::store::disk::{Disk, op};

/// Gives each marked change the stamp of what its key holds now.
pub(super) fn read(catalog: &Catalog, changes: &mut [Change]) -> Result<()> {
    for Change { collection, place, stamp, .. } in changes {
        let Some(mark) = stamp.filter(|stamp| stamp.is_quarantined()) else { continue };
        let Some(tracked) = catalog.find_id(*collection) else { continue };
        let value = match tracked.data.get(&place.key) {
            Err(Error::UnknownCollection { .. }) => continue,
            value => value?,
        };
        let content = tracked.hasher.content(&place.key, value.as_deref());
        *stamp = tracked.stamp(mark.time, value.is_some(), content);
    }
    Ok(())
}

/// Reads the marked keys of a journal row, and writes it again without marks.
pub(super) fn settle(
    disk: &Disk,
    catalog: &Catalog,
    key: &RowKey,
    header: Header,
    changes: &mut [Change],
) -> Result<Vec<u8>> {
    read(catalog, changes)?;
    let mut draft = Draft::default();
    for Change { collection, place, stamp, .. } in changes {
        draft.push(*collection, place.position, &place.key, stamp.as_ref());
    }
    let row = draft.seal(key, Header { has_unread: false, ..header });
    disk.engine.write(&[op(&disk.journal, key, Some(&row))]).map(|()| row)
}

/// [`settle`], for a row that has just been written.
pub(super) fn settle_row(
    disk: &Disk,
    catalog: &Catalog,
    key: &RowKey,
    row: &[u8],
) -> Result<Vec<u8>> {
    let mut changes = Vec::new();
    let header = row::decode(&row[..row.len() - CHECKSUM_BYTES], &mut changes)
        .ok_or_else(|| Error::Damaged { what: "a journal row in memory".into() })?;
    settle(disk, catalog, key, header, &mut changes)
}
