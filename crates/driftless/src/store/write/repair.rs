//! Applying the records that a peer sent. Each is judged afresh under its key's lock, so repair
//! never undoes a live write.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{MirrorWatch, Origin, Row, Writer};
use crate::error::Result;
use crate::limits::MAX_VALUE_BYTES;
use crate::record::{Entry, Place, Precedence, Stamp, Version, is_visible};
use crate::store::collection::{ActiveHooks, Repaired, SideWrites, Tracked};
use crate::store::purge::{Horizon, Purges};
use crate::store::replaced::{Cause, Keeping};

/// What became of a record that should have moved. New kinds go last, since this travels.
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
    /// It was merged, and the receiver holds a value that the sender lacks.
    Merged {
        changed: bool,
    },
}

impl Outcome {
    /// Whether the receiver's record changed.
    pub(crate) fn is_change(self) -> bool {
        matches!(self, Self::Applied | Self::Merged { changed: true })
    }
}

/// A change that a peer asks for.
pub(crate) struct Incoming {
    pub place: Place,
    /// `None` removes the key outright: for a mirror, or else to drop a stale record.
    pub stamp: Option<Stamp>,
    /// A live record comes without one when the receiver is thought to hold it already.
    pub value: Option<Vec<u8>>,
    /// What the receiver held when the sides were compared.
    pub expected: Option<Stamp>,
    /// If it is in conflict with `expected`, it wins.
    pub preferred: bool,
}

impl Incoming {
    pub(crate) fn removal(entry: &Entry) -> Self {
        let (place, expected) = (entry.place.clone(), Some(entry.stamp));
        Self { place, stamp: None, value: None, expected, preferred: false }
    }

    /// Gives a kept or preferred record the version under which it goes to the other side.
    pub(crate) fn relabelling(entry: &Entry, version: Version) -> Self {
        Self { stamp: Some(entry.stamp.at(version)), preferred: true, ..Self::removal(entry) }
    }

    pub(crate) fn is_relabelling(&self) -> bool {
        self.preferred && self.expected.zip(self.stamp).is_some_and(|(old, new)| old.reads_as(&new))
    }
}

/// Who a record comes from.
pub(crate) struct Sender {
    pub purges: Purges,
    pub mirror: Option<Arc<MirrorWatch>>,
    /// No record goes back to it in this sync.
    pub is_one_way: bool,
    /// The sync, under whose name what it replaces may be kept.
    pub cause: Cause,
}

impl Sender {
    /// One that has purged nothing, and is no mirror.
    pub(crate) fn new(cause: Cause) -> Self {
        Self { purges: Purges::default(), mirror: None, is_one_way: false, cause }
    }
}

/// What one batch of records did.
pub(crate) struct Applied {
    pub outcomes: Vec<Outcome>,
    /// How many keys lost their value.
    pub deleted: u64,
}

impl Writer {
    /// Comes before the first of a peer's records.
    pub(crate) fn begin_repair(&self) {
        self.courtesy.forget();
    }

    /// Applies what should be applied of records with distinct keys. That is one atomic write,
    /// unless the application is writing too, or large values are replaced and kept.
    pub(crate) fn repair(
        &self,
        tracked: &Tracked,
        sender: &Sender,
        records: &mut [Incoming],
    ) -> Result<Applied> {
        let write = |records: &mut [Incoming]| {
            self.courtesy.write_some(records, |some| self.repair_first(tracked, sender, some))
        };
        let mut all = write(records)?;
        while all.outcomes.len() < records.len() {
            let more = write(&mut records[all.outcomes.len()..])?;
            all.outcomes.extend(more.outcomes);
            all.deleted += more.deleted;
        }
        Ok(all)
    }

