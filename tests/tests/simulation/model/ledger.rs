//! What has happened to each key of one replica, and so what an undo must and may do there.

use std::collections::BTreeMap;

use driftless::{Mode, Version};

use super::record::{Row, Rows};
use super::{Checked, require};
use crate::history::{Key, Table, Value};

/// A sync's number, and the replica's clock at one of its turns.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Visit {
    pub sync: u64,
    pub time: Version,
    pub is_mirror: bool,
}

#[derive(Clone, Debug)]
enum Event {
    Synced {
        by: Visit,
        old: Option<Row>,
        new: Option<Row>,
        is_undone: bool,
    },
    /// By the application, an operator or the disk.
    Written,
    Purged,
}

#[derive(Clone, Default)]
pub(crate) struct Ledger {
    events: BTreeMap<(Table, Key), Vec<Event>>,
    rows: [Rows; 2],
    /// A loss of power or a rewind has changed what no reader can see.
    pub is_unsure: bool,
}

/// One key in one undo.
pub(crate) struct Undoing<'a> {
    pub mode: Mode,
    pub is_meant: &'a dyn Fn(Visit) -> bool,
    /// Some replica has purged a tombstone of this collection.
    pub has_purges: bool,
    pub had_wrong_clock: bool,
}

fn value(row: &Option<Row>) -> Option<&Value> {
    row.as_ref()?.value.as_ref()
}

impl Ledger {
    /// Takes what a collection holds now. What has changed was a sync's doing, if one is named.
    pub(crate) fn note(&mut self, table: Table, rows: Option<Rows>, by: Option<Visit>) {
        if rows.is_none() {
            self.events.retain(|(other, _), _| *other != table);
        }
        let rows = rows.unwrap_or_default();
        let before = std::mem::replace(&mut self.rows[table as usize], rows.clone());
        for &key in before.keys().chain(rows.keys().filter(|key| !before.contains_key(key))) {
            let (old, new) = (before.get(&key).cloned(), rows.get(&key).cloned());
            let event = match by {
                _ if old == new => continue,
                Some(by) if by.is_mirror => Event::Synced { by, old, new, is_undone: false },
                _ if new.is_none() && value(&old).is_none() => Event::Purged,
                Some(by) => Event::Synced { by, old, new, is_undone: false },
                None => Event::Written,
            };
            self.events.entry((table, key)).or_default().push(event);
        }
    }

    /// The syncs that have changed a value here, the latest first.
    pub(crate) fn syncs(&self) -> Vec<u64> {
        let mut syncs: Vec<_> = (self.events.values().flatten())
            .filter_map(|event| match event {
                Event::Synced { by, old, new, .. } if value(old) != value(new) => Some(by.sync),
                _ => None,
            })
            .collect();
        syncs.sort_unstable_by(|a, b| b.cmp(a));
        syncs.dedup();
        syncs
    }

    pub(crate) fn was_changed_by(&self, table: Table, key: Key, sync: u64) -> bool {
        let mut events = self.events.get(&(table, key)).into_iter().flatten();
        events.any(|event| matches!(event, Event::Synced { by, .. } if by.sync == sync))
    }

    /// Checks what an undo has left in a collection.
    pub(crate) fn undid(&mut self, table: Table, undo: &Undoing<'_>, rows: Rows) -> Checked {
        let before = std::mem::replace(&mut self.rows[table as usize], rows.clone());
        for key in before.keys().chain(rows.keys()) {
            let is_known = self.events.contains_key(&(table, *key));
            require!(is_known || before.get(key) == rows.get(key), AnUndoTakesBackASync, "{key:?}");
        }
        for (&(_, key), events) in self.events.iter_mut().filter(|((of, _), _)| *of == table) {
            let (was, is) = (before.get(&key).cloned(), rows.get(&key).cloned());
            undo.check(events, (&was, &is), self.is_unsure)?;
        }
        Ok(())
    }
}

impl Undoing<'_> {
    fn check(
        &self,
        events: &mut Vec<Event>,
        (was, is): (&Option<Row>, &Option<Row>),
        is_unsure: bool,
    ) -> Checked {
        let is_meant =
            |event: &Event| matches!(event, Event::Synced { by, .. } if (self.is_meant)(*by));
        let restores = |event: &Event| {
            is_meant(event) && matches!(event, Event::Synced { old, .. } if value(old) == value(is))
        };
        let has_changed = was != is;
        require!(
            !has_changed || events.iter().any(restores),
            AnUndoTakesBackASync,
            "{was:?} became {is:?} after {events:?}"
        );
        if is_unsure {
            return Ok(());
        }
        let is_open = |event: &&Event| !matches!(event, Event::Synced { is_undone: true, .. });
        let open: Vec<&Event> = events.iter().filter(is_open).collect();
        let last = open.iter().rfind(|event| !matches!(event, Event::Purged));
        // Without a clock, a write that has left no record cannot be told from none.
        let can_tell = match self.mode {
            Mode::Content => false,
            Mode::Versioned if !self.had_wrong_clock => true,
            _ => was.is_some(),
        };
        require!(
            !(has_changed && can_tell && matches!(last, Some(Event::Written))),
            AnUndoSparesLaterWrites,
            "{was:?} became {is:?} after {events:?}"
        );

        // The syncs that are meant, and that nothing has followed.
        let (below, run) =
            open.split_at(open.iter().rposition(|one| !is_meant(one)).map_or(0, |at| at + 1));
        let is_alone = !below.iter().any(|event| is_meant(event))
            || (can_tell && matches!(below.last(), Some(Event::Written)));
        let is_plain = |event: &&Event| {
            let Event::Synced { old, new, .. } = event else { return false };
            old.iter().chain(new).all(|row| !row.is_rotten) && (new.is_some() || !self.has_purges)
        };
        let (is_sure, count) = (is_alone && run.iter().all(is_plain), run.len());
        if let (true, Some(Event::Synced { old, .. })) = (is_sure, run.first()) {
            require!(value(old) == value(is), AnUndoTakesBackASync, "{is:?} is left of {events:?}");
        }
        if is_sure && (count > 0 || !has_changed) {
            let open = events.iter_mut().rev().filter_map(|event| match event {
                Event::Synced { is_undone: is_undone @ false, .. } => Some(is_undone),
                _ => None,
            });
            open.take(count).for_each(|is_undone| *is_undone = true);
        } else if events.iter().any(is_meant) {
            // It may have taken back any of them, so nothing more is demanded for this key.
            events.push(Event::Purged);
        }
        Ok(())
    }
}
