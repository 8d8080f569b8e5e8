//! What flushes, crashes, backups and restores do to a replica.

use super::record::Rows;
use super::{Checked, Holding, Model, require};
use crate::history::{At, Table};
use crate::options::HookSet;

/// A replica as it was. The default is an empty database.
#[derive(Clone, Default)]
pub(crate) struct Backup([Holding; 2]);

impl Model {
    pub(crate) fn hooks(&self, at: At) -> [HookSet; 2] {
        Table::ALL.map(|table| self.holding(at, table).hooks)
    }

    /// No crash takes back what the replica holds now.
    pub(crate) fn flushed(&mut self, at: At) {
        let member = &mut self.members[at.0];
        member.unflushed = member.tables.clone().map(|holding| vec![holding]);
    }

    pub(crate) fn backup(&self, at: At) -> Backup {
        let mut tables = self.members[at.0].tables.clone();
        for holding in &mut tables {
            holding.leaders = holding.leaders.iter().map(|_| None).collect();
            holding.early_tombstones.clear();
            holding.proved.clear();
        }
        Backup(tables)
    }

    /// A restored replica knows what its backup knew, and no more.
    pub(crate) fn restored(&mut self, at: At, Backup(tables): Backup) {
        self.members[at.0].tables = tables;
        Table::ALL.into_iter().for_each(|table| self.forget_leader(at, table));
    }

    /// Notes that a replica is no longer the one that others began to follow.
    pub(super) fn forget_leader(&mut self, at: At, table: Table) {
        for member in &mut self.members {
            let earlier = member.unflushed[table as usize].iter_mut();
            for holding in earlier.chain([&mut member.tables[table as usize]]) {
                if holding.leaders.remove(&Some(at)) {
                    holding.leaders.insert(None);
                }
                holding.early_tombstones.clear();
            }
        }
    }

    /// After a loss of power each key holds something that it has held since the last flush, and
    /// the replica knows at least what it knew then.
    pub(crate) fn lost_power(&mut self, at: At, table: Table, read: Option<&Rows>) -> Checked {
        self.forget_leader(at, table);
        let states = self.members[at.0].unflushed[table as usize].clone();
        let (last, rows) = (self.holding(at, table).clone(), read.cloned().unwrap_or_default());
        let first = states.iter().find(|state| state.exists() == read.is_some());
        require!(first.is_some(), ACrashKeepsWhatWasFlushed, "{table:?} of {at:?} is {read:?}");
        let mut holding = first.cloned().unwrap_or_default();
        holding.hooks = if read.is_some() { last.hooks } else { HookSet::default() };
        holding.leaders.extend(states.iter().flat_map(|state| &state.leaders));
        holding.quarantined.retain(|key| states.iter().all(|one| one.quarantined.contains(key)));
        for state in &states {
            holding.proved.retain(|write| state.proved.contains(write));
            holding.deleted.retain(|key, version| state.deleted.get(key) >= Some(version));
        }
        let changed = holding.changed(&rows);
        *self.holding_mut(at, table) = holding;
        self.purges[table as usize].doubt(|key| last.row(key) != rows.get(&key));
        for key in changed {
            let state = states.iter().find(|state| state.row(key) == rows.get(&key));
            let row = rows.get(&key);
            require!(state.is_some(), ACrashKeepsWhatWasFlushed, "{key:?} of {at:?} is {row:?}");
            self.hold(at, table, key, state.and_then(|state| state.records.get(&key).cloned()));
        }
        Ok(())
    }
}
