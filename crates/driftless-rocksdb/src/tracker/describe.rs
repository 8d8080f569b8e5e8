//! Telling the replica what the bytes of a batch change.

use driftless::{HandOver, SpaceId};

use super::WriteError;
use crate::disk::batch::{Batch, Row, RowKind, unfollowable};
use crate::disk::manifest::FamilyId;

/// Gives whether the batch deletes a range. `space` names a column family to the replica.
pub(super) fn describe(
    bytes: &[u8],
    changes: &mut HandOver<'_>,
    space: impl Fn(FamilyId, &mut HandOver<'_>) -> driftless::Result<SpaceId>,
) -> Result<bool, WriteError> {
    let mut rows = Batch::parse(bytes).map_err(WriteError::NotUnderstood)?.plain_rows();
    let (mut known, mut deletes_range) = (Vec::<(FamilyId, SpaceId)>::new(), false);
    while let Some((family, row)) = rows.next().map_err(WriteError::NotUnderstood)? {
        let space = match known.iter().rfind(|(id, _)| *id == family) {
            Some(&(_, space)) => space,
            None => space(family, changes).inspect(|&space| known.push((family, space)))?,
        };
        let Row { kind, key, value } = row;
        if changes.covers(space, key) {
            unfollowable(&row).map_or(Ok(()), |cause| Err(WriteError::NotUnderstood(cause)))?;
        }
        deletes_range |= kind == RowKind::RangeDeletion;
        match kind {
            RowKind::Value => changes.put(space, key, value),
            RowKind::Deletion => changes.delete(space, key),
            RowKind::RangeDeletion => changes.delete_range(space, key, value),
            RowKind::Merge | RowKind::Entity | RowKind::BlobIndex => changes.merge(space, key),
        }?;
    }
    Ok(deletes_range)
}
