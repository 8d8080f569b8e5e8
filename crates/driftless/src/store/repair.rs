//! The two ends of moving a record: reading it for a peer, and applying one that a peer sent.
//! Both decide afresh under the key's lock, so repair never undoes a live write.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Arrivals, Events, Hooks, MirrorWatch, Repaired, Row, SideWrites, Store, Tracked};
use crate::error::{Error, Result};
use crate::limits::MAX_VALUE_BYTES;
use crate::record::{Entry, Place, Precedence, Stamp, State, Version};

/// How many refused records a collection remembers.
pub(crate) const MOST_REFUSALS: usize = 100_000;

/// A record as it is now.
pub(crate) enum Fetched {
    /// A tombstone has no value.
    Record(Stamp, Option<Vec<u8>>),
    Withheld(Outcome),
}

/// What became of a record that should have moved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Outcome {
    Applied,
    /// Something at least as new is there already, or the record is gone from its sender.
    Superseded,
    /// A write got in the way, and the key must be compared again.
    Missed,
    Conflict,
    Stale,
    Refused,
    TooLarge,
    Damaged,
}

/// A change that a peer asks for.
pub(crate) struct Incoming {
    pub place: Place,
    /// `None` removes the key outright, which only a mirror does.
    pub stamp: Option<Stamp>,
    /// A live record comes without one when the receiver is thought to hold it already.
    pub value: Option<Vec<u8>>,
    /// What the receiver held when the sides were compared.
    pub expected: Option<Stamp>,
    /// In a conflict of contents, the sender is preferred.
    pub preferred: bool,
}

impl Incoming {
    pub(crate) fn removal(entry: &Entry) -> Self {
        Self {
            place: entry.place.clone(),
            stamp: None,
            value: None,
            expected: Some(entry.stamp),
            preferred: false,
        }
    }
}

/// Who a record comes from.
pub(crate) struct Sender {
    /// The purges for which the sender was clean.
    pub events: Events,
    pub arrivals: Arc<Arrivals>,
    pub mirror: Option<Arc<MirrorWatch>>,
}

/// Applies records to one collection.
pub(crate) struct Repair<'a> {
    pub store: &'a Store,
    pub tracked: &'a Tracked,
    pub sender: &'a Sender,
}