    /// Gives the outcomes of as many records as one write can take.
    fn repair_first(
        &self,
        tracked: &Tracked,
        sender: &Sender,
        records: &mut [Incoming],
    ) -> Result<Applied> {
        let repair = Repair { tracked, sender };
        let newest = records.iter().filter_map(|record| Some(record.stamp?.time)).max();
        tracked.check_skew(newest.unwrap_or_default())?;
        self.journal.admit_repair()?;
        let hooks = tracked.hooks();
        let (mut side_writes, mut keeping) = (SideWrites::default(), sender.cause.keeping(tracked));
        let mut kept = Vec::new();
        let places: Vec<&Place> = records.iter().map(|record| &record.place).collect();
        let (mut write, stamps) = self.lock_current(Origin::Peer, tracked, &places)?;
        // Read under the key locks: a purge raises the floor before it locks a tombstone's key,
        // so either the tombstone is still there, or the floor covers it.
        let horizon = tracked.purges().horizon(&sender.purges);
        let (mut outcomes, mut deleted) = (Vec::with_capacity(records.len()), 0);
        for (record, current) in records.iter_mut().zip(stamps) {
            let mut outcome = repair.judge(record, current, horizon, &hooks);
            if outcome == Outcome::Applied {
                outcome = repair.run_hooks(record, current, &hooks, &mut side_writes)?;
            }
            let deletes = outcome.is_change() && is_visible(current) && !is_visible(record.stamp);
            deleted += u64::from(deletes);
            outcomes.push(outcome);
            if let Some(keeping) = keeping.as_mut().filter(|_| outcome.is_change()) {
                keeping.note(&record.place.key, current, record.stamp)?;
                if keeping.is_full() {
                    break;
                }
            }
        }
        for (record, _) in records.iter().zip(&outcomes).filter(|(_, outcome)| outcome.is_change())
        {
            tracked.clock.receive(record.stamp.map_or(Version::ZERO, |stamp| stamp.time));
            let row = match (&record.value, record.stamp) {
                (None, Some(stamp)) if stamp.is_live() => Row::Keep,
                (value, _) => value.as_deref().into(),
            };
            write.set(tracked, record.place.position, &record.place.key, record.stamp, row)?;
        }
        self.add_untracked(&mut write, &side_writes)?;
        kept.extend(keeping.into_iter().flat_map(Keeping::into_rows));
        self.add_meta(&mut write, &kept);
        match write.commit() {
            // A transaction of the application's holds one of the rows.
            Err(error) if error.is_declined() => {
                let changes = outcomes.iter_mut().filter(|outcome| outcome.is_change());
                changes.for_each(|outcome| *outcome = Outcome::Missed);
                Ok(Applied { outcomes, deleted: 0 })
            }
            committed => committed.map(|()| Applied { outcomes, deleted }),
        }
    }
}

/// Decides what becomes of each record that a sender has for one collection.
struct Repair<'a> {
    tracked: &'a Tracked,
    sender: &'a Sender,
}

