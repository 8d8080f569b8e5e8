//! Deciding whether a collection may be created, and changing and dropping one, in steps of which
//! a crash may keep any prefix.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::row::{CatalogRow, check_name, creating_key};
use super::{Catalog, Creator};
use crate::backend::DEFAULT_SPACE;
use crate::error::{Error, Result};
use crate::limits::MAX_COLLECTIONS;
use crate::record::Settings;
use crate::store::collection::{Condition, Phase, Tracked, Untracked};
use crate::store::disk::{Meta, MetaRow};
use crate::store::sort;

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
        self.disk.engine.check_writable()?;
        let creator = self.creator();
        // Another thread may have created it while this one waited.
        self.find(name).map_or_else(|| creator.create(name, settings, adopting), Ok)
    }

    /// Creates a follower's collection, which its source then fills.
    pub(in crate::store) fn create_followed(&self, name: &str, settings: &Settings) -> Result<()> {
        self.creator().create(name, settings, false).map(drop)
    }

    pub(in crate::store) fn creator(&self) -> Creator<'_> {
        Creator::new(self, self.changing.lock())
    }

    /// Finds a collection that a peer has, or creates it if that takes nothing from the
    /// application.
    pub(crate) fn find_or_create_for_peer(
        &self,
        name: &str,
        settings: &Settings,
    ) -> Result<Result<Arc<Tracked>, Unavailable>> {
        check_name(name)?;
        let changing = self.changing.lock();
        if let Some(tracked) = self.find(name) {
            return Ok(Ok(tracked));
        } else if self.was_dropped(name) {
            return Ok(Err(Unavailable::Dropped));
        } else if self.is_taken(name)? {
            return Ok(Err(Unavailable::Taken));
        }
        let created = Creator::new(self, changing).create(name, settings, false)?;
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
    pub(super) fn is_taken(&self, name: &str) -> Result<bool> {
        let engine = &self.disk.engine;
        if !self.collections_in(name).is_empty() {
            return Ok(true);
        }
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
        if self.collections_in(name).iter().any(|tracked| tracked.data.keys.is_all()) {
            return Err(Error::invalid(format!("{name:?} is a collection; write to it as one")));
        }
        self.lists.write().claimed.insert(name.to_owned());
        if self.disk.has_meta(&creating_key(name))? {
            self.disk.write_meta(&[MetaRow::delete(creating_key(name))])?;
        }
        Untracked::open(&self.disk, name)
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
        // Before the wait, so that a write which takes its key's lock later is refused.
        tracked.begin_drop();
        let _quiet = quiesce();
        // Durable first: an engine may remove a space at once, ahead of its buffered writes.
        self.save(&tracked, |condition| condition.phase = Phase::Dropping)?;
        self.disk.engine.flush()?;
        self.finish_drop(&tracked)
    }

    pub(super) fn finish_drop(&self, tracked: &Tracked) -> Result<()> {
        tracked.index.expire_views();
        if !tracked.data.keys.is_all() && self.disk.engine.source.is_none() {
            // While it is still listed, so that no write takes one of these keys for untracked.
            tracked.data.remove_rows()?;
        }
        self.lists.write().remove(tracked);
        if tracked.data.keys.is_all() {
            self.disk.engine.drop_space(tracked.space())?;
        }
        tracked.index.clear()?;
        sort::clear(&self.disk, tracked.id)?;
        use Meta::{Bulk, Cut, Digest, Drift, Event, Head, Peer, Sweep, SyncState};
        for kind in [Bulk, Cut, Digest, Drift, Event, Head, Peer, Sweep, SyncState] {
            self.disk.clear_meta(&kind.of(tracked.id, &[]))?;
        }
        // Last, so that after a crash the next opening removes what is left.
        self.save(tracked, |condition| condition.phase = Phase::Dropped)?;
        self.disk.engine.flush()
    }
}
