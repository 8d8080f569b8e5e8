//! The list of collections, and which of a database's spaces are the application's own.
//! [`creator`] creates collections, and [`changes`] drops them.

mod changes;
mod creator;
mod row;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};

pub(crate) use self::changes::Unavailable;
pub(super) use self::creator::Creator;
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
    /// Held for reading by [`Routes`], and for writing by a [`Creator`].
    routing: RwLock<()>,
    clock: Arc<ReplicaClock>,
    disk: Arc<Disk>,
}

#[derive(Default)]
struct Lists {
    by_name: BTreeMap<String, Arc<Tracked>>,
    by_id: BTreeMap<CollectionId, Arc<Tracked>>,
    by_space: BTreeMap<String, Arc<[Arc<Tracked>]>>,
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
        let others = self.by_space.entry(tracked.space().to_owned()).or_default();
        *others = others.iter().chain([tracked]).cloned().collect();
    }

    fn remove(&mut self, tracked: &Tracked) {
        self.by_name.remove(&tracked.name);
        self.by_id.remove(&tracked.id);
        self.dropped.insert(tracked.name.clone(), tracked.id);
        if let Some(all) = self.by_space.get_mut(tracked.space()) {
            *all = all.iter().filter(|other| other.id != tracked.id).cloned().collect();
        }
    }
}

/// Which collections lie in which space. None is created while this is held.
pub(super) struct Routes<'a> {
    catalog: &'a Catalog,
    _held: RwLockReadGuard<'a, ()>,
}

impl Routes<'_> {
    pub(super) fn collections_in(&self, space: &str) -> Arc<[Arc<Tracked>]> {
        self.catalog.collections_in(space)
    }
}

impl Catalog {
    /// Reads the list, and finishes any drop that a crash cut short.
    pub(in crate::store) fn load(disk: &Arc<Disk>, clock: &Arc<ReplicaClock>) -> Result<Self> {
        let catalog = Self::empty(disk, clock);
        let (rows, spaces) = (CatalogRow::read_all(disk)?, disk.engine.spaces()?);
        for (id, row) in rows {
            catalog.lists.write().last_id = id.0;
            let settings = row.settings();
            let space = settings.space_of(&row.name);
            let exists = spaces.iter().any(|name| name == space);
            let assemble = |space| catalog.assemble(id, &row.name, settings.clone(), space);
            match row.condition.phase {
                Phase::Dropped => drop(catalog.lists.write().dropped.insert(row.name, id)),
                Phase::Dropping => {
                    let is_shared = exists && !settings.keys.is_all();
                    let space = is_shared.then(|| disk.engine.open_space(space)).transpose()?;
                    catalog.finish_drop(&assemble(space))?;
                }
                Phase::Ready | Phase::Adopting { .. } => {
                    let tracked = assemble(Some(disk.engine.open_space(space)?));
                    tracked.change_condition(|condition| *condition = row.condition);
                    catalog.lists.write().insert(&tracked);
                    // A follower learns of that from its source.
                    if !exists && disk.engine.source.is_none() {
                        catalog.demand_verify(&tracked, "its space was removed")?;
                    }
                }
            }
        }
        Ok(catalog)
    }

    fn empty(disk: &Arc<Disk>, clock: &Arc<ReplicaClock>) -> Self {
        let (lists, changing, routing) = Default::default();
        Self { lists, changing, routing, clock: Arc::clone(clock), disk: Arc::clone(disk) }
    }

    /// The list of a snapshot. It remembers no drop, since an install heeds none.
    pub(super) fn frozen(&self, disk: &Arc<Disk>, all: impl Iterator<Item = Tracked>) -> Self {
        let mut catalog = Self::empty(disk, &self.clock);
        let present = all.filter(|tracked| !tracked.data.is_dropped());
        present.for_each(|tracked| catalog.lists.get_mut().insert(&Arc::new(tracked)));
        catalog
    }

    pub(super) fn routes(&self) -> Routes<'_> {
        Routes { catalog: self, _held: self.routing.read() }
    }

    fn collections_in(&self, space: &str) -> Arc<[Arc<Tracked>]> {
        self.lists.read().by_space.get(space).cloned().unwrap_or_default()
    }

    fn assemble(
        &self,
        id: CollectionId,
        name: &str,
        settings: Settings,
        space: Option<Space>,
    ) -> Arc<Tracked> {
        let data = UserSpace::new(&self.disk, id, name, settings.keys.clone(), space);
        Arc::new(Tracked::new(data, settings, &self.clock))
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

    /// A follower only lacks what its owner has dropped, since no sync could bring that back.
    pub(crate) fn was_dropped(&self, name: &str) -> bool {
        self.disk.engine.source.is_none() && self.lists.read().dropped.contains_key(name)
    }

    pub(crate) fn dropped_names(&self) -> Vec<String> {
        let names: Vec<_> = self.lists.read().dropped.keys().cloned().collect();
        names.into_iter().filter(|name| self.was_dropped(name)).collect()
    }

    pub(crate) fn untracked_spaces(&self) -> Result<Vec<String>> {
        let mut names = self.disk.engine.spaces()?;
        names.retain(|name| {
            !OWN_SPACES.contains(&name.as_str()) && self.collections_in(name).is_empty()
        });
        names.sort_unstable();
        Ok(names)
    }

    pub(in crate::store) fn require_untracked(&self, space: &str, key: &[u8]) -> Result<()> {
        let collections = self.collections_in(space);
        let Some(tracked) = collections.iter().find(|tracked| tracked.data.keys.contains(key))
        else {
            return Ok(());
        };
        let (name, key) = (&tracked.name, key.escape_ascii());
        Err(Error::invalid(match tracked.settings.is_whole_space(name) {
            true => format!("{name:?} is a collection; write to it as one"),
            false => format!("the key \"{key}\" belongs to collection {name:?}; write to that"),
        }))
    }

    /// Fails if a space of this name holds rows although it is no collection.
    pub(crate) fn require_no_untracked_rows(&self, name: &str) -> Result<()> {
        // Or a collection that is created and written meanwhile would pass for such a space.
        let _changing = self.changing.lock();
        self.require_no_rows(name)
    }

    fn require_no_rows(&self, name: &str) -> Result<()> {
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