impl Repair<'_> {
    /// Whether a record should replace what is here now.
    fn judge(
        &self,
        record: &Incoming,
        current: Option<Stamp>,
        horizon: Horizon,
        hooks: &ActiveHooks,
    ) -> Outcome {
        if !self.tracked.data.keys.contains(&record.place.key) {
            return Outcome::Refused;
        }
        let is_unchanged = current == record.expected;
        let outcome = match (&self.sender.mirror, record.stamp) {
            (Some(watch), _) => match watch.was_written(self.tracked, &record.place.key) {
                Some(true) => Outcome::Superseded,
                Some(false) if is_unchanged => Outcome::Applied,
                Some(false) if current == record.stamp => Outcome::Superseded,
                Some(false) | None => Outcome::Missed,
            },
            (None, None) if is_unchanged => Outcome::Applied,
            (None, None) if is_visible(current) => Outcome::Missed,
            (None, None) => Outcome::Superseded,
            (None, Some(new)) => match self.order(record, &new, current, hooks) {
                // An older tombstone is no evidence that a newer one was not purged.
                Outcome::Applied if is_visible(current) => Outcome::Applied,
                Outcome::Applied if new.is_live() && new.version() < horizon.held => Outcome::Stale,
                Outcome::Applied if current.is_none() && new.version() < horizon.purged => {
                    Outcome::Superseded
                }
                outcome => outcome,
            },
        };
        let lacks_value = record.stamp.is_some_and(|new| {
            new.is_live()
                && record.value.is_none()
                && !current.is_some_and(|old| old.reads_as(&new))
        });
        if outcome == Outcome::Applied && lacks_value { Outcome::Missed } else { outcome }
    }

    /// Whether `new` follows what is here, leaving purges aside.
    fn order(
        &self,
        record: &Incoming,
        new: &Stamp,
        current: Option<Stamp>,
        hooks: &ActiveHooks,
    ) -> Outcome {
        let (mode, is_unchanged) = (self.tracked.mode(), current == record.expected);
        match current.map(|old| old.precedence(new, mode)) {
            // Without versions, nothing says whether a change since the comparison was later.
            None if !mode.has_versions() && !is_unchanged => Outcome::Conflict,
            None | Some(Precedence::Theirs) => Outcome::Applied,
            Some(Precedence::Same | Precedence::Ours) => Outcome::Superseded,
            Some(Precedence::Damaged) => Outcome::Damaged,
            Some(Precedence::Conflict) if self.merges(current, hooks) => Outcome::Applied,
            Some(Precedence::Conflict) if record.preferred && is_unchanged => Outcome::Applied,
            Some(Precedence::Conflict) => Outcome::Conflict,
        }
    }

    fn merges(&self, current: Option<Stamp>, hooks: &ActiveHooks) -> bool {
        hooks.merge.is_some()
            && current.is_some_and(|old| old.is_live())
            && self.sender.mirror.is_none()
    }

    /// Runs the hooks on a record that is to be applied.
    fn run_hooks(
        &self,
        record: &mut Incoming,
        current: Option<Stamp>,
        hooks: &ActiveHooks,
        side_writes: &mut SideWrites,
    ) -> Result<Outcome> {
        let (tracked, key) = (self.tracked, &*record.place.key);
        if current.zip(record.stamp).is_some_and(|(old, new)| old.reads_as(&new)) {
            // Only the version changes, which no hook is asked about.
            return Ok(Outcome::Applied);
        }
        let drops_stale = record.stamp.is_none() && self.sender.mirror.is_none();
        let validator = hooks.validator.as_ref().filter(|_| !drops_stale);
        if validator.is_some_and(|accept| !accept(key, record.value.as_deref())) {
            let position = record.place.position;
            if let Some(stamp) = record.stamp {
                hooks.note_refusal(position, tracked.hasher.fingerprint(position, &stamp).leaf);
            }
            return Ok(Outcome::Refused);
        }
        let merge = hooks.merge.as_ref().filter(|_| self.merges(current, hooks));
        if merge.is_none() && hooks.observer.is_none() {
            return Ok(Outcome::Applied);
        }
        let old = tracked.data.get(key)?;
        let mut outcome = Outcome::Applied;
        if let (Some(merge), Some(theirs)) = (merge, &record.value) {
            let sound = tracked.hasher.describes(current.as_ref(), key, old.as_deref());
            let Some(ours) = old.as_ref().filter(|_| sound) else { return Ok(Outcome::Damaged) };
            let merged = merge(key, ours, theirs);
            if merged.len() > MAX_VALUE_BYTES {
                return Ok(Outcome::TooLarge);
            }
            // Where our value goes back too, what a write has added since is for the next sync.
            let goes_back = !self.sender.is_one_way && !record.preferred;
            let is_ahead = merged != *theirs && (!goes_back || current == record.expected);
            outcome = match (is_ahead, merged != *ours) {
                (true, changed) => Outcome::Merged { changed },
                (false, true) => Outcome::Applied,
                (false, false) => Outcome::Superseded,
            };
            let content = tracked.hasher.content(key, Some(&merged));
            record.stamp = Some(Stamp::new(true, Version::ZERO, content));
            record.value = Some(merged);
        }
        if let Some(observe) = hooks.observer.as_ref().filter(|_| old != record.value) {
            let stamp = record.stamp.or(current.filter(|_| drops_stale));
            let version = stamp.map_or(Version::ZERO, |stamp| stamp.version());
            let (old, new) = (old.as_deref(), record.value.as_deref());
            observe(&Repaired { key, old, new, version }, side_writes);
        }
        Ok(outcome)
    }
}
