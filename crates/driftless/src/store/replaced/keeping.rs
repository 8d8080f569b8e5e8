//! Gathering what one write of a sync replaces.

use super::rows::{Batch, Change, read_alike};
use super::{Author, ReplacedLog};
use crate::error::Result;
use crate::record::{Mode, Stamp, State, is_visible};
use crate::store::collection::Tracked;
use crate::store::disk::MetaRow;

/// A write ends when its old values reach this, which bounds its memory and an undo's.
const FULL_BYTES: usize = 2 << 20;

pub(in crate::store) struct Keeping<'a> {
    log: &'a ReplacedLog,
    tracked: &'a Tracked,
    author: Author,
    changes: Vec<(Vec<u8>, Change)>,
    bytes: usize,
}

impl<'a> Keeping<'a> {
    pub(in crate::store) fn new(
        log: &'a ReplacedLog,
        tracked: &'a Tracked,
        author: Author,
    ) -> Self {
        Self { log, tracked, author, changes: Vec::new(), bytes: 0 }
    }

    /// Notes that a locked key is about to change, and reads what it holds.
    pub(in crate::store) fn note(
        &mut self,
        key: &[u8],
        old: Option<Stamp>,
        new: Option<Stamp>,
    ) -> Result<()> {
        // A row that comes out of quarantine is the record that it was before.
        let healed = old.map(|old| Stamp { state: State::Live, ..old }).filter(|_| is_visible(old));
        if old == new || (healed.is_some() && healed == new) {
            return Ok(());
        }
        let loses_value = is_visible(old) && !read_alike(old, new);
        let value = if loses_value { self.tracked.data.get(key)? } else { None };
        let was_damaged =
            loses_value && !self.tracked.hasher.describes(old.as_ref(), key, value.as_deref());
        self.bytes += key.len() + value.as_ref().map_or(0, Vec::len);
        let change = Change { old, new, was_damaged, is_undone: false, alias: None, value };
        self.changes.push((key.to_vec(), change));
        Ok(())
    }

    pub(in crate::store) fn is_full(&self) -> bool {
        self.bytes >= FULL_BYTES
    }

    /// The rows that must join the write. The keys must still be locked, which is what orders the
    /// numbers, and the collection's clock must have seen the new versions.
    pub(in crate::store) fn into_rows(self) -> Vec<MetaRow> {
        let Self { log, tracked, author, changes, .. } = self;
        if changes.is_empty() {
            return Vec::new();
        }
        let (time, number) = (log.clock.now(), log.take_number());
        let mut highest = tracked.clock.highest().max(tracked.purges().highest());
        if tracked.mode() == Mode::Versioned {
            highest = highest.max(log.clock.present());
        }
        let records = changes.iter().filter(|(_, change)| change.is_noticeable()).count() as u64;
        let mut rows: Vec<_> =
            changes.into_iter().map(|(key, change)| change.row(number, &key)).collect();
        let size = |row: &MetaRow| (row.key.len() + row.value.as_ref().map_or(0, Vec::len)) as u64;
        let (collection, bytes) = (tracked.id.0, rows.iter().map(size).sum());
        let mut batch =
            Batch { author, collection, time, highest, records, bytes, has_aliases: false };
        batch.bytes += size(&batch.row(number));
        rows.push(batch.row(number));
        rows
    }
}
