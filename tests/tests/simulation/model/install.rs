//! What a sync of snapshots may do: nothing at all, or in one turn make its destination what its
//! source was at that end's first turn.

use driftless::{Report, Result, Version};

use super::changes::check_observer;
use super::meeting::{End, Meeting};
use super::record::{Record, Row, Rows};
use super::{Checked, Holding, Model, Presence, require};
use crate::history::{Key, Slot, Table, Value, is_distasteful};

/// What a reader can tell of a record, short of noticing rot.
fn seen(row: Option<&Row>) -> Option<(&Option<Value>, Version)> {
    row.map(|row| (&row.value, row.version))
}

impl Meeting {
    fn source(&self) -> End {
        if self.terms.is_destination(End::Server) { End::Client } else { End::Server }
    }

    /// What an end's snapshot shows of a collection.
    fn frozen(&self, end: End, table: Table) -> Holding {
        let tables = self.frozen[end as usize].as_ref().filter(|_| self.terms.shows(end, table));
        tables.map(|tables| tables[table as usize].clone()).unwrap_or_default()
    }

    fn tables(&self) -> impl Iterator<Item = Table> {
        Table::ALL.into_iter().filter(|&table| self.terms.shows(End::Client, table))
    }

    /// Whether it would delete more than half of a collection.
    fn is_drastic(&self, table: Table) -> bool {
        let [from, to] = [self.source(), self.source().other()].map(|end| self.frozen(end, table));
        let live = to.records.iter().filter(|(_, record)| record.is_live());
        let lost =
            live.clone().filter(|(key, _)| !from.records.get(key).is_some_and(Record::is_live));
        lost.count() > live.count() / 2
    }
}

impl Model {
    /// Comes before each turn. An end takes its snapshot in its first.
    pub(crate) fn freeze(&mut self, slot: Slot, end: End) {
        let Some(meeting) = self.meetings.get_mut(&slot) else { return };
        let tables = &self.members[meeting.at(end).0].tables;
        meeting.frozen[end as usize].get_or_insert_with(|| tables.clone());
    }

    /// Takes what a reader finds at the destination, in the turn in which it took the log index.
    pub(crate) fn installed(
        &mut self,
        slot: Slot,
        table: Table,
        read: Option<&Rows>,
        observed: &[(Key, Option<Value>)],
    ) -> Checked {
        self.meetings.entry(slot).and_modify(|meeting| meeting.is_installed = true);
        let meeting = &self.meetings[&slot];
        let (from, terms) = (meeting.source(), &meeting.terms);
        let [peer, at] = [from, from.other()].map(|end| meeting.at(end));
        require!(terms.receives(from.other()), OnlyAReceiverChanges, "{at:?} took a snapshot");
        if !terms.shows(End::Client, table) || !terms.shows(from.other(), table) {
            return Ok(());
        }
        let is_guarded = terms.is_guarded && meeting.is_drastic(table);
        require!(!is_guarded, NoWriteIsUndone, "an install deleted most of {table:?}");
        let (source, base) = (meeting.frozen(from, table), meeting.frozen(from.other(), table));
        let is_free =
            matches!(self.holding(at, table).presence, Presence::Absent | Presence::Dropped);
        if source.exists() && is_free {
            self.set_presence(at, table, Presence::Present);
        }
        let (holding, rows) = (self.holding(at, table), read.cloned().unwrap_or_default());
        for &key in source.records.keys().chain(rows.keys()) {
            let (new, due) = (rows.get(&key), source.row(key));
            require!(
                seen(new) == seen(due),
                AnInstallIsExact,
                "{key:?} is {new:?}, and not {due:?}"
            );
            let was_rotten = holding.row(key).is_some_and(|old| old.is_rotten);
            require!(was_rotten || !new.is_some_and(|new| new.is_rotten), AnInstallIsExact, "rot");
        }
        let change = |key| {
            let both = source.records.get(&key).zip(rows.get(&key));
            (key, both.map(|(record, row)| Record { row: row.clone(), ..record.clone() }))
        };
        let changes: Vec<_> = holding.changed(&rows).into_iter().map(change).collect();
        check_observer(holding, &changes, observed)?;
        let is_validated = base.hooks.validator.is_some() && holding.hooks == base.hooks;
        for (key, new) in changes {
            let value = new.as_ref().and_then(|new| new.row.value.as_ref());
            let is_news = value != base.row(key).and_then(|old| old.value.as_ref());
            let is_refused = is_validated && is_news && is_distasteful(key, value);
            require!(!is_refused, HooksAreObeyed, "the validator refuses {new:?}");
            let past = new.iter().flat_map(|new| &new.past).map(|&write| (key, write));
            self.holding_mut(at, table).exchanged.extend(past);
            self.take_change([at, peer], table, key, new, Some(source.deleted.get(&key).copied()));
        }
        if self.purges[table as usize].reach() > Version::ZERO && read.is_some() {
            self.holding_mut(at, table).leaders.extend(source.leaders.iter().chain([&Some(peer)]));
        }
        Ok(())
    }

