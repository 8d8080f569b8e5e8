//! What opening does with the journal: it replays the rows that no checkpoint covers. It also
//! reads the note by which a clean close lets it see that someone else wrote in between.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use super::checkpoint;
use super::indexer::{self, Progress};
use super::row::{self, Change, Header, RowKey};
use super::unread;
use crate::backend::{KeyRange, Op};
use crate::codec::unseal;
use crate::error::Result;
use crate::store::catalog::Catalog;
use crate::store::collection::Tracked;
use crate::store::disk::{Disk, Meta, MetaRow, Sequence};
use crate::store::index::{Cut, Loaded};

/// A journal row that no checkpoint has covered.
struct UnsavedRow {
    key: RowKey,
    sequence: Sequence,
    header: Header,
    changes: Vec<Change>,
}

/// Must be the last write before the engine closes.
pub(super) fn note_clean_close(disk: &Disk) -> Result<()> {
    let Some(number) = disk.engine.sequence_number() else { return Ok(()) };
    // This row takes the next number itself.
    disk.write_meta(&[MetaRow::put(Meta::Closed.key(), (number + 1).to_le_bytes().to_vec())])
}

pub(super) struct Recovery<'a> {
    pub disk: &'a Disk,
    pub catalog: &'a Catalog,
}

impl Recovery<'_> {
    pub(super) fn check_clean_close(&self) -> Result<()> {
        let Some(then) = self.disk.meta_number(Meta::Closed)? else { return Ok(()) };
        if self.disk.opened_at.is_some() && self.disk.opened_at != then {
            self.demand_verify("the closed database was written to")?;
        }
        // After the demand, so that a crash in between does not lose it.
        self.disk.write_meta(&[MetaRow::delete(Meta::Closed.key())])
    }

    fn demand_verify(&self, reason: &str) -> Result<()> {
        let collections = self.catalog.collections();
        collections.iter().try_for_each(|tracked| self.catalog.demand_verify(tracked, reason))
    }

    /// Loads the digests and brings them up to date. Gives the last row that a checkpoint
    /// covers, and how far the replay came.
    pub(super) fn replay(&self) -> Result<(Sequence, Progress)> {
        let checkpoint = checkpoint::last_saved(self.disk)?;
        if checkpoint.is_none() {
            self.demand_verify("both copies of the last checkpoint's number are damaged")?;
        }
        let (checkpoint, collections) =
            (checkpoint.unwrap_or_default(), self.catalog.collections());
        let mut loaded = BTreeMap::new();
        for tracked in &collections {
            loaded.insert(tracked.id, tracked.index.load(&tracked.clock)?);
        }
        // A checkpoint that was cut may have saved some digests beyond its own number.
        let newest = |Loaded { last, cut }: &Loaded| cut.as_ref().map(Cut::last).or(*last);
        let saved = loaded.values().filter_map(newest).fold(checkpoint, Sequence::max);
        let mut rows = self.read_journal(checkpoint)?;
        for row in rows.iter_mut().filter(|row| row.header.has_unread) {
            unread::settle(self.disk, self.catalog, &row.key, row.header, &mut row.changes)?;
        }
        let last = rows.last().map_or(saved, |row| row.sequence.max(saved));
        // The changes that a cut checkpoint had yet to save, and those that came after.
        let (mut unsaved, mut fresh, mut units) = (Vec::new(), Vec::new(), 0);
        for UnsavedRow { sequence, changes, .. } in self.without_torn(rows, saved)? {
            for change in changes {
                let Some(tracked) = self.catalog.find_id(change.collection) else { continue };
                units += row::units(&change.place.key);
                let Loaded { last, cut } = &loaded[&tracked.id];
                let cut = cut.as_ref().filter(|cut| sequence <= cut.last());
                let is_saved = last.is_none_or(|last| sequence <= last)
                    || cut.is_some_and(|cut| cut.has_saved(change.place.position.partition()));
                match change.stamp {
                    _ if is_saved => tracked.index.restore(&change.place, change.stamp),
                    Some(stamp) if change.from_peer => tracked.clock.receive(stamp.time),
                    Some(stamp) => tracked.clock.observe(stamp.time),
                    None => {}
                }
                if !is_saved {
                    (if cut.is_some() { &mut unsaved } else { &mut fresh }).push(change);
                }
            }
        }
        // After the restored rows, which are what these replace.
        indexer::index(self.catalog, &unsaved)?;
        let is_damaged = |tracked: &&Arc<Tracked>| match &loaded[&tracked.id] {
            Loaded { cut: Some(cut), .. } => !tracked.index.finish_cut(cut, &tracked.clock),
            Loaded { last, .. } => last.is_none(),
        };
        let damaged: Vec<_> = collections.iter().filter(is_damaged).collect();
        indexer::index(self.catalog, &fresh)?;
        damaged.into_iter().try_for_each(|tracked| tracked.rebuild())?;
        Ok((checkpoint, Progress { last, units }))
    }

    /// The sound rows above `checkpoint`, in order. All others are removed, but for saved ones in slots.
    fn read_journal(&self, checkpoint: Sequence) -> Result<Vec<UnsavedRow>> {
        let (mut rows, mut litter, mut damaged) = (Vec::new(), Vec::new(), false);
        self.disk.engine.scan(&self.disk.journal, KeyRange::ALL, &mut |key, value| {
            let row = key.try_into().ok().and_then(|key: RowKey| {
                let mut changes = Vec::new();
                let header = row::decode(unseal(&key, value)?, &mut changes)?;
                let sequence = header.number.unwrap_or(Sequence(u64::from_be_bytes(key)));
                Some(UnsavedRow { key, sequence, header, changes })
            });
            damaged |= row.is_none();
            match row {
                Some(row) if row.sequence > checkpoint => rows.push(row),
                Some(row) if row.header.number.is_some() => {}
                _ => litter.push(key.to_vec()),
            }
            ControlFlow::Continue(())
        })?;
        rows.sort_by_key(|row| row.sequence);
        if damaged {
            self.demand_verify("a journal row is damaged")?;
        }
        let deletes: Vec<_> =
            litter.iter().map(|key| Op::Delete { space: &self.disk.journal, key }).collect();
        if !deletes.is_empty() {
            self.disk.engine.write_ordered(&deletes)?;
        }
        Ok(rows)
    }

    /// Removes the rows that were written ahead of data that never followed. A writer holds its
    /// key until the data is written, so only a key's newest row can be such a one.
    fn without_torn(&self, mut rows: Vec<UnsavedRow>, saved: Sequence) -> Result<Vec<UnsavedRow>> {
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
                    self.disk
                        .engine
                        .write(&[Op::Delete { space: &self.disk.journal, key: &row.key }])?;
                    torn.insert(row.sequence);
                }
            }
        }
        rows.retain(|row| !torn.contains(&row.sequence));
        Ok(rows)
    }

    fn data_matches(&self, change: &Change) -> Result<bool> {
        let Some(tracked) = self.catalog.find_id(change.collection) else { return Ok(true) };
        let key = &change.place.key;
        let value = tracked.data.get(key)?;
        Ok(tracked.hasher.describes(change.stamp.as_ref(), key, value.as_deref()))
    }
}
