//! Undoing the changes of one batch, under the locks of their keys.

use std::collections::{HashMap, HashSet};

use super::{UndoOutcome, Undoer};
use crate::error::Result;
use crate::record::{Content, Mode, Place, Stamp, Version, is_visible};
use crate::store::collection::{Repaired, SideWrites, Tracked};
use crate::store::disk::CollectionId;
use crate::store::replaced::{Alias, Batch, Change, Number, read_alike};
use crate::store::write::{Origin, Write};

/// Past so many keys, a dry run may take a key that two syncs changed for one written since, and a
/// content collection may miss a write that brought back the value which an earlier sync gave.
const MAX_REMEMBERED_KEYS: usize = 1 << 20;

/// A key, by its hash.
type Name = (CollectionId, Content);

/// What one undo carries from later batches to earlier ones.
#[derive(Default)]
pub(super) struct Memory {
    /// In a dry run, what each key would stand for by now.
    rehearsed: HashMap<Name, Option<Stamp>>,
    /// The keys of content collections that were written after a change. Without versions, such a
    /// write may look like an earlier change of that key, which must be left too.
    written_since: HashSet<Name>,
}

pub(super) struct BatchUndo<'a> {
    pub parts: Undoer<'a>,
    pub tracked: &'a Tracked,
    pub number: Number,
    pub batch: &'a Batch,
}

enum Verdict {
    /// The key is to get this stamp, with the old value.
    Write(Option<Stamp>),
    /// A mirror took a version back, or removed a tombstone. The key is to get this stamp, or an
    /// older record could replace it.
    Restamp(Stamp),
    /// The sync only raised the version, so the change is just marked as undone.
    Mark,
    Leave(UndoOutcome),
    /// There is nothing to do, and nothing to say.
    Pass,
}

/// A change that is not undone yet.
struct Pending {
    place: Place,
    change: Change,
    verdict: Verdict,
}

/// A key, its change unless that row is damaged, and what became of it.
pub(super) type Told = (Vec<u8>, Option<Change>, UndoOutcome);