impl Repair<'_> {
    /// Applies what should be applied of records with distinct keys, in one atomic write.
    pub(crate) fn apply(&self, records: &mut [Incoming]) -> Result<Vec<Outcome>> {
        let Self { store, tracked, sender } = *self;
        let newest = records.iter().filter_map(|record| Some(record.stamp?.time)).max();
        store.check_skew(tracked, newest.unwrap_or_default())?;
        if sender.mirror.is_some() {
            store.drop_events_beyond(tracked, &sender.events)?;
        }
        store.admit_repair()?;
        let hooks = tracked.hooks.read().clone();
        let mut side_writes = SideWrites::default();
        let places: Vec<&Place> = records.iter().map(|record| &record.place).collect();
        let (mut write, stamps) = store.lock_current(tracked, &places)?;
        let purges = tracked.purges.read();
        let horizon = purges.events.horizon(&sender.events);
        let mut outcomes = Vec::with_capacity(records.len());
        for (record, current) in records.iter_mut().zip(stamps) {
            let mut outcome = self.judge(record, current, horizon, &hooks);
            if outcome == Outcome::Applied {
                outcome = self.prepare(record, current, &hooks, &mut side_writes)?;
            }
            outcomes.push(outcome);
        }
        write.from_peer = true;
        write.mirror = sender.mirror.as_deref();
        let applied = (records.iter().zip(&outcomes))
            .filter_map(|(record, outcome)| (*outcome == Outcome::Applied).then_some(record));
        let stamps = applied.clone().filter_map(|record| record.stamp);
        tracked.clock.receive(stamps.clone().map(|stamp| stamp.time).max().unwrap_or_default());
        tracked.syncs.note(stamps, Some(&sender.arrivals));
        for record in applied {
            let row = match (&record.value, record.stamp) {
                (None, Some(stamp)) if stamp.is_live() => Row::Keep,
                (value, _) => value.as_deref().into(),
            };
            write.set(tracked, record.place.position, &record.place.key, record.stamp, row)?;
        }
        side_writes.add_to(store, &mut write)?;
        write.commit()?;
        Ok(outcomes)
    }

    /// Whether a record should replace what is here now.
    fn judge(
        &self,
        record: &Incoming,
        current: Option<Stamp>,
        horizon: Version,
        hooks: &Hooks,
    ) -> Outcome {
        let mode = self.tracked.mode();
        let outcome = match (&self.sender.mirror, record.stamp, current) {
            (Some(watch), ..) => match watch.was_written(self.tracked, &record.place.key) {
                Some(false) if current == record.expected => Outcome::Applied,
                Some(_) => Outcome::Superseded,
                None => Outcome::Missed,
            },
            (None, None, _) => Outcome::Refused,
            (None, Some(new), None) if new.version() < horizon && new.is_tombstone() => {
                Outcome::Superseded
            }
            (None, Some(new), None) if new.version() < horizon => Outcome::Stale,
            // Without versions, only an unchanged key shows that no live write is undone.
            (None, Some(_), None) if !mode.has_versions() && record.expected.is_some() => {
                Outcome::Superseded
            }
            (None, Some(_), None) => Outcome::Applied,
            (None, Some(new), Some(old)) => match old.precedence(&new, mode) {
                Precedence::Same | Precedence::Ours => Outcome::Superseded,
                Precedence::Damaged => Outcome::Damaged,
                // An old tombstone is no evidence that a newer one was not purged.
                Precedence::Theirs
                    if old.is_tombstone() && new.is_live() && new.version() < horizon =>
                {
                    Outcome::Stale
                }
                Precedence::Theirs => Outcome::Applied,
                Precedence::Conflict if mode.has_versions() => Outcome::Conflict,
                Precedence::Conflict if self.merges(record, &old, hooks) => Outcome::Applied,
                Precedence::Conflict if current != record.expected => Outcome::Superseded,
                Precedence::Conflict if record.preferred => Outcome::Applied,
                Precedence::Conflict => Outcome::Conflict,
            },
        };
        let lacks_value = record.stamp.is_some_and(|new| {
            new.is_live()
                && record.value.is_none()
                && !current.is_some_and(|old| old.reads_as(&new))
        });
        if outcome == Outcome::Applied && lacks_value { Outcome::Missed } else { outcome }
    }

    fn merges(&self, record: &Incoming, old: &Stamp, hooks: &Hooks) -> bool {
        hooks.merges() && old.is_live() && !record.preferred && self.sender.mirror.is_none()
    }

    /// Runs the hooks on a record that is to be applied.
    fn prepare(
        &self,
        record: &mut Incoming,
        current: Option<Stamp>,
        hooks: &Hooks,
        side_writes: &mut SideWrites,
    ) -> Result<Outcome> {
        let (tracked, key) = (self.tracked, &*record.place.key);
        if record.value.is_none() && record.stamp.is_some_and(|stamp| stamp.is_live()) {
            return Ok(Outcome::Applied);
        }
        if hooks.validator.as_ref().is_some_and(|accept| !accept(key, record.value.as_deref())) {
            let mut refused = tracked.refused.lock();
            if let Some(stamp) = record.stamp.filter(|_| refused.len() < MOST_REFUSALS) {
                let position = record.place.position;
                refused.insert((position, tracked.hasher.fingerprint(position, &stamp).leaf));
            }
            return Ok(Outcome::Refused);
        }
        let merge = hooks
            .merge
            .as_ref()
            .filter(|_| current.is_some_and(|old| self.merges(record, &old, hooks)));
        if merge.is_none() && hooks.observer.is_none() {
            return Ok(Outcome::Applied);
        }
        let old = self.store.engine.get(tracked.space()?, key)?;
        if let (Some(merge), Some(theirs)) = (merge, &record.value) {
            let sound = tracked.hasher.describes(current.as_ref(), key, old.as_deref());
            let Some(ours) = old.as_ref().filter(|_| sound) else { return Ok(Outcome::Damaged) };
            let merged = merge(key, ours, theirs);
            if merged == *ours {
                return Ok(Outcome::Superseded);
            } else if merged.len() > MAX_VALUE_BYTES {
                return Ok(Outcome::TooLarge);
            }
            record.stamp =
                Some(Stamp::new(true, Version::ZERO, tracked.hasher.content(key, Some(&merged))));
            record.value = Some(merged);
        }
        if let Some(observe) = hooks.observer.as_ref().filter(|_| old != record.value) {
            let version = record.stamp.map_or(Version::ZERO, |stamp| stamp.version());
            observe(
                &Repaired { key, old: old.as_deref(), new: record.value.as_deref(), version },
                side_writes,
            );
        }
        Ok(Outcome::Applied)
    }
}

