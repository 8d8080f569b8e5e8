//! The list of collections, and which of a database's spaces are the application's own.
//! [`changes`] creates and drops collections.

mod changes;
mod row;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

pub(crate) use self::changes::Unavailable;
use self::row::CatalogRow;
use super::clock::ReplicaClock;
use super::collection::{Phase, Tracked};
use super::disk::{CollectionId, Disk, Space, UserSpace};
use crate::backend::OWN_SPACES;
use crate::error::{Error, Result};
use crate::record::Settings;

pub(crate) struct Catalog {
    /// Held only for a moment, and with no other lock taken meanwhile.
    lists: RwLock<Lists>,
    /// Held while a collection is created or dropped, or its condition changes.
    changing: Mutex<()>,
    clock: Arc<ReplicaClock>,
    disk: Arc<Disk>,
}

#[derive(Default)]
struct Lists {
    by_name: BTreeMap<String, Arc<Tracked>>,
    by_id: BTreeMap<CollectionId, Arc<Tracked>>,
    dropped: BTreeMap<String, CollectionId>,
    /// The spaces that the application has opened as its own since the replica was opened.
    claimed: BTreeSet<String>,
    last_id: u32,
}

impl Lists {
    fn insert(&mut self, tracked: &Arc<Tracked>) {
        self.dropped.remove(&tracked.name);
        self.by_name.insert(tracked.name.clone(), Arc::clone(tracked));
        self.by_id.insert(tracked.id, Arc::clone(tracked));
        self.last_id = self.last_id.max(tracked.id.0);
    }
}

impl Catalog {
    /// Reads the list, and finishes any drop that a crash cut short.
    pub(in crate::store) fn load(disk: &Arc<Disk>, clock: &Arc<ReplicaClock>) -> Result<Self> {
        let (lists, changing) = Default::default();
        let catalog = Self { lists, changing, clock: Arc::clone(clock), disk: Arc::clone(disk) };
        let (rows, spaces) = (CatalogRow::read_all(disk)?, disk.engine.spaces()?);
        for (id, row) in rows {
            catalog.lists.write().last_id = id.0;
            let assemble = |space| catalog.assemble(id, &row.name, row.settings(), space);
            match row.condition.phase {
                Phase::Dropped => drop(catalog.lists.write().dropped.insert(row.name, id)),
                Phase::Dropping => catalog.finish_drop(&assemble(None))?,
                Phase::Ready | Phase::Adopting { .. } => {
                    let tracked = assemble(Some(disk.engine.open_space(&row.name)?));
                    tracked.change_condition(|condition| *condition = row.condition);
                    catalog.lists.write().insert(&tracked);
                    if !spaces.contains(&row.name) {
                        catalog.demand_verify(&tracked, "its space was removed")?;
                    }
                }
            }
        }
        Ok(catalog)
    }

    fn assemble(
        &self,
        id: CollectionId,
        name: &str,
        settings: Settings,
        space: Option<Space>,
    ) -> Arc<Tracked> {
        Arc::new(Tracked::new(UserSpace::new(&self.disk, id, name, space), settings, &self.clock))
    }

    /// An empty collection that is in no list and takes no writes.
    pub(crate) fn placeholder(&self, name: &str, settings: Settings) -> Arc<Tracked> {
        self.assemble(CollectionId(0), name, settings, None)
    }

    pub(crate) fn find(&self, name: &str) -> Option<Arc<Tracked>> {
        self.lists.read().by_name.get(name).cloned()
    }

    pub(in crate::store) fn find_id(&self, id: CollectionId) -> Option<Arc<Tracked>> {
        self.lists.read().by_id.get(&id).cloned()
    }

    /// In order of name.
    pub(crate) fn collections(&self) -> Vec<Arc<Tracked>> {
        self.lists.read().by_name.values().cloned().collect()
    }

    pub(crate) fn was_dropped(&self, name: &str) -> bool {
        self.lists.read().dropped.contains_key(name)
    }

    pub(crate) fn dropped_names(&self) -> Vec<String> {
        self.lists.read().dropped.keys().cloned().collect()
    }

    pub(crate) fn untracked_spaces(&self) -> Result<Vec<String>> {
        let mut names = self.disk.engine.spaces()?;
        names.retain(|name| !OWN_SPACES.contains(&name.as_str()) && self.find(name).is_none());
        names.sort_unstable();
        Ok(names)
    }

    pub(in crate::store) fn require_untracked(&self, name: &str) -> Result<()> {
        if self.find(name).is_some() {
            return Err(Error::invalid(format!("{name:?} is a collection; write to it as one")));
        }
        Ok(())
    }

    /// Fails if a space of this name holds rows although it is no collection.
    pub(crate) fn require_no_untracked_rows(&self, name: &str) -> Result<()> {
        // Or a collection that is created and written meanwhile would pass for such a space.
        let _changing = self.changing.lock();
        let engine = &self.disk.engine;
        if self.find(name).is_none()
            && engine.has_space(name)?
            && !engine.is_empty(&engine.open_space(name)?)?
        {
            return Err(Error::NeedsAdoption { collection: name.to_owned() });
        }
        Ok(())
    }
}
