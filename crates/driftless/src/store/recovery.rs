//! Opening and closing a store: the format check, the journal's replay, and the note by which
//! a clean close lets the next opening see that someone else wrote in between.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use super::journal::{self, Change, Header, Sequence};
use super::rows::{Meta, MetaRow};
use super::{Engine, ReplicaOptions, Store};
use crate::backend::{Backend, INDEX_SPACE, JOURNAL_SPACE, KeyRange, META_SPACE, OWN_SPACES, Op};
use crate::codec::unseal;
use crate::error::{Error, Result};

const FORMAT_NAME: &[u8] = b"driftless";
const FORMAT_VERSION: u32 = 1;

/// Checks the row that names a store's format.
fn check_format(row: &[u8]) -> Result<()> {
    let version = row.strip_prefix(FORMAT_NAME).and_then(|rest| rest.first_chunk().copied());
    match version.map(u32::from_le_bytes) {
        Some(FORMAT_VERSION) => Ok(()),
        Some(found) if found > FORMAT_VERSION => {
            Err(Error::NewerFormat { found, supported: FORMAT_VERSION })
        }
        _ => Err(Error::Damaged { what: "the row that names the store's format".into() }),
    }
}

pub(crate) fn is_tracked(backend: &impl Backend) -> Result<bool> {
    if !backend.spaces().map_err(Error::Backend)?.iter().any(|name| name == META_SPACE) {
        return Ok(false);
    }
    let meta = backend.open_space(META_SPACE).map_err(Error::Backend)?;
    // That row is written first, so other rows without it are a damaged store, and not a new one.
    let mut has_rows = false;
    let mut note_row = |_: &[u8], _: &[u8]| {
        has_rows = true;
        ControlFlow::Break(())
    };
    backend.scan(&meta, KeyRange::ALL, &mut note_row).map_err(Error::Backend)?;
    if has_rows {
        let row = backend.get(&meta, &Meta::Format.key()).map_err(Error::Backend)?;
        check_format(&row.unwrap_or_default())?;
    }
    Ok(has_rows)
}

pub(crate) fn detach(backend: &impl Backend) -> Result<()> {
    match is_tracked(backend) {
        Err(error @ Error::NewerFormat { .. }) => return Err(error),
        Ok(false) => {}
        // A space may go row by row. Without this one the rest is litter, which opening clears.
        _ => {
            let space = &backend.open_space(META_SPACE).map_err(Error::Backend)?;
            let untrack = [Op::Delete { space, key: &Meta::Format.key() }];
            backend.write(&untrack).and_then(|()| backend.flush()).map_err(Error::Backend)?;
        }
    }
    for name in OWN_SPACES {
        backend.drop_space(name).and_then(|()| backend.flush()).map_err(Error::Backend)?;
    }
    Ok(())
}

/// A journal row that no checkpoint has covered.
struct Unsaved {
    sequence: Sequence,
    header: Header,
    changes: Vec<Change>,
}

impl Store {
    pub(crate) fn open(backend: impl Backend, options: ReplicaOptions) -> Result<Arc<Self>> {
        let exists = is_tracked(&backend)?;
        let engine = Arc::new(Engine::new(backend));
        let sequence_number = engine.sequence_number();
        let store = Self {
            meta: engine.open_space(META_SPACE)?,
            journal: engine.open_space(JOURNAL_SPACE)?,
            index: engine.open_space(INDEX_SPACE)?,
            engine,
            options,
            catalog: Default::default(),
            catalog_changes: Default::default(),
            locks: Default::default(),
            pipeline: Default::default(),
            checkpoint: Default::default(),
            mirrors: Default::default(),
            flushed: Default::default(),
        };
        if !exists {
            store.initialise()?;
        }
        store.load_catalog()?;
        store.check_clean_close(sequence_number)?;
        store.replay()?;
        store.collections().iter().try_for_each(|tracked| store.load_events(tracked))?;
        Ok(Arc::new(store))
    }

    fn initialise(&self) -> Result<()> {
        // What an interrupted detach left. No key of ours starts this high.
        for space in [&self.journal, &self.index] {
            if !self.engine.is_empty(space)? {
                self.engine.clear(space, &[], &[0xff; 8])?;
            }
        }
        let format = [FORMAT_NAME, &FORMAT_VERSION.to_le_bytes()].concat();
        self.write_meta(&[MetaRow { key: Meta::Format.key(), value: Some(format) }])
    }

    fn check_clean_close(&self, now: Option<u64>) -> Result<()> {
        let Some(then) = self.meta_number(Meta::Closed)? else { return Ok(()) };
        if now.is_some() && now != then {
            for tracked in self.collections() {
                self.distrust(&tracked, "the closed database was written to")?;
            }
        }
        self.write_meta(&[MetaRow::delete(Meta::Closed.key())])
    }