    pub(crate) fn finish_snapshots(&mut self, slot: Slot, report: &Result<Report>) -> Checked {
        let Some(meeting) = self.meetings.remove(&slot) else { return Ok(()) };
        let (terms, is_installed) = (&meeting.terms, meeting.is_installed);
        let Ok(report) = report else {
            require!(!is_installed, AnInstallIsExact, "it was installed, and failed: {report:?}");
            let has_cause = !meeting.is_quiet || self.has_obstacle(&meeting);
            require!(has_cause, ASyncFailsOnlyWithCause, "{report:?}");
            return Ok(());
        };
        require!(is_installed != terms.is_dry, AnInstallIsExact, "nothing came of {report:?}");
        if report.skipped_collections() > 0 {
            return Ok(());
        }
        // However much has been written since, it counts what differed between the snapshots.
        let (mut due, mut is_sound) = ([0; 3], true);
        for table in meeting.tables() {
            let [ours, theirs] = End::BOTH.map(|end| meeting.frozen(end, table));
            is_sound &=
                ours.records.values().chain(theirs.records.values()).all(|one| !one.row.is_rotten);
            for &key in &meeting.keys {
                match [&ours, &theirs].map(|end| end.row(key).and_then(|row| row.value.as_ref())) {
                    [ours, theirs] if ours == theirs => {}
                    [_, None] => due[0] += 1,
                    [None, _] => due[1] += 1,
                    _ => due[2] += 1,
                }
            }
        }
        let counted = [report.only_local(), report.only_peer(), report.changed()];
        require!(counted == due || !is_sound, TheReportIsTrue, "it counts {counted:?} of {due:?}");
        Ok(())
    }

    /// Whether anything could stop a sync of snapshots that nothing disturbed.
    fn has_obstacle(&self, meeting: &Meeting) -> bool {
        let (terms, to) = (&meeting.terms, meeting.source().other());
        let is_busy = self.meetings.values().any(|other| other.frozen.iter().any(Option::is_some));
        let is_in_the_way = |table: Table| {
            let [ours, theirs] = End::BOTH.map(|end| &meeting.span(end, table).before);
            let is_odd = |holding: &Holding| {
                matches!(holding.presence, Presence::Adopting | Presence::Untracked)
                    || holding.records.values().any(|record| record.row.is_rotten)
            };
            is_odd(ours)
                || is_odd(theirs)
                || !terms.covers(table)
                || meeting.span(to, table).had_validator
                || (terms.is_guarded && meeting.is_drastic(table))
                || (terms.only[0].is_some() && !ours.exists() && !theirs.exists())
        };
        let is_refused = !terms.is_dry && (!terms.receives(to) || is_busy || self.had_wrong_clock);
        is_refused || meeting.tables().any(is_in_the_way)
    }
}
