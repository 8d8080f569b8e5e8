//! What the calls of a host or an operator do to one replica.

use std::collections::BTreeSet;

use driftless::{Mode, Version, Written};

use super::ledger::{Undoing, Visit};
use super::record::{Label, MILLISECOND, Record, Row, Rows, WriteId};
use super::{Checked, Holding, Model, Presence, require};
use crate::history::{At, Key, MINUTE, Table, Value};
use crate::options::HookSet;

/// How far ahead of a clock a version may be.
const MAX_SKEW: u64 = 10 * MINUTE as u64 * MILLISECOND;

fn plus(version: Version, more: u64) -> Version {
    Version::new(version.get() + more)
}

impl Model {
    /// A mark that no write has had.
    pub(crate) fn fresh_mark(&mut self) -> u16 {
        self.writes += 1;
        Value::COMMON + self.writes
    }

    /// A record that this replica writes now, after all that it knows for the key.
    fn new_record(&mut self, at: At, table: Table, key: Key, row: Row) -> Record {
        let write = WriteId(self.fresh_mark());
        let Holding { known, proved, .. } = self.holding(at, table);
        let of_key = (key, WriteId(0))..=(key, write);
        let proved = proved.range(of_key.clone()).filter(|_| !self.had_wrong_clock);
        let earlier = known.range(of_key).chain(proved).map(|&(_, write)| write);
        let past = earlier.chain([write]).filter(|_| self.mode == Mode::Versioned).collect();
        Record { row, write, past, adopted: None, label: Label::Writer }
    }

    /// Starts a collection afresh, or ends it.
    pub(crate) fn set_presence(&mut self, at: At, table: Table, presence: Presence) {
        let holding = self.holding(at, table);
        if holding.exists() {
            for key in holding.records.keys().copied().collect::<Vec<_>>() {
                self.hold(at, table, key, None);
            }
            self.forget_leader(at, table);
        }
        *self.holding_mut(at, table) = Holding { presence, ..Holding::default() };
    }

    pub(crate) fn set_hooks(&mut self, at: At, table: Table, hooks: HookSet) {
        self.holding_mut(at, table).hooks = hooks;
        self.meetings.values_mut().for_each(|meeting| meeting.note_hooks(at, table, hooks));
    }

    pub(crate) fn lost_validator(&mut self, at: At, table: Table) {
        self.set_hooks(at, table, HookSet { validator: None, ..self.holding(at, table).hooks });
    }

    /// `given` is the caller's version with the replica's answer, and `found` is the row since.
    pub(crate) fn wrote(
        &mut self,
        (at, table, key): (At, Table, Key),
        value: Option<Value>,
        given: Option<(Version, Written)>,
        found: Option<&Row>,
    ) -> Checked {
        let old = self.holding(at, table).row(key);
        let version = match (self.mode, given) {
            (Mode::Content, _) => Version::ZERO,
            (_, Some((version, _))) => version,
            (_, None) => found.map_or(Version::ZERO, |row| row.version),
        };
        require!(
            self.mode == Mode::Content
                || given.is_some()
                || Some(version) > old.map(|row| row.version),
            AWriteBeatsWhatItFollowed,
            "{at:?} wrote {found:?} over {old:?}"
        );
        let record = self.new_record(at, table, key, Row { value, version, is_rotten: false });
        if let Some((_, written)) = given {
            self.check_answer((at, table, key), &record, written)?;
            if written != Written::Applied {
                return Ok(());
            }
        }
        let leaves_row = record.is_live() || self.mode != Mode::Content;
        self.hold(at, table, key, leaves_row.then_some(record));
        self.meetings.values_mut().for_each(|meeting| meeting.note_write(at, table, key));
        Ok(())
    }