    /// Saves everything. Nobody else may be using the store.
    pub(crate) fn close(&self) -> Result<()> {
        self.checkpoint()?;
        if let Some(number) = self.engine.sequence_number() {
            // This row takes the next number itself.
            let body = (number + 1).to_le_bytes().to_vec();
            self.write_meta(&[MetaRow::put(Meta::Closed.key(), body)])?;
        }
        self.flush()
    }

    fn replay(&self) -> Result<()> {
        let mark = self.meta_number(Meta::Mark)?.flatten().map(Sequence).unwrap_or_default();
        // For each collection, the last row that its digests hold, unless they are damaged.
        let mut digested = BTreeMap::new();
        for tracked in self.collections() {
            digested.insert(tracked.id, self.load_digests(&tracked)?);
        }
        let saved = digested.values().flatten().copied().fold(mark, Sequence::max);
        let rows = self.read_journal(mark)?;
        let last = rows.last().map_or(saved, |row| row.sequence.max(saved));
        let (mut fresh, mut units) = (Vec::new(), 0);
        for Unsaved { sequence, header, changes } in self.without_torn(rows, saved)? {
            for change in changes {
                let Some(tracked) = self.find_id(change.collection) else { continue };
                units += journal::units(&change.place.key);
                if digested[&tracked.id].is_some_and(|digested| sequence > digested) {
                    match change.stamp {
                        Some(stamp) if header.from_peer => tracked.clock.receive(stamp.time),
                        Some(stamp) => tracked.clock.observe(stamp.time),
                        None => {}
                    }
                    fresh.push(change);
                } else {
                    let mut memory = tracked.memory.write();
                    memory.overlay.insert(change.place, change.stamp);
                    memory.touch();
                }
            }
        }
        self.index_changes(fresh)?;
        for tracked in self.collections().iter().filter(|tracked| digested[&tracked.id].is_none()) {
            self.rebuild(tracked)?;
        }
        self.pipeline.resume(last, units);
        *self.checkpoint.lock() = mark;
        Ok(())
    }

    /// The sound rows above `mark`. All others are removed.
    fn read_journal(&self, mark: Sequence) -> Result<Vec<Unsaved>> {
        let (mut rows, mut litter, mut damaged) = (Vec::new(), Vec::new(), false);
        self.engine.scan(&self.journal, KeyRange::ALL, &mut |key, value| {
            let row = key.try_into().ok().and_then(|number| {
                let mut changes = Vec::new();
                let header = journal::decode(unseal(key, value)?, &mut changes)?;
                Some(Unsaved { sequence: Sequence(u64::from_be_bytes(number)), header, changes })
            });
            damaged |= row.is_none();
            match row {
                Some(row) if row.sequence > mark => rows.push(row),
                _ => litter.push(key.to_vec()),
            }
            ControlFlow::Continue(())
        })?;
        if damaged {
            for tracked in self.collections() {
                self.distrust(&tracked, "a journal row is damaged")?;
            }
        }
        let deletes: Vec<_> =
            litter.iter().map(|key| Op::Delete { space: &self.journal, key }).collect();
        if !deletes.is_empty() {
            self.engine.write_ordered(&deletes)?;
        }
        Ok(rows)
    }

    /// Removes the rows that were written ahead of data that never followed. A writer holds its
    /// key until the data is written, so only a key's newest row can be such a one.
    fn without_torn(&self, mut rows: Vec<Unsaved>, saved: Sequence) -> Result<Vec<Unsaved>> {
        let confirmed = rows.iter().map(|row| row.header.confirmed).fold(saved, Sequence::max);
        let mut newer = BTreeSet::new();
        let mut torn = BTreeSet::new();
        if !rows.iter().any(|row| row.header.ahead_of_data) {
            return Ok(rows);
        }
        for row in rows.iter().rev().take_while(|row| row.sequence > confirmed) {
            for change in row.changes.iter().rev() {
                let newest = newer.insert((change.collection, &change.place));
                if newest && row.header.ahead_of_data && !self.data_matches(change)? {
                    self.engine
                        .write(&[Op::Delete { space: &self.journal, key: &row.sequence.key() }])?;
                    torn.insert(row.sequence);
                }
            }
        }
        rows.retain(|row| !torn.contains(&row.sequence));
        Ok(rows)
    }

    fn data_matches(&self, change: &Change) -> Result<bool> {
        let Some(tracked) = self.find_id(change.collection) else { return Ok(true) };
        let key = &change.place.key;
        let value = self.engine.get(tracked.space()?, key)?;
        Ok(tracked.hasher.describes(change.stamp.as_ref(), key, value.as_deref()))
    }
}
