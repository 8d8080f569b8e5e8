//! Opening and closing a store: the journal's replay, and the note by which a clean close
//! lets the next opening see that someone else wrote in between.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use super::journal::{self, Change, Header, RowKey, Sequence};
use super::ring::Ring;
use super::rows::{Meta, MetaRow};
use super::{Engine, ReplicaOptions, Store, is_tracked};
use crate::backend::{Backend, INDEX_SPACE, JOURNAL_SPACE, KeyRange, META_SPACE, Op};
use crate::codec::unseal;
use crate::error::Result;

/// A journal row that no checkpoint has covered.
struct Unsaved {
    key: RowKey,
    sequence: Sequence,
    header: Header,
    changes: Vec<Change>,
}

impl Store {
    pub(crate) fn open(backend: impl Backend, options: ReplicaOptions) -> Result<Arc<Self>> {
        let exists = is_tracked(&backend)?;
        let engine = Arc::new(Engine::new(backend));
        if !exists {
            engine.check_writable()?;
        }
        let sequence_number = engine.sequence_number();
        let store = Self {
            meta: engine.open_space(META_SPACE)?,
            journal: engine.open_space(JOURNAL_SPACE)?,
            index: engine.open_space(INDEX_SPACE)?,
            ring: Ring::new(&engine, &options),
            engine,
            options,
            catalog: Default::default(),
            catalog_changes: Default::default(),
            locks: Default::default(),
            pipeline: Default::default(),
            checkpoint: Default::default(),
            mirrors: Default::default(),
            peer_clock: Default::default(),
            flushed: Default::default(),
        };
        if !exists {
            store.initialise()?;
        }
        store.load_catalog()?;
        store.check_clean_close(sequence_number)?;
        store.replay()?;
        store.load_peer_clock()?;
        for tracked in store.collections() {
            store.load_sync_state(&tracked)?;
            store.load_purges(&tracked)?;
        }
        store.engine.end_recovery();
        Ok(Arc::new(store))
    }

    fn check_clean_close(&self, now: Option<u64>) -> Result<()> {
        let Some(then) = self.meta_number(Meta::Closed)? else { return Ok(()) };
        if now.is_some() && now != then {
            self.distrust_all("the closed database was written to")?;
        }
        self.write_meta(&[MetaRow::delete(Meta::Closed.key())])
    }

    fn distrust_all(&self, why: &str) -> Result<()> {
        self.collections().iter().try_for_each(|tracked| self.distrust(tracked, why))
    }

    /// Saves everything. Nobody else may be using the store.
    pub(crate) fn close(&self) -> Result<()> {
        if self.engine.is_read_only {
            return Ok(());
        }
        self.checkpoint()?;
        self.empty(&self.journal)?;
        if let Some(number) = self.engine.sequence_number() {
            // This row takes the next number itself.
            let body = (number + 1).to_le_bytes().to_vec();
            self.write_meta(&[MetaRow::put(Meta::Closed.key(), body)])?;
        }
        self.flush()
    }

    fn replay(&self) -> Result<()> {
        let mark = self.load_mark()?;
        if mark.is_none() {
            self.distrust_all("both copies of the journal's mark are damaged")?;
        }
        let mark = mark.unwrap_or_default();
        // For each collection, the last row that its digests hold, unless they are damaged.
        let mut digested = BTreeMap::new();
        for tracked in self.collections() {
            digested.insert(tracked.id, self.load_digests(&tracked)?);
        }
        let saved = digested.values().flatten().copied().fold(mark, Sequence::max);
        let rows = self.read_journal(mark)?;
        let last = rows.last().map_or(saved, |row| row.sequence.max(saved));
        let (mut fresh, mut units) = (Vec::new(), 0);
        for Unsaved { sequence, changes, .. } in self.without_torn(rows, saved)? {
            for change in changes {
                let Some(tracked) = self.find_id(change.collection) else { continue };
                units += journal::units(&change.place.key);
                if digested[&tracked.id].is_some_and(|digested| sequence > digested) {
                    match change.stamp {
                        Some(stamp) if change.from_peer => tracked.clock.receive(stamp.time),
                        Some(stamp) => tracked.clock.observe(stamp.time),
                        None => {}
                    }
                    fresh.push(change);
                } else {
                    let mut memory = tracked.memory.write();
                    memory.overlay.insert(&change.place, change.stamp);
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
        if last == mark {
            self.ring.release(mark);
        }
        Ok(())
    }

    /// The sound rows above `mark`, in order. All others are removed, but for saved ones in slots.
    fn read_journal(&self, mark: Sequence) -> Result<Vec<Unsaved>> {
        let (mut rows, mut litter, mut damaged) = (Vec::new(), Vec::new(), false);
        self.engine.scan(&self.journal, KeyRange::ALL, &mut |key, value| {
            let row = key.try_into().ok().and_then(|key: RowKey| {
                let mut changes = Vec::new();
                let header = journal::decode(unseal(&key, value)?, &mut changes)?;
                let sequence = header.number.unwrap_or(Sequence(u64::from_be_bytes(key)));
                Some(Unsaved { key, sequence, header, changes })
            });
            damaged |= row.is_none();
            match row {
                Some(row) if row.sequence > mark => rows.push(row),
                Some(row) if row.header.number.is_some() => {}
                _ => litter.push(key.to_vec()),
            }
            ControlFlow::Continue(())
        })?;
        rows.sort_by_key(|row| row.sequence);
        if damaged {
            self.distrust_all("a journal row is damaged")?;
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
                    self.engine.write(&[Op::Delete { space: &self.journal, key: &row.key }])?;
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
