//! The changes of an install, on disk until it is decided.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::Mutex;

use super::rows::{self, Heading, Inherited, Record, SideWrite, Slot};
use crate::error::{Error, Result};
use crate::record::{LogIndex, Mode, Version, is_visible};
use crate::scope::Scope;
use crate::store::catalog::{Catalog, Creator};
use crate::store::collection::{Repaired, SideWrites, Tracked};
use crate::store::disk::{Disk, MetaRow};
use crate::store::replaced::Author;
use crate::store::write::{Applied, Incoming, Outcome};

/// Dropping it gives up an install that has not been decided.
pub(crate) struct Staging {
    /// The collections that are to end equal to the source's.
    pub(super) scope: Scope,
    headings: Mutex<BTreeMap<String, (Slot, Heading)>>,
    /// The store's, which has room for one install at a time.
    is_busy: Arc<AtomicBool>,
    disk: Arc<Disk>,
}

impl Staging {
    pub(in crate::store) fn begin(
        disk: &Arc<Disk>,
        is_busy: &Arc<AtomicBool>,
        scope: Scope,
    ) -> Result<Self> {
        disk.engine.check_writable()?;
        if is_busy.swap(true, SeqCst) {
            return Err(Error::not_installed("another one is being installed on that replica"));
        }
        let (is_busy, disk) = (Arc::clone(is_busy), Arc::clone(disk));
        Ok(Self { scope, headings: Mutex::default(), is_busy, disk })
    }

    /// Notes that a collection is to exist, and what it takes over from the source.
    pub(crate) fn cover(&self, tracked: &Tracked, history: Inherited) {
        self.slot(tracked);
        self.headings
            .lock()
            .entry(tracked.name.clone())
            .and_modify(|(_, one)| one.history = history);
    }

    pub(super) fn slot(&self, tracked: &Tracked) -> Slot {
        let mut headings = self.headings.lock();
        let (next, name) = (Slot(headings.len() as u32 + 1), || tracked.name.clone());
        let new = || {
            (next, Heading { name: name(), mode: tracked.mode(), history: Inherited::default() })
        };
        headings.entry(name()).or_insert_with(new).0
    }

    /// Stages records of the source, for a collection of the base.
    pub(crate) fn add(&self, base: &Tracked, records: &mut [Incoming]) -> Result<Applied> {
        let newest = records.iter().filter_map(|record| Some(record.stamp?.time)).max();
        base.check_skew(newest.unwrap_or_default())?;
        let (slot, hooks) = (self.slot(base), base.hooks());
        let (mut applied, mut rows) = (Applied { outcomes: Vec::new(), deleted: 0 }, Vec::new());
        for Incoming { place, stamp, value, expected, .. } in records {
            let key = place.key.as_slice();
            let is_relabelling = stamp.zip(*expected).is_some_and(|(new, old)| new.reads_as(&old));
            if is_visible(*stamp) && value.is_none() {
                // The source left the value out, since the base holds it. The replica may no longer.
                *value = base.data.get(key)?;
            }
            let validator = hooks.validator.as_ref().filter(|_| !is_relabelling);
            let outcome = if !base.hasher.describes(stamp.as_ref(), key, value.as_deref()) {
                Outcome::Damaged
            } else if !base.data.keys.contains(key)
                || validator.is_some_and(|accept| !accept(key, value.as_deref()))
            {
                Outcome::Refused
            } else {
                let value = value.as_deref().unwrap_or_default();
                rows.push(Record::row(slot, key, stamp.as_ref(), value));
                applied.deleted += u64::from(is_visible(*expected) && !is_visible(*stamp));
                Outcome::Applied
            };
            applied.outcomes.push(outcome);
        }
        self.disk.write_meta_in_order(&rows).map(|()| applied)
    }

    pub(super) fn mode_of(&self, name: &str) -> Option<Mode> {
        self.headings.lock().get(name).map(|(_, heading)| heading.mode)
    }

    fn headings(&self) -> Vec<(Slot, Heading)> {
        self.headings.lock().values().cloned().collect()
    }

    /// Runs the observers now, and stages what they write: they are not set when an opening
    /// finishes the install. Nobody else may be writing.
    pub(super) fn stage_side_writes(&self, catalog: &Catalog) -> Result<()> {
        let mut number = 0;
        for (slot, heading) in self.headings() {
            let Some(tracked) = catalog.find(&heading.name) else { continue };
            let Some(observe) = tracked.hooks().observer.clone() else { continue };
            rows::each_page(&self.disk, slot, Record::decode, |page| {
                let mut writes = SideWrites::default();
                for (key, Record { stamp, value }) in page {
                    let old = tracked.data.get(key)?;
                    let version = stamp.map_or(Version::ZERO, |stamp| stamp.version());
                    let (old, new) = (old.as_deref(), value.as_deref());
                    if old != new {
                        observe(&Repaired { key, old, new, version }, &mut writes);
                    }
                }
                let mut staged = Vec::new();
                for (space, key, value) in &writes.0 {
                    space.handle(&self.disk)?;
                    catalog.require_untracked(space.name(), key)?;
                    staged.push(SideWrite::row(number, space.name(), key, value.as_deref()));
                    number += 1;
                }
                self.disk.write_meta_in_order(&staged)
            })?;
        }
        Ok(())
    }

    /// Checks that nothing will stop the install, and writes the row that decides it.
    pub(super) fn decide(
        &self,
        creator: &Creator<'_>,
        log_index: Option<&LogIndex>,
        author: Option<Author>,
    ) -> Result<()> {
        let headings = self.headings();
        creator.check_room_for(headings.iter().map(|(_, heading)| heading.name.as_str()))?;
        self.disk.log_index_row(log_index)?;
        self.disk.require_second_format()?;
        let rows = headings.iter().map(|(slot, one)| one.row(*slot));
        let rows: Vec<MetaRow> = rows.chain(author.as_ref().map(rows::author)).collect();
        self.disk.write_meta_in_order(&rows)?;
        self.disk.write_meta(&[rows::decision(log_index)])
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        // After a decided install has failed, the engine is poisoned and the rows stay.
        if let Err(cause) = rows::clear(&self.disk) {
            tracing::debug!(%cause, "the staged rows stay until the replica is opened again");
            self.disk.engine.poison(&cause);
        }
        self.is_busy.store(false, SeqCst);
    }
}