impl Store {
    /// Reads a record's value together with its stamp, which may be newer than `entry`'s.
    /// A row that does not match its stamp is quarantined, if the replica may be written to.
    pub(crate) fn fetch(
        &self,
        tracked: &Tracked,
        entry: &Entry,
        may_write: bool,
    ) -> Result<Fetched> {
        let (Entry { place, stamp }, space) = (entry, tracked.space()?);
        let record = |stamp, value: Option<Vec<u8>>| match &value {
            Some(value) if value.len() > MAX_VALUE_BYTES => Fetched::Withheld(Outcome::TooLarge),
            _ => Fetched::Record(stamp, value),
        };
        let value = if stamp.is_tombstone() { None } else { self.engine.get(space, &place.key)? };
        if tracked.hasher.describes(Some(stamp), &place.key, value.as_deref()) {
            return Ok(record(*stamp, value));
        }
        drop(value);
        let (mut write, stamps) = self.lock_current(tracked, &[place])?;
        let Some(current) = stamps[0] else { return Ok(Fetched::Withheld(Outcome::Superseded)) };
        let value = self.engine.get(space, &place.key)?;
        if tracked.hasher.describes(Some(&current), &place.key, value.as_deref()) {
            return Ok(record(current, value));
        }
        tracing::warn!(collection = ?tracked.name, key = %place.key.escape_ascii(), "a row does not match its hash");
        if may_write && !current.is_quarantined() {
            write.restamp(tracked, place, Some(Stamp { state: State::Quarantined, ..current }))?;
            write.commit()?;
        }
        Ok(Fetched::Withheld(Outcome::Damaged))
    }

    /// The stamp for a key whose index row is damaged. Its version is lost, but its data is
    /// probably sound, and may be newer than any peer's. So it counts as written at some time
    /// before now: a peer's equal or later record restores it, and any other is a conflict.
    pub(super) fn stamp_anew(&self, tracked: &Tracked, key: &[u8]) -> Result<Stamp> {
        let Ok(space) = tracked.space() else { return Ok(Stamp::LOST) };
        let content = tracked.hasher.content(key, self.engine.get(space, key)?.as_deref());
        let adopted = tracked.mode().has_versions();
        let time = if adopted { tracked.clock.highest().next_allowed() } else { Version::ZERO };
        Ok(Stamp { state: State::Quarantined, adopted, time, content })
    }

    /// Writes a record again, with a version above `above`, unless it has changed since it was
    /// read. Gives the record as it is then.
    pub(crate) fn renew(
        &self,
        tracked: &Tracked,
        entry: &Entry,
        above: Version,
    ) -> Result<Option<Entry>> {
        self.check_skew(tracked, above)?;
        let (mut write, mut stamps) = self.lock_current(tracked, &[&entry.place])?;
        if stamps[0] == Some(entry.stamp) {
            let version = self.next_version(tracked, above.max(entry.stamp.time));
            if version <= above.max(entry.stamp.time) {
                let (key, name) = (entry.place.key.escape_ascii(), &tracked.name);
                return Err(Error::invalid(format!(
                    "no version is left with which to write \"{key}\" of collection {name:?} again"
                )));
            }
            stamps[0] = Some(entry.stamp.at(version));
            write.restamp(tracked, &entry.place, stamps[0])?;
            write.commit()?;
        }
        Ok(stamps[0].map(|stamp| Entry { place: entry.place.clone(), stamp }))
    }

    /// A mirror may bring back what was deleted here, so its destination stops being clean
    /// for the purges that its source lacks.
    pub(crate) fn drop_events_beyond(&self, tracked: &Tracked, source: &Events) -> Result<()> {
        if tracked.events().beyond(source).next().is_none() {
            return Ok(());
        }
        let mut purges = tracked.purges.write();
        let extra: Vec<_> = purges.events.beyond(source).collect();
        self.write_meta(
            &extra.into_iter().map(|event| purges.remove(tracked, event)).collect::<Vec<_>>(),
        )
    }
}
