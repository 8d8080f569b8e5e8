//! The application's own writes, in each mode.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::{Origin, Writer};
use crate::error::{Error, Result};
use crate::keys::Bounds;
use crate::limits;
use crate::record::{Content, LogIndex, Mode, Place, Position, Precedence, Stamp, Version};
use crate::store::collection::{SideWrites, Tracked};
use crate::store::options::Durability;

/// What became of a write that came with its version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Written {
    /// It is stored.
    Applied,
    /// The key already holds this record or a later one.
    Superseded,
    /// The key is absent, and tombstones above this version have been purged. The write may
    /// have been deleted since, so it is not stored.
    Stale,
}

/// A put, or a delete, that has been checked and hashed.
pub(crate) struct Edit<'a> {
    tracked: &'a Tracked,
    key: &'a [u8],
    value: Option<&'a [u8]>,
    version: Option<Version>,
    position: Position,
    content: Content,
}

impl<'a> Edit<'a> {
    #[inline]
    pub(crate) fn new(
        tracked: &'a Tracked,
        key: &'a [u8],
        value: Option<&'a [u8]>,
        version: Option<Version>,
    ) -> Result<Self> {
        limits::check_key(key)?;
        limits::check_value(value.unwrap_or_default())?;
        tracked.data.require_in_scope(key)?;
        check_version(tracked, version)?;
        let (position, content) = tracked.hasher.locate(key, value);
        Ok(Self { tracked, key, value, version, position, content })
    }
}

#[inline]
fn check_version(tracked: &Tracked, version: Option<Version>) -> Result<()> {
    let name = &tracked.name;
    match (tracked.mode(), version) {
        (Mode::CallerVersioned, None) => Err(Error::invalid(format!(
            "collection {name:?} takes its versions from the caller; use put_at and delete_at"
        ))),
        (Mode::CallerVersioned, Some(Version::ZERO | Version::MAX)) => {
            Err(Error::invalid("the lowest and the highest version are reserved"))
        }
        (mode @ (Mode::Versioned | Mode::Content), Some(_)) => Err(Error::invalid(format!(
            "collection {name:?} is {mode} and takes no version from the caller; use put and delete"
        ))),
        _ => Ok(()),
    }
}

impl Writer {
    /// Commits edits, untracked writes and a log index atomically. Gives what became of the last edit.
    pub(crate) fn edit(
        &self,
        edits: &[Edit<'_>],
        untracked: &SideWrites,
        log_index: Option<&LogIndex>,
        durability: Durability,
    ) -> Result<Written> {
        let log_index = log_index.map(|index| self.disk.log_index_row(Some(index))).transpose()?;
        let mut write =
            self.lock(Origin::Application, edits.iter().map(|edit| (edit.tracked, edit.position)))?;
        // What each key that comes with a version holds, as this write goes on.
        let mut held = BTreeMap::new();
        let mut purged_below = BTreeMap::new();
        let mut versioned: SmallVec<[&Edit<'_>; 1]> =
            edits.iter().filter(|edit| edit.version.is_some()).collect();
        versioned.sort_by_key(|edit| edit.tracked.id);
        for run in versioned.chunk_by(|a, b| a.tracked.id == b.tracked.id) {
            let tracked = run[0].tracked;
            let places: Vec<_> =
                run.iter().map(|edit| Place::new(edit.position, edit.key)).collect();
            let stamps = write.current(tracked, &places.iter().collect::<Vec<_>>())?;
            held.extend(run.iter().map(|edit| (tracked.id, edit.key)).zip(stamps));
            // Read under the key locks, for the same reason as in repair.
            purged_below.insert(tracked.id, tracked.purges().highest());
        }
        let now = self.clock.present();
        let mut written = Written::Applied;
        for &Edit { tracked, key, value, version, position, content } in edits {
            let stamp = if let Some(version) = version {
                let new = Stamp::new(value.is_some(), version, content);
                let old = held.entry((tracked.id, key)).or_default();
                written = outcome_of(*old, &new, purged_below[&tracked.id]);
                if written != Written::Applied {
                    continue;
                }
                tracked.clock.observe(version);
                *old = Some(new);
                *old
            } else {
                let version = if tracked.mode().has_versions() {
                    tracked.clock.tick(now)
                } else {
                    Version::ZERO
                };
                tracked.stamp(version, value.is_some(), content)
            };
            write.set(tracked, position, key, stamp, value.into())?;
        }
        self.add_untracked(&mut write, untracked)?;
        log_index.iter().for_each(|row| write.add(self.disk.op(row)));
        write.commit()?;
        self.finish(durability).map(|()| written)
    }

    /// Deletes the keys within `bounds`, a page at a time, and counts them.
    pub(crate) fn delete_range(
        &self,
        tracked: &Tracked,
        mut bounds: Bounds,
        version: Option<Version>,
    ) -> Result<u64> {
        // The wrong call for the mode is an error even where the range is empty.
        check_version(tracked, version)?;
        let mut count = 0;
        loop {
            let keys = tracked.data.first_keys(&bounds)?;
            let Some(last) = keys.last() else {
                return self.finish(self.durability).map(|()| count);
            };
            let edits: Vec<_> = keys
                .iter()
                .map(|key| Edit::new(tracked, key, None, version))
                .collect::<Result<_>>()?;
            self.edit(&edits, &SideWrites::default(), None, Durability::Buffered)?;
            bounds.pass(last);
            count += keys.len() as u64;
        }
    }

    /// Writes `new` if the key holds `expected`, and otherwise gives what it does hold.
    pub(crate) fn compare_and_swap(
        &self,
        tracked: &Tracked,
        key: &[u8],
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<Result<(), Option<Vec<u8>>>> {
        let edit = Edit::new(tracked, key, new, None)?;
        let mut write = self.lock(Origin::Application, [(tracked, edit.position)])?;
        let current = tracked.data.get(key)?;
        if current.as_deref() != expected {
            return Ok(Err(current));
        }
        let stamp =
            tracked.stamp(tracked.clock.next_version(Version::ZERO), new.is_some(), edit.content);
        write.set(tracked, edit.position, key, stamp, new.into())?;
        write.commit()?;
        self.finish(self.durability).map(Ok)
    }
}

fn outcome_of(old: Option<Stamp>, new: &Stamp, purged_below: Version) -> Written {
    if old.is_some_and(|old| old.precedence(new, Mode::CallerVersioned) != Precedence::Theirs) {
        Written::Superseded
    } else if new.is_live() && new.time < purged_below && old.is_none_or(|old| old.is_tombstone()) {
        Written::Stale
    } else {
        Written::Applied
    }
}
