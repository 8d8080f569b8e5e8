//! The list of collections, and their creation and removal.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde::{Deserialize, Serialize};

use super::journal::Sequence;
use super::rows::{CollectionId, Meta, MetaRow, after, index_bound};
use super::{Store, Tracked};
use crate::backend::{DEFAULT_SPACE, OWN_SPACES};
use crate::codec;
use crate::digest::Digests;
use crate::error::{Error, Result};
use crate::limits::{self, MAX_COLLECTIONS, MAX_NAME_BYTES};
use crate::record::{Mode, Settings, Span, Version};

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Phase {
    Ready,
    /// Rows below `resume_at` are in the index. `since` is when the adoption began.
    Adopting {
        since: Version,
        resume_at: Vec<u8>,
    },
    /// Opening finishes the drop.
    Dropping,
    /// Remembered, so that a sync does not bring the collection back.
    Dropped,
}

/// A row of the catalog.
#[derive(Serialize, Deserialize)]
struct Listing {
    name: String,
    mode: Mode,
    hash_key: Option<[u8; 32]>,
    phase: Phase,
    needs_verify: bool,
}

#[derive(Default)]
pub(super) struct Catalog {
    by_name: BTreeMap<String, Arc<Tracked>>,
    by_id: BTreeMap<CollectionId, Arc<Tracked>>,
    dropped: BTreeMap<String, CollectionId>,
    /// The spaces that the host has opened as its own since the replica was opened.
    claimed: BTreeSet<String>,
    last_id: u32,
}

/// Why a peer's collection is not created here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unavailable {
    Dropped,
    /// The host has a space of that name.
    Taken,
}

impl Catalog {
    fn insert(&mut self, tracked: &Arc<Tracked>) {
        self.dropped.remove(&tracked.name);
        self.by_name.insert(tracked.name.clone(), Arc::clone(tracked));
        self.by_id.insert(tracked.id, Arc::clone(tracked));
        self.last_id = self.last_id.max(tracked.id.0);
    }
}

impl Tracked {
    pub(super) fn catalog_row(&self) -> MetaRow {
        let listing = Listing {
            name: self.name.clone(),
            mode: self.mode(),
            hash_key: self.settings.hash_key,
            phase: self.phase.lock().clone(),
            needs_verify: self.needs_verify(),
        };
        MetaRow::put(Meta::Catalog.of(self.id, &[]), codec::encode(&listing))
    }
}

