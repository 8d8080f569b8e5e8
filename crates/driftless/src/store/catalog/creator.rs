//! Creating collections, in steps of which a crash may keep any prefix.

use std::sync::Arc;

use parking_lot::{MutexGuard, RwLockWriteGuard};

use super::Catalog;
use super::row::{CatalogRow, check_name, check_settings, creating_key};
use crate::error::{Error, Result};
use crate::limits::{self, MAX_COLLECTIONS};
use crate::record::Settings;
use crate::store::collection::{Phase, Tracked};
use crate::store::disk::{CollectionId, Meta, MetaRow};

/// The right to create collections. While it is held, no write is handed over: one that had taken
/// a key for untracked would otherwise commit after its collection began.
pub(crate) struct Creator<'a> {
    catalog: &'a Catalog,
    _no_routes: RwLockWriteGuard<'a, ()>,
    _changing: MutexGuard<'a, ()>,
}

impl<'a> Creator<'a> {
    pub(super) fn new(catalog: &'a Catalog, _changing: MutexGuard<'a, ()>) -> Self {
        Self { catalog, _no_routes: catalog.routing.write(), _changing }
    }

    /// Finds a collection with any settings, or creates it in a space that holds none of its keys.
    pub(crate) fn find_or_create(&self, name: &str, settings: &Settings) -> Result<Arc<Tracked>> {
        self.catalog.find(name).map_or_else(|| self.create(name, settings, false), Ok)
    }

    /// Fails unless each of these that is missing can be created for a peer.
    pub(crate) fn check_room_for<'n>(&self, names: impl Iterator<Item = &'n str>) -> Result<()> {
        let (catalog, engine) = (self.catalog, &self.catalog.disk.engine);
        let mut count = catalog.lists.read().by_name.len();
        for name in names.filter(|name| catalog.find(name).is_none()) {
            check_name(name)?;
            catalog.require_no_rows(name)?;
            if catalog.is_taken(name)? || !(engine.creates_spaces() || engine.has_space(name)?) {
                let reason =
                    format!("collection {name:?} cannot be created there; create it first");
                return Err(Error::not_installed(reason));
            }
            count += 1;
        }
        limits::check("collections", count, MAX_COLLECTIONS)
    }

    /// Creates the spaces of those that are missing, for an install that has been decided.
    pub(crate) fn create_spaces<'n>(&self, names: impl Iterator<Item = &'n str>) -> Result<()> {
        let engine = &self.catalog.disk.engine;
        let names: Vec<_> = names.filter(|name| self.catalog.find(name).is_none()).collect();
        if !names.is_empty() {
            // An engine may create a space at once, ahead of the row that decided.
            engine.flush()?;
        }
        if names.len() > 1 && engine.prefers_creating_together() {
            engine.create_spaces(&names)?;
        }
        Ok(())
    }

    /// With `adopting`, its keys may have rows, and the collection is left waiting for their
    /// adoption.
    pub(super) fn create(
        &self,
        name: &str,
        settings: &Settings,
        adopting: bool,
    ) -> Result<Arc<Tracked>> {
        let (catalog, disk, space_name) =
            (self.catalog, &self.catalog.disk, settings.space_of(name));
        check_settings(name, settings)?;
        self.require_no_overlap(name, settings)?;
        let (id, former) = {
            let lists = catalog.lists.read();
            limits::check("collections", lists.by_name.len() + 1, MAX_COLLECTIONS)?;
            let id = lists.last_id as usize + 1;
            limits::check("collections ever created", id, u32::MAX as usize - 1)?;
            (CollectionId(id as u32), lists.dropped.get(name).copied())
        };
        if !disk.engine.has_space(space_name)? {
            // First, so that a crash does not leave a space that passes for the application's.
            disk.write_meta(&[MetaRow::put(creating_key(space_name), Vec::new())])?;
        }
        let space = disk.engine.open_space(space_name)?;
        let tracked = catalog.assemble(id, name, settings.clone(), Some(space));
        if disk.engine.source.is_none() && !tracked.data.is_empty()? {
            if !adopting {
                return Err(Error::NeedsAdoption { collection: name.to_owned() });
            }
            tracked.data.check_rows()?;
            let (since, resume_at) = (tracked.clock.adoption_time(), Vec::new());
            tracked.change_condition(|condition| {
                condition.phase = Phase::Adopting { since, resume_at }
            });
        }
        if !settings.is_whole_space(name) {
            disk.require_second_format()?;
        }
        let mut rows = vec![CatalogRow::of(&tracked)];
        rows.extend(tracked.index.first_rows(&tracked.clock));
        rows.extend(former.map(|id| MetaRow::delete(Meta::Catalog.of(id, &[]))));
        rows.push(MetaRow::delete(creating_key(space_name)));
        disk.write_meta(&rows)?;
        // Only now, so that no journal row names a collection that a crash could lose.
        catalog.lists.write().insert(&tracked);
        Ok(tracked)
    }

    fn require_no_overlap(&self, name: &str, settings: &Settings) -> Result<()> {
        let space = settings.space_of(name);
        for other in self.catalog.collections_in(space).iter() {
            if let Some(key) = other.data.keys.first_shared(&settings.keys) {
                return Err(Error::invalid(format!(
                    "collection {name:?} would overlap {:?} in {space:?}: both would cover the key \"{}\"; give them scopes that share no key",
                    other.name,
                    key.escape_ascii(),
                )));
            }
        }
        Ok(())
    }
}
