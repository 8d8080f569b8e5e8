//! What the index holds for a key, and the rule that decides between two records.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::{Content, Mode, Place, Version};
use crate::codec::Reader;

/// What a key holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum State {
    Live = 1,
    Tombstone = 2,
    /// The row no longer matches its hash. It is never sent, and never taken for absent.
    Quarantined = 3,
}

/// A record, less its key and value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub state: State,
    /// The record was written at some unknown time before `time`, and its version is zero.
    pub adopted: bool,
    pub time: Version,
    pub content: Content,
}

/// A row of the index.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub place: Place,
    pub stamp: Stamp,
}

/// Which of two records for one key both replicas should hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Precedence {
    Same,
    Ours,
    Theirs,
    /// Nothing says which is later.
    Conflict,
    /// The one that should win is quarantined.
    Damaged,
}

/// Whether a reader finds a value for a key that holds this.
pub(crate) fn is_visible(stamp: Option<Stamp>) -> bool {
    stamp.is_some_and(|stamp| !stamp.is_tombstone())
}

const ADOPTED: u8 = 4;
const HAS_TIME: u8 = 8;

impl Stamp {
    /// What is known of a row that has no index entry and is not trusted: only that it exists.
    pub(crate) const LOST: Self = Self {
        state: State::Quarantined,
        adopted: false,
        time: Version::ZERO,
        content: Content::UNKNOWN,
    };

    pub(crate) fn new(live: bool, version: Version, content: Content) -> Self {
        let state = if live { State::Live } else { State::Tombstone };
        Self { state, adopted: false, time: version, content }
    }

    pub(crate) fn version(&self) -> Version {
        if self.adopted { Version::ZERO } else { self.time }
    }

    pub(crate) fn is_live(&self) -> bool {
        self.state == State::Live
    }

    pub(crate) fn is_tombstone(&self) -> bool {
        self.state == State::Tombstone
    }

    pub(crate) fn is_quarantined(&self) -> bool {
        self.state == State::Quarantined
    }

    pub(crate) fn is_sound(&self) -> bool {
        !self.is_quarantined()
    }

    /// Whether a collection of this mode could hold such a record.
    pub(crate) fn suits(&self, mode: Mode) -> bool {
        match mode {
            Mode::Content => !self.is_tombstone() && !self.adopted && self.time == Version::ZERO,
            Mode::Versioned | Mode::CallerVersioned => self.time != Version::MAX,
        }
    }

    /// Whether a reader sees the same on both sides.
    pub(crate) fn reads_as(&self, other: &Self) -> bool {
        (self.state, self.content) == (other.state, other.content)
    }

    /// The same value as a write with another version.
    pub(crate) fn at(self, version: Version) -> Self {
        Self { adopted: false, time: version, ..self }
    }

    /// Every replica reaches the same answer, whichever of the two it holds.
    pub(crate) fn precedence(&self, theirs: &Self, mode: Mode) -> Precedence {
        match (self.is_quarantined(), theirs.is_quarantined()) {
            (true, true) => return Precedence::Damaged,
            (true, false) => return theirs.restores(self, mode, Precedence::Theirs),
            (false, true) => return self.restores(theirs, mode, Precedence::Ours),
            (false, false) => {}
        }
        let unordered = !mode.has_versions() || self.may_follow(theirs) || theirs.may_follow(self);
        if unordered && !self.reads_as(theirs) {
            return Precedence::Conflict;
        }
        let rank = |stamp: &Self| (stamp.version(), stamp.state, stamp.content);
        match rank(self).cmp(&rank(theirs)) {
            Ordering::Equal => Precedence::Same,
            Ordering::Greater => Precedence::Ours,
            Ordering::Less => Precedence::Theirs,
        }
    }

    /// Whether this was adopted, and so may have been written after `other`.
    fn may_follow(&self, other: &Self) -> bool {
        self.adopted && (other.adopted || other.time < self.time)
    }

    fn restores(&self, damaged: &Self, mode: Mode, wins: Precedence) -> Precedence {
        let is_copy = damaged.content == self.content || damaged.content == Content::UNKNOWN;
        if self.version() < damaged.version() {
            Precedence::Damaged
        } else if is_copy || (mode.has_versions() && !damaged.may_follow(self)) {
            wins
        } else {
            Precedence::Conflict
        }
    }

    /// Appends a byte of flags (zero for no record), the time unless it is zero, and the hash.
    pub(crate) fn encode(stamp: Option<&Self>, out: &mut Vec<u8>) {
        let Some(stamp) = stamp else { return out.push(0) };
        let has_time = stamp.time != Version::ZERO;
        out.push(
            stamp.state as u8
                | (u8::from(stamp.adopted) * ADOPTED)
                | (u8::from(has_time) * HAS_TIME),
        );
        if has_time {
            out.extend_from_slice(&stamp.time.get().to_le_bytes());
        }
        out.extend_from_slice(&stamp.content.0);
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Option<Option<Self>> {
        let flags = reader.u8()?;
        let state = match flags & !(ADOPTED | HAS_TIME) {
            0 => return Some(None),
            1 => State::Live,
            2 => State::Tombstone,
            3 => State::Quarantined,
            _ => return None,
        };
        let time = Version::new(if flags & HAS_TIME == 0 { 0 } else { reader.u64()? });
        let content = Content(reader.array()?);
        Some(Some(Self { state, adopted: flags & ADOPTED != 0, time, content }))
    }
}