fn creating_key(name: &str) -> Vec<u8> {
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

impl Store {
    pub(crate) fn find(&self, name: &str) -> Option<Arc<Tracked>> {
        self.catalog.read().by_name.get(name).cloned()
    }

    pub(super) fn find_id(&self, id: CollectionId) -> Option<Arc<Tracked>> {
        self.catalog.read().by_id.get(&id).cloned()
    }

    /// In order of name.
    pub(crate) fn collections(&self) -> Vec<Arc<Tracked>> {
        self.catalog.read().by_name.values().cloned().collect()
    }

    pub(crate) fn was_dropped(&self, name: &str) -> bool {
        self.catalog.read().dropped.contains_key(name)
    }

    pub(crate) fn dropped_names(&self) -> Vec<String> {
        self.catalog.read().dropped.keys().cloned().collect()
    }

    pub(crate) fn untracked_spaces(&self) -> Result<Vec<String>> {
        let mut names = self.engine.spaces()?;
        names.retain(|name| !OWN_SPACES.contains(&name.as_str()) && self.find(name).is_none());
        names.sort_unstable();
        Ok(names)
    }

    /// Fails if a space of this name holds rows although it is no collection.
    pub(crate) fn require_no_untracked_rows(&self, name: &str) -> Result<()> {
        let _changing = self.catalog_changes.lock();
        if self.find(name).is_none()
            && self.engine.has_space(name)?
            && !self.engine.is_empty(&self.engine.open_space(name)?)?
        {
            return Err(Error::NeedsAdoption { collection: name.to_owned() });
        }
        Ok(())
    }

    /// Finds a collection with any settings, or creates it. With `adopting`, its space may
    /// hold rows, and the collection is left waiting for their adoption.
    pub(crate) fn find_or_create(
        &self,
        name: &str,
        settings: &Settings,
        adopting: bool,
    ) -> Result<Arc<Tracked>> {
        if let Some(tracked) = self.find(name) {
            return Ok(tracked);
        }
        check_name(name)?;
        let _changing = self.catalog_changes.lock();
        self.find(name).map_or_else(|| self.create(name, settings, adopting), Ok)
    }

    /// Finds a collection that a peer has, or creates it if that takes nothing from the host.
    pub(crate) fn find_or_create_for_peer(
        &self,
        name: &str,
        settings: &Settings,
    ) -> Result<Result<Arc<Tracked>, Unavailable>> {
        check_name(name)?;
        let _changing = self.catalog_changes.lock();
        if let Some(tracked) = self.find(name) {
            return Ok(Ok(tracked));
        } else if self.was_dropped(name) {
            return Ok(Err(Unavailable::Dropped));
        } else if self.is_hosts(name)? {
            return Ok(Err(Unavailable::Taken));
        }
        let created = self.create(name, settings, false)?;
        // If it stays empty, no repair follows that would flush it.
        self.flush().map(|()| Ok(created))
    }

    /// Creates the spaces for collections that a peer is about to send, if the engine is quicker
    /// at many than at each. A name that could not become a collection is passed over.
    pub(crate) fn prepare_for_peer(&self, mut names: Vec<&str>) -> Result<()> {
        if !self.engine.prefers_creating_together() {
            return Ok(());
        }
        let _changing = self.catalog_changes.lock();
        let spaces = BTreeSet::from_iter(self.engine.spaces()?);
        names.retain(|&name| {
            check_name(name).is_ok() && !spaces.contains(name) && !self.was_dropped(name)
        });
        names.truncate(MAX_COLLECTIONS.saturating_sub(spaces.len()));
        if names.is_empty() {
            return Ok(());
        }
        // Durable first, so that a crash does not leave spaces that pass for the host's.
        let marks = names.iter().map(|name| MetaRow::put(creating_key(name), Vec::new()));
        self.write_meta(&marks.collect::<Vec<_>>())?;
        self.flush()?;
        self.engine.create_spaces(&names)
    }

    /// Whether an empty space of this name is the host's. Any that exists is, but for those
    /// that nobody could have avoided making: the engine's default, all of them where driftless
    /// cannot make its own, and what a crash left of a collection's creation.
    fn is_hosts(&self, name: &str) -> Result<bool> {
        if !self.engine.has_space(name)? || !self.engine.is_empty(&self.engine.open_space(name)?)? {
            return Ok(false);
        }
        let is_unavoidable = name == DEFAULT_SPACE
            || !self.engine.creates_spaces()
            || self.engine.get(&self.meta, &creating_key(name))?.is_some();
        Ok(!is_unavoidable || self.catalog.read().claimed.contains(name))
    }

    /// The caller holds the lock of catalog changes.
    pub(super) fn claim_for_host(&self, name: &str) -> Result<()> {
        self.catalog.write().claimed.insert(name.to_owned());
        match self.engine.get(&self.meta, &creating_key(name))? {
            Some(_) => self.write_meta(&[MetaRow::delete(creating_key(name))]),
            None => Ok(()),
        }
    }

    /// The caller holds the lock of catalog changes.
    fn create(&self, name: &str, settings: &Settings, adopting: bool) -> Result<Arc<Tracked>> {
        let (id, former) = {
            let catalog = self.catalog.read();
            limits::check("collections", catalog.by_name.len() + 1, MAX_COLLECTIONS)?;
            let id = catalog.last_id as usize + 1;
            limits::check("collections ever created", id, u32::MAX as usize - 1)?;
            (CollectionId(id as u32), catalog.dropped.get(name).copied())
        };
        let is_new = !self.engine.has_space(name)?;
        if is_new {
            // First, so that a crash does not leave a space that passes for the host's.
            self.write_meta(&[MetaRow::put(creating_key(name), Vec::new())])?;
        }
        let space = self.engine.open_space(name)?;
        let has_rows = !self.engine.is_empty(&space)?;
        if has_rows && !adopting {
            return Err(Error::NeedsAdoption { collection: name.to_owned() });
        }
        if has_rows {
            self.engine.check_rows(&space)?;
        }
        let tracked = Arc::new(Tracked::new(id, name, settings.clone(), Some(space)));
        if has_rows {
            let since = self.adoption_time(&tracked);
            *tracked.phase.lock() = Phase::Adopting { since, resume_at: Vec::new() };
        }
        let mut rows =
            vec![tracked.catalog_row(), tracked.head_row(&Digests::default(), Sequence::default())];
        rows.extend(former.map(|id| MetaRow::delete(Meta::Catalog.of(id, &[]))));
        rows.push(MetaRow::delete(creating_key(name)));
        self.write_meta(&rows)?;
        self.catalog.write().insert(&tracked);
        Ok(tracked)
    }

    /// Changes a collection's phase or flags, and saves them.
    pub(super) fn relist(&self, tracked: &Tracked, change: impl FnOnce()) -> Result<()> {
        let _changing = self.catalog_changes.lock();
        tracked.space()?;
        change();
        self.write_meta(&[tracked.catalog_row()])
    }

    pub(crate) fn drop_collection(&self, name: &str) -> Result<()> {
        let _changing = self.catalog_changes.lock();
        let unknown = || Error::UnknownCollection { collection: name.to_owned() };
        let tracked = self.find(name).ok_or_else(unknown)?;
        tracked.dropped.store(true, Ordering::SeqCst);
        self.locks.wait_for_writers();
        // Whoever is writing one of the collection's own rows finishes before they are removed.
        drop(tracked.purges.write());
        drop(tracked.sync_state.lock());
        let _no_checkpoint = self.checkpoint.lock();
        *tracked.phase.lock() = Phase::Dropping;
        // Durable first: an engine may remove a space at once, ahead of its buffered writes.
        self.write_meta(&[tracked.catalog_row()])?;
        self.flush()?;
        self.finish_drop(&tracked)
    }

    fn finish_drop(&self, tracked: &Tracked) -> Result<()> {
        let id = tracked.id;
        {
            let mut catalog = self.catalog.write();
            catalog.by_name.remove(&tracked.name);
            catalog.by_id.remove(&id);
            catalog.dropped.insert(tracked.name.clone(), id);
        }
        tracked.memory.write().lapse_views();
        self.engine.drop_space(&tracked.name)?;
        self.engine.clear(&self.index, &index_bound(id, 0), &index_bound(id, Span::ALL.end))?;
        for kind in [Meta::Digest, Meta::Event, Meta::Head, Meta::Peer, Meta::SyncState] {
            let prefix = kind.of(id, &[]);
            self.engine.clear(&self.meta, &prefix, &after(&prefix))?;
        }
        *tracked.phase.lock() = Phase::Dropped;
        self.write_meta(&[tracked.catalog_row()])?;
        self.flush()
    }

    pub(super) fn load_catalog(&self) -> Result<()> {
        let mut rows = Vec::new();
        self.scan_meta(&Meta::Catalog.key(), |id, body| {
            rows.push(id.try_into().ok().zip(body.and_then(codec::decode::<Listing>)));
        })?;
        let damaged = || Error::Damaged { what: "the list of collections".into() };
        let spaces = self.engine.spaces()?;
        for (id, listing) in rows.into_iter().collect::<Option<Vec<_>>>().ok_or_else(damaged)? {
            let Listing { name, mode, hash_key, phase, needs_verify } = listing;
            let id = CollectionId(u32::from_be_bytes(id));
            let settings = Settings { mode, hash_key };
            self.catalog.write().last_id = id.0;
            match phase {
                Phase::Dropped => drop(self.catalog.write().dropped.insert(name, id)),
                Phase::Dropping => self.finish_drop(&Tracked::new(id, &name, settings, None))?,
                Phase::Ready | Phase::Adopting { .. } => {
                    let space = self.engine.open_space(&name)?;
                    let tracked = Arc::new(Tracked::new(id, &name, settings, Some(space)));
                    *tracked.phase.lock() = phase;
                    tracked.needs_verify.store(needs_verify, Ordering::SeqCst);
                    self.catalog.write().insert(&tracked);
                    if !spaces.contains(&name) {
                        self.distrust(&tracked, "its space was removed")?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Stops syncs of a collection until it has been verified.
    pub(super) fn distrust(&self, tracked: &Tracked, reason: &str) -> Result<()> {
        tracing::warn!(collection = ?tracked.name, reason, "the collection needs verifying");
        self.relist(tracked, || tracked.needs_verify.store(true, Ordering::SeqCst))
    }
}
