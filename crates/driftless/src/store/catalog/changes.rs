//! Creating and dropping collections, in steps of which a crash may keep any prefix.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Catalog;
use super::row::{CatalogRow, check_name, creating_key};
use crate::backend::DEFAULT_SPACE;
use crate::error::{Error, Result};
use crate::limits::{self, MAX_COLLECTIONS};
use crate::record::Settings;
use crate::store::collection::{Condition, Phase, Tracked, Untracked};
use crate::store::disk::{CollectionId, Meta, MetaRow};

/// Why a peer's collection is not created here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unavailable {
    Dropped,
    /// The application has a space of that name.
    Taken,
}

impl Catalog {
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
        let _changing = self.changing.lock();
        // Another thread may have created it while this one waited.
        self.find(name).map_or_else(|| self.create(name, settings, adopting), Ok)
    }

    /// Finds a collection that a peer has, or creates it if that takes nothing from the
    /// application.
    pub(crate) fn find_or_create_for_peer(
        &self,
        name: &str,
        settings: &Settings,
    ) -> Result<Result<Arc<Tracked>, Unavailable>> {
        check_name(name)?;
        let _changing = self.changing.lock();
        if let Some(tracked) = self.find(name) {
            return Ok(Ok(tracked));
        } else if self.was_dropped(name) {
            return Ok(Err(Unavailable::Dropped));
        } else if self.is_taken(name)? {
            return Ok(Err(Unavailable::Taken));
        }
        let created = self.create(name, settings, false)?;
        // If it stays empty, no repair follows that would flush it.
        self.disk.engine.flush().map(|()| Ok(created))
    }

    /// Creates the spaces for collections that a peer is about to send, if the engine is quicker
    /// at many than at each. A name that could not become a collection is passed over.
    pub(crate) fn prepare_for_peer(&self, mut names: Vec<&str>) -> Result<()> {
        let engine = &self.disk.engine;
        if !engine.prefers_creating_together() {
            return Ok(());
        }
        let _changing = self.changing.lock();
        let spaces = BTreeSet::from_iter(engine.spaces()?);
        names.retain(|&name| {
            check_name(name).is_ok() && !spaces.contains(name) && !self.was_dropped(name)
        });
        names.truncate(MAX_COLLECTIONS.saturating_sub(spaces.len()));
        if names.is_empty() {
            return Ok(());
        }
        // Durable first, so that a crash does not leave spaces that pass for the application's.
        let rows = names.iter().map(|name| MetaRow::put(creating_key(name), Vec::new()));
        self.disk.write_meta(&rows.collect::<Vec<_>>())?;
        engine.flush()?;
        engine.create_spaces(&names)
    }

    /// Whether an empty space of this name is the application's. Any that exists is, but for
    /// those that nobody could have avoided making: the engine's default, all of them where
    /// driftless cannot make its own, and what a crash left of a collection's creation.
    fn is_taken(&self, name: &str) -> Result<bool> {
        let engine = &self.disk.engine;
        if !engine.has_space(name)? || !engine.is_empty(&engine.open_space(name)?)? {
            return Ok(false);
        }
        let is_unavoidable = name == DEFAULT_SPACE
            || !engine.creates_spaces()
            || self.disk.has_meta(&creating_key(name))?;
        Ok(!is_unavoidable || self.lists.read().claimed.contains(name))
    }

    /// Opens a space as the application's own.
    pub(crate) fn untracked(&self, name: &str) -> Result<Untracked> {
        check_name(name)?;
        let _changing = self.changing.lock();
        self.require_untracked(name)?;
        self.lists.write().claimed.insert(name.to_owned());
        if self.disk.has_meta(&creating_key(name))? {
            self.disk.write_meta(&[MetaRow::delete(creating_key(name))])?;
        }
        Untracked::open(&self.disk, name)
    }

    /// The caller holds the lock of changes.
    fn create(&self, name: &str, settings: &Settings, adopting: bool) -> Result<Arc<Tracked>> {
        let (id, former) = {
            let lists = self.lists.read();
            limits::check("collections", lists.by_name.len() + 1, MAX_COLLECTIONS)?;
            let id = lists.last_id as usize + 1;
            limits::check("collections ever created", id, u32::MAX as usize - 1)?;
            (CollectionId(id as u32), lists.dropped.get(name).copied())
        };
        let engine = &self.disk.engine;
        if !engine.has_space(name)? {
            // First, so that a crash does not leave a space that passes for the application's.
            self.disk.write_meta(&[MetaRow::put(creating_key(name), Vec::new())])?;
        }
        let space = engine.open_space(name)?;
        let has_rows = !engine.is_empty(&space)?;
        if has_rows && !adopting {
            return Err(Error::NeedsAdoption { collection: name.to_owned() });
        }
        let tracked = self.assemble(id, name, settings.clone(), Some(space));
        if has_rows {
            tracked.data.check_rows()?;
            let (since, resume_at) = (tracked.clock.adoption_time(), Vec::new());
            tracked.change_condition(|condition| {
                condition.phase = Phase::Adopting { since, resume_at }
            });
        }
        let mut rows = vec![CatalogRow::of(&tracked)];
        rows.extend(tracked.index.first_rows(&tracked.clock));
        rows.extend(former.map(|id| MetaRow::delete(Meta::Catalog.of(id, &[]))));
        rows.push(MetaRow::delete(creating_key(name)));
        self.disk.write_meta(&rows)?;
        // Only now, so that no journal row names a collection that a crash could lose.
        self.lists.write().insert(&tracked);
        Ok(tracked)
    }

    /// Changes a collection's condition, and saves it.
    pub(in crate::store) fn update(
        &self,
        tracked: &Tracked,
        change: impl FnOnce(&mut Condition),
    ) -> Result<()> {
        let _changing = self.changing.lock();
        tracked.data.require_present()?;
        self.save(tracked, change)
    }

    fn save(&self, tracked: &Tracked, change: impl FnOnce(&mut Condition)) -> Result<()> {
        tracked.change_condition(change);
        self.disk.write_meta(&[CatalogRow::of(tracked)])
    }

    /// Stops syncs of a collection until it has been verified.
    pub(in crate::store) fn demand_verify(&self, tracked: &Tracked, reason: &str) -> Result<()> {
        tracing::warn!(collection = ?tracked.name, reason, "the collection needs verifying");
        self.update(tracked, |condition| condition.needs_verify = true)
    }

    /// Drops a collection. `quiesce` waits for the writes that have begun, and gives a guard
    /// that keeps checkpoints from writing the collection's rows again.
    pub(in crate::store) fn remove<G>(
        &self,
        name: &str,
        quiesce: impl FnOnce() -> G,
    ) -> Result<()> {
        let _changing = self.changing.lock();
        let unknown = || Error::UnknownCollection { collection: name.to_owned() };
        let tracked = self.find(name).ok_or_else(unknown)?;
        self.disk.engine.check_writable()?;
        // Before the wait, so that a write which takes its key's lock later is refused.
        tracked.begin_drop();
        let _quiet = quiesce();
        // Durable first: an engine may remove a space at once, ahead of its buffered writes.
        self.save(&tracked, |condition| condition.phase = Phase::Dropping)?;
        self.disk.engine.flush()?;
        self.finish_drop(&tracked)
    }

    pub(super) fn finish_drop(&self, tracked: &Tracked) -> Result<()> {
        {
            let mut lists = self.lists.write();
            lists.by_name.remove(&tracked.name);
            lists.by_id.remove(&tracked.id);
            lists.dropped.insert(tracked.name.clone(), tracked.id);
        }
        tracked.index.expire_views();
        self.disk.engine.drop_space(&tracked.name)?;
        tracked.index.clear()?;
        for kind in [Meta::Digest, Meta::Event, Meta::Head, Meta::Peer, Meta::SyncState] {
            self.disk.clear_meta(&kind.of(tracked.id, &[]))?;
        }
        // Last, so that after a crash the next opening removes what is left.
        self.save(tracked, |condition| condition.phase = Phase::Dropped)?;
        self.disk.engine.flush()
    }
}