impl BatchUndo<'_> {
    pub(super) fn run(&self, is_dry: bool, memory: &mut Memory) -> Result<Vec<Told>> {
        self.tracked.require_trusted()?;
        let (mut pending, mut told) = (Vec::new(), Vec::new());
        for (key, change) in self.parts.log.changes(self.number)? {
            let (place, verdict) = (self.tracked.hasher.place(&key), Verdict::Pass);
            match change {
                Some(change) if change.is_undone => {}
                Some(change) => pending.push(Pending { place, change, verdict }),
                None => told.push((key, None, UndoOutcome::Unrestorable)),
            }
        }
        match is_dry {
            _ if pending.is_empty() => {}
            true => self.rehearse(&mut pending, memory)?,
            false => self.carry_out(&mut pending, memory)?,
        }
        told.extend(pending.into_iter().filter_map(|Pending { place, change, verdict }| {
            let outcome = match verdict {
                Verdict::Write(_) if is_visible(change.old) => UndoOutcome::Restored,
                Verdict::Write(_) => UndoOutcome::Deleted,
                Verdict::Leave(outcome) => outcome,
                Verdict::Restamp(_) | Verdict::Mark | Verdict::Pass => return None,
            };
            Some((place.key.to_vec(), Some(change), outcome))
        }));
        Ok(told)
    }

    fn name(&self, key: &[u8]) -> Name {
        (self.tracked.id, self.tracked.hasher.content(key, None))
    }

    fn rehearse(&self, pending: &mut [Pending], memory: &mut Memory) -> Result<()> {
        let places: Vec<&Place> = pending.iter().map(|one| &one.place).collect();
        let stamps = self.parts.journal.stamps(self.tracked, &places)?;
        for (one, stored) in pending.iter_mut().zip(stamps) {
            let name = self.name(&one.place.key);
            let current = memory.rehearsed.get(&name).copied().unwrap_or(stored);
            one.verdict = self.judge(one, current, stored, memory)?;
            let keys = &mut memory.rehearsed;
            if matches!(one.verdict, Verdict::Write(_) | Verdict::Restamp(_) | Verdict::Mark)
                && (keys.len() < MAX_REMEMBERED_KEYS || keys.contains_key(&name))
            {
                keys.insert(name, one.change.old);
            }
        }
        Ok(())
    }

    fn carry_out(&self, pending: &mut [Pending], memory: &mut Memory) -> Result<()> {
        let (tracked, writer) = (self.tracked, self.parts.writer);
        let (mut rows, mut side_writes) = (Vec::new(), SideWrites::default());
        let places: Vec<&Place> = pending.iter().map(|one| &one.place).collect();
        let (mut write, stamps) = writer.lock_current(Origin::Application, tracked, &places)?;
        for (one, current) in pending.iter_mut().zip(stamps) {
            one.verdict = self.judge(one, current, current, memory)?;
            let Pending { place, change, verdict } = one;
            let alias = match *verdict {
                Verdict::Write(stamp) => {
                    self.observe(&place.key, change, stamp, &mut side_writes)?;
                    stamp
                }
                Verdict::Restamp(stamp) => Some(stamp),
                Verdict::Mark => change.new,
                Verdict::Leave(_) | Verdict::Pass => continue,
            };
            (change.is_undone, change.alias) = (true, alias.filter(|_| alias != change.old));
            rows.push(change.row(self.number, &place.key));
            let stands_for = Alias { number: self.number, stands_for: change.old };
            rows.extend(change.alias.map(|stamp| stands_for.row(self.batch, &place.key, &stamp)));
        }
        if rows.is_empty() {
            return Ok(());
        }
        let mut batch = self.batch.clone();
        batch.has_aliases = true;
        rows.push(batch.row(self.number));
        pending.iter().try_for_each(|one| self.write_back(&mut write, one))?;
        writer.add_untracked(&mut write, &side_writes)?;
        writer.add_meta(&mut write, &rows);
        write.commit()
    }

    fn write_back<'a>(&'a self, write: &mut Write<'a>, one: &'a Pending) -> Result<()> {
        let (tracked, place, value) = (self.tracked, &one.place, one.change.value.as_deref());
        match one.verdict {
            Verdict::Write(stamp) => {
                tracked.clock.observe(stamp.map_or(Version::ZERO, |stamp| stamp.time));
                write.set(tracked, place.position, &place.key, stamp, value.into())
            }
            Verdict::Restamp(stamp) => {
                tracked.clock.observe(stamp.time);
                write.restamp(tracked, place, Some(stamp))
            }
            Verdict::Mark | Verdict::Leave(_) | Verdict::Pass => Ok(()),
        }
    }

    /// The observer saw the sync's change, so what it derives from it must follow back.
    fn observe(
        &self,
        key: &[u8],
        change: &Change,
        stamp: Option<Stamp>,
        side_writes: &mut SideWrites,
    ) -> Result<()> {
        let hooks = self.tracked.hooks();
        let Some(observe) = &hooks.observer else { return Ok(()) };
        let (old, new) = (self.tracked.data.get(key)?, change.value.as_deref());
        let version = stamp.map_or(Version::ZERO, |stamp| stamp.version());
        observe(&Repaired { key, old: old.as_deref(), new, version }, side_writes);
        Ok(())
    }

    /// `current` differs from the `stored` stamp only in a dry run.
    fn judge(
        &self,
        Pending { place, change, .. }: &Pending,
        current: Option<Stamp>,
        stored: Option<Stamp>,
        Memory { written_since, .. }: &mut Memory,
    ) -> Result<Verdict> {
        let key = &*place.key;
        let mut is_untouched = self.is_still(key, current, change.new)?;
        if self.tracked.mode() == Mode::Content {
            is_untouched &= !written_since.contains(&self.name(key));
            if !is_untouched && written_since.len() < MAX_REMEMBERED_KEYS {
                written_since.insert(self.name(key));
            }
        }
        if !change.is_noticeable() {
            return Ok(if is_untouched { self.of_version(change, current) } else { Verdict::Pass });
        } else if !is_untouched && read_alike(current, change.old) {
            return Ok(Verdict::Pass);
        }
        // A row that does not match its stamp may be a write that bypassed driftless.
        let row = self.tracked.data.get(key)?;
        if !is_untouched || !self.tracked.hasher.describes(stored.as_ref(), key, row.as_deref()) {
            return Ok(Verdict::Leave(UndoOutcome::WrittenSince));
        }
        let Some(version) = self.version(current, change.old).filter(|_| !change.was_damaged)
        else {
            return Ok(Verdict::Leave(UndoOutcome::Unrestorable));
        };
        let content = self.tracked.hasher.content(key, change.value.as_deref());
        Ok(Verdict::Write(self.tracked.stamp(version, change.value.is_some(), content)))
    }

    /// For a change that no reader would notice.
    fn of_version(&self, Change { old, new, .. }: &Change, current: Option<Stamp>) -> Verdict {
        let was_lowered = old.map(|old| old.version()) > new.map(|new| new.version());
        let lowered = old.filter(|old| was_lowered && old.is_sound());
        let raised = lowered.and_then(|stamp| Some(stamp.at(self.version(current, *old)?)));
        raised.map_or(Verdict::Mark, Verdict::Restamp)
    }

    /// Whether nothing has happened to a key since the sync `gave` it a stamp, but for later syncs
    /// that have been undone, and the purge of its tombstone.
    fn is_still(
        &self,
        key: &[u8],
        mut current: Option<Stamp>,
        gave: Option<Stamp>,
    ) -> Result<bool> {
        let mut below = Number(u64::MAX);
        while let Some(stamp) = current {
            // The alias goes first: a mirror that has been undone may have brought the stamp back.
            match self.parts.log.alias(self.batch, key, &stamp)? {
                Some(Alias { number, stands_for }) if self.number < number && number < below => {
                    (current, below) = (stands_for, number);
                }
                _ => return Ok(current == gave),
            }
        }
        // A purge that reaches past the sync may have erased a later delete.
        Ok(!is_visible(gave) && self.tracked.purges().highest() <= self.batch.highest)
    }

    /// The least version that does the job. With clocks it lies just after the sync, so that a
    /// later write which is still on another replica beats it too.
    fn version(&self, current: Option<Stamp>, old: Option<Stamp>) -> Option<Version> {
        let clock = &self.tracked.clock;
        let time = |stamp: Option<Stamp>| stamp.map_or(Version::ZERO, |stamp| stamp.time);
        let above = time(current).max(self.tracked.purges().highest().previous());
        let version = match self.tracked.mode() {
            Mode::Content => return Some(Version::ZERO),
            Mode::CallerVersioned => above.max(time(old)).next_allowed(),
            Mode::Versioned => {
                // The sync may be dated by a clock that has been corrected since.
                let then = self.batch.highest.min(clock.highest().max(clock.replica.present()));
                above.max(then).marked().next()
            }
        };
        (time(current) < version && version < Version::MAX).then_some(version)
    }
}
