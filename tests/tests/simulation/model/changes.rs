//! What a sync may change and say. Each change that a turn made must have one of these reasons.

use driftless::{Mode, NoticeKind, StalePolicy, Version};

use super::meeting::{End, Heard, Meeting, Span};
use super::record::{Label, MILLISECOND, Record, Row, Rows};
use super::{Checked, Holding, Model, Presence, require};
use crate::history::{At, Key, Slot, Table, Value, is_distasteful};
use crate::options::HookSet;

/// One key at the end of a sync that has just had its turn.
struct Scene<'a> {
    model: &'a Model,
    meeting: &'a Meeting,
    end: End,
    table: Table,
    key: Key,
}

impl Model {
    /// Takes what a reader finds at one end after its turn, and what its observer was told.
    pub(crate) fn took_turn(
        &mut self,
        (slot, end): (Slot, End),
        table: Table,
        read: Option<&Rows>,
        observed: &[(Key, Option<Value>)],
    ) -> Checked {
        self.meetings.entry(slot).and_modify(|meeting| meeting.has_begun[end as usize] = true);
        let Some(rows) = read else { return Ok(()) };
        let meeting = &self.meetings[&slot];
        let (at, peer) = (meeting.at(end), meeting.at(end.other()));
        let receives = meeting.terms.receives(end) && meeting.terms.covers(table);
        let (is_mirror, is_whole) = (meeting.terms.mirror, meeting.terms.is_whole);
        let is_shared = meeting.terms.may_write(end.other());
        if receives && self.holding(at, table).presence == Presence::Absent {
            let theirs = [&meeting.span(end.other(), table).before, self.holding(peer, table)];
            if theirs.iter().any(|holding| holding.presence != Presence::Absent) {
                self.set_presence(at, table, Presence::Present);
            }
        }
        let (holding, meeting) = (self.holding(at, table), &self.meetings[&slot]);
        let was_empty = !holding.records.values().any(Record::is_live);
        let mut changes = Vec::new();
        for key in holding.changed(rows).into_iter().filter(|_| holding.exists()) {
            let (old, new) = (holding.row(key), rows.get(&key));
            require!(
                receives && meeting.keys.contains(&key),
                OnlyAReceiverChanges,
                "{key:?} of the {end:?} went from {old:?} to {new:?}"
            );
            changes.push((key, Scene { model: self, meeting, end, table, key }.explain(new)?));
        }
        check_observer(holding, &changes, observed)?;
        let loses_value =
            |(key, new): &(Key, Option<Record>)| new.is_none() && holding.records[key].is_live();
        let follows = is_mirror || was_empty || changes.iter().any(loses_value);
        if receives && follows && self.purges[table as usize].reach() > Version::ZERO {
            self.holding_mut(at, table).leaders.insert(Some(peer));
        }
        for (key, new) in &changes {
            let source = &self.meetings[&slot].span(end.other(), table).before;
            let mirrored = is_mirror.then(|| source.deleted.get(key).copied());
            self.take_change([at, peer], table, *key, new.clone(), mirrored);
            let past = new.iter().flat_map(|new| &new.past).map(|&write| (*key, write));
            let is_theirs = |new: &Record| {
                let theirs = self.meetings[&slot].span(end.other(), table);
                theirs.records(*key).any(|record| record.write == new.write)
            };
            if is_shared && new.as_ref().is_some_and(is_theirs) {
                self.holding_mut(peer, table).exchanged.extend(past.clone());
            }
            self.holding_mut(at, table).exchanged.extend(past);
        }
        if receives {
            self.note_fill([at, peer], table, &changes, is_whole);
        }
        Ok(())
    }

