//! The catalog's rows, and the names that a collection may have.

use serde::{Deserialize, Serialize};

use crate::codec::{self, Reader};
use crate::error::{Error, Result};
use crate::keys::KeyScope;
use crate::limits::{self, MAX_NAME_BYTES, MAX_SCOPE_BYTES};
use crate::record::{Mode, Settings};
use crate::store::collection::{Condition, Tracked};
use crate::store::disk::{CollectionId, Disk, Meta, MetaRow};

#[derive(Serialize, Deserialize)]
pub(super) struct CatalogRow {
    pub name: String,
    mode: Mode,
    hash_key: Option<[u8; 32]>,
    pub condition: Condition,
    /// The space and the scope. They follow the rest in format 2, unless both are the usual ones.
    #[serde(skip)]
    part: (Option<String>, KeyScope),
}

impl CatalogRow {
    pub(super) fn of(tracked: &Tracked) -> MetaRow {
        let (Settings { mode, hash_key, keys, space }, name) =
            (tracked.settings.clone(), tracked.name.clone());
        let row =
            Self { name, mode, hash_key, condition: tracked.condition(), part: (space, keys) };
        let mut body = codec::encode(&row);
        if !tracked.settings.is_whole_space(&tracked.name) {
            codec::encode_into(&row.part, &mut body);
        }
        MetaRow::put(Meta::Catalog.of(tracked.id, &[]), body)
    }

    fn decode(body: &[u8]) -> Option<Self> {
        let mut reader = Reader(body);
        let row: Self = reader.value()?;
        Some(if reader.is_empty() { row } else { Self { part: codec::decode(reader.0)?, ..row } })
    }

    /// In order of id.
    pub(super) fn read_all(disk: &Disk) -> Result<Vec<(CollectionId, Self)>> {
        let mut rows = Vec::new();
        disk.scan_meta(&Meta::Catalog.key(), |id, body| {
            let id = id.try_into().ok().map(|id| CollectionId(u32::from_be_bytes(id)));
            rows.push(id.zip(body.and_then(Self::decode)));
        })?;
        let rows: Option<_> = rows.into_iter().collect();
        rows.ok_or_else(|| Error::Damaged { what: "the list of collections".into() })
    }

    pub(super) fn settings(&self) -> Settings {
        let (space, keys) = self.part.clone();
        Settings { mode: self.mode, hash_key: self.hash_key, keys, space }
    }
}

/// The key of the row which says that a space is being created for a collection.
pub(super) fn creating_key(name: &str) -> Vec<u8> {
    [&Meta::Creating.key(), name.as_bytes()].concat()
}

pub(super) fn check_settings(name: &str, settings: &Settings) -> Result<()> {
    check_name(settings.space_of(name))?;
    let sizes = settings.keys.ranges().map(|one| one.start.len() + one.end.map_or(0, <[u8]>::len));
    limits::check("bytes in a scope", sizes.sum(), MAX_SCOPE_BYTES)?;
    if settings.keys.ranges().next().is_none() {
        return Err(Error::invalid(format!(
            "the scope of collection {name:?} holds no key; it leaves out all that it includes"
        )));
    }
    Ok(())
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