    pub(crate) fn undoing<'a>(
        &self,
        table: Table,
        is_meant: &'a dyn Fn(Visit) -> bool,
    ) -> Undoing<'a> {
        let has_purges = self.purges[table as usize].reach() > Version::ZERO;
        Undoing { mode: self.mode, is_meant, has_purges, had_wrong_clock: self.had_wrong_clock }
    }

    /// Each key that an undo has `written` or changed gets a new write, which follows the record
    /// that it replaces. The observer must have seen the last value of each, if that is known.
    pub(crate) fn undid(
        &mut self,
        (at, table): (At, Table),
        rows: &Rows,
        written: BTreeSet<Key>,
        observed: Option<&[(Key, Option<Value>)]>,
    ) -> Checked {
        for key in &self.holding(at, table).changed(rows) | &written {
            let write = WriteId(self.fresh_mark());
            let (holding, found) = (self.holding(at, table), rows.get(&key));
            let old = holding.records.get(&key);
            let rises = found.map(|row| row.version) > old.map(|old| old.row.version);
            require!(
                rises || self.mode == Mode::Content,
                AWriteBeatsWhatItFollowed,
                "{found:?} over {old:?}"
            );
            if let Some(observed) =
                observed.filter(|_| holding.hooks.observer && written.contains(&key))
            {
                let last =
                    observed.iter().rfind(|(other, _)| *other == key).map(|(_, value)| value);
                let due = found.and_then(|row| row.value.clone());
                require!(
                    last == Some(&due),
                    HooksAreObeyed,
                    "the observer saw {last:?} of {due:?}"
                );
            }
            let earlier = old.into_iter().flat_map(|old| old.past.iter().copied());
            let past = earlier.chain([write]).filter(|_| self.mode == Mode::Versioned).collect();
            let new = found.map(|row| Record {
                row: row.clone(),
                write,
                past,
                adopted: None,
                label: Label::Writer,
            });
            self.hold(at, table, key, new);
            self.meetings.values_mut().for_each(|meeting| meeting.note_write(at, table, key));
        }
        Ok(())
    }

    /// What becomes of a write that comes with its version.
    fn check_answer(
        &self,
        (at, table, key): (At, Table, Key),
        new: &Record,
        written: Written,
    ) -> Checked {
        let (holding, version) = (self.holding(at, table), new.row.version);
        let old = holding.records.get(&key);
        let meets = old.map(|old| new.meets(old, self.mode));
        let is_tie_with_rot =
            old.is_some_and(|old| old.row.is_rotten && old.row.version == version);
        let was_deleted = new.is_live() && holding.deleted.get(&key) >= Some(&version);
        let is_right = match written {
            Written::Applied => is_tie_with_rot || meets.is_none_or(|meets| meets.wins),
            Written::Superseded => meets.is_some_and(|meets| meets.loses || !meets.wins),
            _ => {
                let is_old = version < self.purges[table as usize].reach();
                new.is_live() && is_old && !old.is_some_and(Record::is_live)
            }
        };
        require!(is_right, ALocalCallDoesWhatItSays, "{new:?} over {old:?} was {written:?}");
        let returns = was_deleted && written == Written::Applied;
        require!(!returns, NoDeletedKeyReturns, "{at:?} took {new:?} from its host");
        Ok(())
    }

    /// `now` is the replica's clock.
    pub(crate) fn began_adoption(&mut self, at: At, table: Table, rows: Rows, now: Version) {
        self.set_presence(at, table, Presence::Adopting);
        // It may have heard of a clock that is ahead of its own.
        let times = Version::new(now.get() - 1)..plus(now.max(self.highest), MILLISECOND);
        for (key, row) in rows {
            let adopted = (self.mode != Mode::Content).then(|| times.clone());
            let record = Record { adopted, ..self.new_record(at, table, key, row) };
            self.hold(at, table, key, Some(record));
        }
    }

    pub(crate) fn finished_adoption(&mut self, at: At, table: Table) {
        self.holding_mut(at, table).presence = Presence::Present;
    }

    pub(crate) fn rotted(&mut self, at: At, table: Table, key: Key) {
        let mut record = self.holding(at, table).records[&key].clone();
        record.row.is_rotten = true;
        self.hold(at, table, key, Some(record));
    }

    /// Every rotten row of the collection is quarantined.
    pub(crate) fn quarantined(&mut self, at: At, table: Table) {
        let Holding { records, quarantined, .. } = self.holding_mut(at, table);
        quarantined.extend(records.iter().filter(|(_, one)| one.row.is_rotten).map(|(key, _)| key));
    }

    /// A purge removes the tombstones below a version and nothing else. It may leave them while
    /// a sync to this replica is `unfinished`.
    pub(crate) fn purged(
        &mut self,
        (at, table): (At, Table),
        (below, count): (Version, u64),
        unfinished: bool,
        rows: &Rows,
    ) -> Checked {
        let holding = self.holding(at, table).clone();
        let is_due =
            |(_, record): &(&Key, &Record)| !record.is_live() && record.row.version < below;
        let due = holding.records.iter().filter(is_due);
        let (left, gone): (Vec<_>, Vec<_>) = due.partition(|(key, _)| rows.contains_key(key));
        require!(
            gone.len() as u64 == count && (unfinished || left.is_empty()),
            ALocalCallDoesWhatItSays,
            "a purge of {count} on {at:?} removed {gone:?} and left {left:?}"
        );
        if let Some(latest) = gone.iter().map(|(_, record)| record.row.version).max() {
            let mut held = holding.records.clone();
            if gone.iter().all(|(key, _)| holding.early_tombstones.contains(key)) {
                // The rest of a fill is on its way, and has not been missed.
                let all = self.members.iter().flat_map(|one| &one.tables[table as usize].records);
                held.extend(
                    all.filter(|(key, _)| key.is_bulk()).map(|(&key, one)| (key, one.clone())),
                );
            }
            self.purges[table as usize].note(plus(latest, 1), &held);
        }
        gone.into_iter().for_each(|(&key, _)| self.hold(at, table, key, None));
        Ok(())
    }

    /// A replica's clock has been set to so many milliseconds ahead of true time.
    pub(crate) fn set_skew(&mut self, at: At, before: i64, skew: i64) {
        self.had_wrong_clock |= skew.abs() > 4 * MINUTE;
        if skew < before {
            // A replica leaves it to its system's clock to remember a peer's that was behind.
            self.members[at.0].tables.iter_mut().for_each(|holding| holding.proved.clear());
        }
    }

    /// A rewind gives each record from the future a version of the present, as a new write.
    /// `count` is `None` if it was refused, and `now` is the replica's clock.
    pub(crate) fn rewound(
        &mut self,
        (at, table): (At, Table),
        (count, force): (Option<u64>, bool),
        now: Version,
        rows: &Rows,
    ) -> Checked {
        if self.mode != Mode::Versioned || !self.had_wrong_clock {
            require!(count == Some(0), ALocalCallDoesWhatItSays, "a needless rewind: {count:?}");
            return Ok(());
        } else if count.is_none() {
            require!(!force, ALocalCallDoesWhatItSays, "a forced rewind was refused");
            return Ok(());
        }
        let limit = plus(now, MAX_SKEW + MILLISECOND);
        let purges = &mut self.purges[table as usize];
        purges.doubt(|_| true);
        if purges.reach() >= limit {
            purges.note(limit, &Default::default());
        }
        self.forget_leader(at, table);
        let holding = self.holding_mut(at, table);
        if force {
            holding.exchanged.clear();
        }
        // What no peer got from it, or gave it, no longer binds its clock.
        holding.known = &holding.known & &holding.exchanged;
        holding.deleted.values_mut().filter(|&&mut at| at >= limit).for_each(|at| *at = now);
        let is_future = |record: &Record| record.latest() >= limit;
        let (future, present): (Vec<_>, Vec<_>) =
            holding.records.clone().into_iter().partition(|(_, record)| is_future(record));
        present.into_iter().for_each(|(key, record)| self.hold(at, table, key, Some(record)));
        for (key, old) in future {
            let version = rows.get(&key).map_or(Version::ZERO, |row| row.version);
            let is_present =
                old.adopted.is_some() || (now..plus(limit, MILLISECOND)).contains(&version);
            require!(is_present, ALocalCallDoesWhatItSays, "{old:?} was rewound to {version}");
            let new = self.new_record(at, table, key, Row { version, ..old.row });
            let new = match old.adopted {
                Some(times) => {
                    let adopted = Some(Version::ZERO..times.end);
                    Record { adopted, past: BTreeSet::from([new.write]), ..new }
                }
                None => new,
            };
            self.hold(at, table, key, Some(new));
        }
        Ok(())
    }
}