    /// In a mirror, `mirrored` is the delete of this key that its source knew of when it began.
    pub(super) fn take_change(
        &mut self,
        [at, peer]: [At; 2],
        table: Table,
        key: Key,
        new: Option<Record>,
        mirrored: Option<Option<Version>>,
    ) {
        if let Some(at_first) = mirrored {
            // A mirror undoes deletes, all but those that its source has purged.
            let theirs = self.holding(peer, table).deleted.get(&key).copied().min(at_first);
            let deleted = &mut self.holding_mut(at, table).deleted;
            if new.is_some() || theirs.as_ref() < deleted.get(&key) {
                deleted.remove(&key);
            }
            self.purges[table as usize].doubt(|other| other == key);
        }
        self.hold(at, table, key, new);
    }

    /// Remembers the tombstones that came with only a part of the peer's bulk.
    fn note_fill(
        &mut self,
        [at, peer]: [At; 2],
        table: Table,
        changes: &[(Key, Option<Record>)],
        is_whole: bool,
    ) {
        let bulk = |at| self.holding(at, table).records.keys().filter(|key| key.is_bulk()).count();
        let is_partial = is_whole && bulk(at) < bulk(peer);
        let early = &mut self.holding_mut(at, table).early_tombstones;
        if !is_partial {
            early.clear();
        } else if changes.iter().any(|(key, _)| key.is_bulk()) {
            early.extend(changes.iter().map(|(key, _)| key).filter(|key| !key.is_bulk()));
        }
    }

    /// Checks that there is cause for a notice.
    pub(crate) fn hear(&mut self, (slot, end): (Slot, End), heard: Heard) -> Checked {
        self.meetings.entry(slot).and_modify(|meeting| meeting.heard[end as usize].push(heard));
        let (Heard { table, key: Some(key), kind, side }, meeting) = (heard, &self.meetings[&slot])
        else {
            return Ok(());
        };
        // The end that did not take the record.
        let scene = Scene { model: self, meeting, end: end.calls(side).other(), table, key };
        let (ours, theirs) = (scene.own(), scene.peer());
        match kind {
            NoticeKind::Stale => {
                let has_cause = theirs.records(key).any(|record| scene.may_hold_back(record));
                require!(has_cause, OnlyAMissedRecordIsStale, "{heard:?}");
            }
            NoticeKind::Conflict => {
                let conflicts =
                    |one| theirs.records(key).any(|other| other.meets(one, self.mode).conflicts);
                let was_changed = self.mode == Mode::Content && !meeting.is_quiet;
                let has_cause = ours.records(key).any(conflicts) || was_changed;
                require!(
                    has_cause && !meeting.terms.mirror,
                    OnlyUnorderedRecordsConflict,
                    "{heard:?}"
                );
            }
            NoticeKind::Refused => {
                let is_read_only = !meeting.terms.may_write(End::Server);
                let has_cause = ours.had_validator || is_read_only || !meeting.is_quiet;
                require!(has_cause, HooksAreObeyed, "{heard:?} without a validator");
            }
            NoticeKind::Damaged => {
                require!(theirs.has_rotted(key), TheReportIsTrue, "{heard:?} of a sound row");
            }
            _ => {}
        }
        Ok(())
    }
}

/// An observer is told of each value that changes, and of nothing else.
pub(super) fn check_observer(
    holding: &Holding,
    changes: &[(Key, Option<Record>)],
    observed: &[(Key, Option<Value>)],
) -> Checked {
    let reading = |row: Option<&Row>| row.and_then(|row| Some((row.value.clone()?, row.is_rotten)));
    let due: Vec<_> = (changes.iter())
        .map(|(key, new)| (*key, reading(new.as_ref().map(|new| &new.row))))
        .filter(|(key, new)| holding.hooks.observer && *new != reading(holding.row(*key)))
        .map(|(key, new)| (key, new.map(|(value, _)| value)))
        .collect();
    let mut observed = observed.to_vec();
    observed.sort();
    require!(observed == due, HooksAreObeyed, "the observer saw {observed:?} of {due:?}");
    Ok(())
}

