//! The catalog's rows, and the names that a collection may have.

use serde::{Deserialize, Serialize};

use crate::codec;
use crate::error::{Error, Result};
use crate::limits::{self, MAX_NAME_BYTES};
use crate::record::{Mode, Settings};
use crate::store::collection::{Condition, Tracked};
use crate::store::disk::{CollectionId, Disk, Meta, MetaRow};

#[derive(Serialize, Deserialize)]
pub(super) struct CatalogRow {
    pub name: String,
    mode: Mode,
    hash_key: Option<[u8; 32]>,
    pub condition: Condition,
}

impl CatalogRow {
    pub(super) fn of(tracked: &Tracked) -> MetaRow {
        let Settings { mode, hash_key } = tracked.settings;
        let row =
            Self { name: tracked.name.clone(), mode, hash_key, condition: tracked.condition() };
        MetaRow::put(Meta::Catalog.of(tracked.id, &[]), codec::encode(&row))
    }

    /// In order of id.
    pub(super) fn read_all(disk: &Disk) -> Result<Vec<(CollectionId, Self)>> {
        let mut rows = Vec::new();
        disk.scan_meta(&Meta::Catalog.key(), |id, body| {
            let id = id.try_into().ok().map(|id| CollectionId(u32::from_be_bytes(id)));
            rows.push(id.zip(body.and_then(codec::decode)));
        })?;
        let rows: Option<_> = rows.into_iter().collect();
        rows.ok_or_else(|| Error::Damaged { what: "the list of collections".into() })
    }

    pub(super) fn settings(&self) -> Settings {
        Settings { mode: self.mode, hash_key: self.hash_key }
    }
}

/// The key of the row which says that a space is being created for a collection.
pub(super) fn creating_key(name: &str) -> Vec<u8> {
    [&Meta::Creating.key(), name.as_bytes()].concat()
}

pub(super) fn check_name(name: &str) -> Result<()> {
    limits::check("bytes in a collection's name", name.len(), MAX_NAME_BYTES)?;
    if name.is_empty() || name.contains('\0') {
        return Err(Error::invalid("a collection's name must not be empty or hold a NUL"));
    }
    if name.starts_with("driftless.") {
        return Err(Error::invalid(format!(
            "the name {name:?} is reserved, as are all that start with \"driftless.\""
        )));
    }
    Ok(())
}