impl Scene<'_> {
    fn own(&self) -> &Span {
        self.meeting.span(self.end, self.table)
    }

    fn peer(&self) -> &Span {
        self.meeting.span(self.end.other(), self.table)
    }

    fn holding(&self) -> &Holding {
        self.model.holding(self.meeting.at(self.end), self.table)
    }

    fn old(&self) -> Option<&Record> {
        self.holding().records.get(&self.key)
    }

    fn reach(&self) -> Version {
        self.model.purges[self.table as usize].reach()
    }

    /// Whether this end may call one of the peer's records stale.
    fn may_hold_back(&self, record: &Record) -> bool {
        let leads = |end: End| Some(self.meeting.at(end));
        let follows_another = |holding: &Holding| {
            holding.leaders.iter().any(|&leader| leader != leads(self.end.other()))
        };
        // Until it has caught up, a follower holds back what its leader might.
        let is_cautious = [self.holding(), &self.own().before].into_iter().any(follows_another)
            && record.row.version < self.reach();
        let is_missed =
            self.model.purges[self.table as usize].may_be_stale(self.key, record.row.version);
        record.is_live()
            && self.own().has_lacked_value(self.key)
            && !self.meeting.terms.mirror
            && (is_missed || is_cautious)
    }

    /// The record that the key holds now that it reads as `new`.
    fn explain(&self, new: Option<&Row>) -> Checked<Option<Record>> {
        let (key, old, terms) = (self.key, self.old(), &self.meeting.terms);
        let HookSet { merge, validator, observer: _ } = self.holding().hooks;
        let undoes =
            terms.mirror && self.own().written.contains(&key) && old.is_some_and(Record::is_live);
        require!(!undoes, NoWriteIsUndone, "a mirror made {new:?} of {old:?}");
        let Some(new) = new else { return self.check_removal().map(|()| None) };
        let is_relabelled = old
            .is_some_and(|old| (&old.row.value, old.row.is_rotten) == (&new.value, new.is_rotten));
        require!(is_relabelled || !new.is_rotten, ARecordComesFromThePeer, "rot spread: {new:?}");
        let is_welcome = |record: &Record| {
            is_relabelled || validator.is_none() || !is_distasteful(key, record.row.value.as_ref())
        };
        let merges = merge && self.model.mode == Mode::Content && !terms.mirror;
        if let Some(old) = old.filter(|old| merges && !old.row.is_rotten) {
            let merged =
                |theirs: &Record| Some(old.row.value.as_ref()?.union(theirs.row.value.as_ref()?));
            let mut offered = self.peer().records(key).filter(|theirs| is_welcome(theirs));
            let is_merged = offered.any(|theirs| merged(theirs) == new.value);
            require!(is_merged, HooksAreObeyed, "{new:?} is no merge with {old:?}");
            return Ok(Some(Record { row: new.clone(), ..old.clone() }));
        }
        let record = self.origin(new)?;
        require!(is_welcome(&record), HooksAreObeyed, "the validator refuses {record:?}");
        if terms.mirror {
            let undoes = self.own().written.contains(&key);
            require!(!undoes, NoWriteIsUndone, "a mirror put {new:?} over a later delete");
        } else {
            self.check_arrival(&record)?;
        }
        Ok(Some(record))
    }

    /// The record of either end that a new row is a copy of, perhaps under another version.
    fn origin(&self, new: &Row) -> Checked<Record> {
        let key = self.key;
        let theirs = self.peer().records(key).filter(|theirs| theirs.row.value == new.value);
        // Its version may move while its row is rotten.
        let is_sent = |theirs: &&Record| {
            !theirs.row.is_rotten || self.old().is_some_and(|old| old.row.value == new.value)
        };
        let sent = theirs.filter(is_sent);
        if let Some(same) = sent.clone().filter(|theirs| theirs.row.version == new.version).last() {
            return Ok(Record { row: new.clone(), ..same.clone() });
        }
        let own = self.old().filter(|old| old.row.value == new.value);
        let sources = own.map(|own| (own, self.end)).into_iter();
        let sources = sources.chain(sent.map(|theirs| (theirs, self.end.other())));
        let mut labels =
            sources.flat_map(|(record, holder)| self.labels(record, holder)).peekable();
        require!(labels.peek().is_some(), ARecordComesFromThePeer, "{key:?} became {new:?}");
        let found =
            labels.find(|(record, _, most)| (record.row.version..=*most).contains(&new.version));
        require!(found.is_some(), AnInventedVersionIsTheLeast, "{key:?} became {new:?}");
        let (record, label, _) = found.expect("it was required");
        Ok(Record { row: new.clone(), adopted: None, label, ..record.clone() })
    }

    /// The reasons for which this sync may give a record another version, each with the highest
    /// version that it may give.
    fn labels<'r>(&self, record: &'r Record, holder: End) -> Vec<(&'r Record, Label, Version)> {
        let (terms, mode) = (&self.meeting.terms, self.model.mode);
        let receiver = Scene { end: holder.other(), ..*self };
        let conflicts = |other: &Record| record.meets(other, mode).conflicts;
        let mut labels = Vec::new();
        if terms.preferred == Some(holder) && receiver.own().records(self.key).any(conflicts) {
            // No later than it can have been written.
            let most = match mode {
                Mode::Versioned => record.latest().get() | (MILLISECOND - 1),
                _ => record.row.version.get().max(1),
            };
            let label = if record.label == Label::Kept { Label::Kept } else { Label::Preferred };
            labels.push((record, label, Version::new(most)));
        }
        if terms.stale == StalePolicy::Keep && receiver.may_hold_back(record) {
            // Just above the purge that held it back.
            labels.push((record, Label::Kept, Version::new(self.reach().get() + 1)));
        }
        labels
    }

    /// Outside a mirror, a record replaces only what it beats.
    fn check_arrival(&self, new: &Record) -> Checked {
        let deleted = self.holding().deleted.get(&self.key);
        let returns = new.is_live() && deleted >= Some(&new.row.version);
        require!(!returns, NoDeletedKeyReturns, "{new:?} arrived after a delete at {deleted:?}");
        let Some(old) = self.old() else { return Ok(()) };
        let meets = new.meets(old, self.model.mode);
        let is_preferred = self.meeting.terms.preferred == Some(self.end.other());
        let restores = old.row.is_rotten
            && (&old.row.value, old.row.version) == (&new.row.value, new.row.version);
        let may_replace = meets.wins || (meets.conflicts && is_preferred) || restores;
        require!(may_replace, NoWriteIsUndone, "{new:?} replaced {old:?}");
        Ok(())
    }

    fn check_removal(&self) -> Checked {
        let (key, terms) = (self.key, &self.meeting.terms);
        let Some(old) = self.old() else { return Ok(()) };
        let is_purged = !old.is_live() && old.row.version < self.reach();
        if terms.mirror {
            let is_lacked = self.peer().states(key).any(|state| state.is_none());
            let is_spared = self.own().written.contains(&key);
            require!(
                is_purged || (is_lacked && !is_spared),
                NoWriteIsUndone,
                "a mirror removed {old:?}"
            );
            let is_refused = old.is_live()
                && self.holding().hooks.validator.is_some()
                && is_distasteful(key, None);
            require!(!is_refused, HooksAreObeyed, "the validator refuses to delete {key:?}");
        } else if old.is_live() && terms.stale == StalePolicy::Drop {
            let is_missed =
                self.model.purges[self.table as usize].may_be_stale(key, old.row.version);
            let is_stale = is_missed && self.peer().has_lacked_value(key);
            let is_forced =
                terms.drops_rashly && Scene { end: self.end.other(), ..*self }.may_hold_back(old);
            require!(is_stale || is_forced, OnlyAMissedRecordIsStale, "{old:?} was dropped");
        } else {
            require!(is_purged, NoWriteIsUndone, "{old:?} vanished");
        }
        Ok(())
    }
}
