//! What should happen to one key, given what each side holds. It is a pure function: the side
//! that applies a record decides again, under the key's lock.

#[cfg(test)]
mod tests;

use crate::record::{Mode, Precedence, Stamp, Version, is_visible};
use crate::side::{Both, SIDES, Side};
use crate::store::Horizon;
use crate::sync::options::{Rules, StalePolicy};
use crate::sync::report::NoticeKind;
use crate::sync::wire::Revision;

/// How a record is to move.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sync) struct Move {
    pub from: Side,
    /// It arrives with this version. Its holder takes the version too, if it receives.
    pub version: Option<Version>,
    /// It replaces a record with which it is in conflict.
    pub preferred: bool,
}

impl Move {
    pub(in crate::sync) fn plain(from: Side) -> Self {
        Self { from, version: None, preferred: false }
    }

    /// What `stamp` becomes on the way.
    pub(in crate::sync) fn arriving(self, stamp: Stamp) -> Stamp {
        self.version.map_or(stamp, |version| stamp.at(version))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sync) enum Action {
    /// The two hold the same, or will once a purge has spread.
    Nothing,
    /// They differ, and the direction forbids the repair.
    Leave,
    Copy(Move),
    /// Each side that receives gets the other's value, to merge with its own.
    Merge,
    /// A mirror removes the key from its destination.
    Remove(Side),
    /// A stale record is removed.
    Drop(Side),
    /// A tombstone that the other side has purged goes when the sync ends.
    Erase(Side),
    /// The key is left for the user to settle.
    Hold(NoticeKind, Side),
}

impl Action {
    /// The side on which a reader loses a value by this, if there is one.
    pub(in crate::sync) fn deletes(self, stamps: Both<Option<Stamp>>) -> Option<Side> {
        let side = match self {
            Self::Copy(how) if !is_visible(stamps.on(how.from)) => how.from.other(),
            Self::Remove(side) | Self::Drop(side) => side,
            _ => return None,
        };
        is_visible(stamps.on(side)).then_some(side)
    }
}

/// What the judge knows of one side.
#[derive(Clone, Copy, Debug)]
pub(in crate::sync) struct SideState {
    /// What it holds back of the other side's records.
    pub horizon: Horizon,
    /// The highest purge that it has made or heard of.
    pub highest_purge: Version,
    pub merges: bool,
    pub writable: bool,
    pub revision: Revision,
}

pub(in crate::sync) struct Judge {
    pub mode: Mode,
    pub rules: Rules,
    pub sides: Both<SideState>,
    /// A preferred record beats the rows that were adopted until then.
    pub preferred_at: Version,
    /// Set if a strategy may leave out what only the other side holds.
    pub sole_sender: Option<Side>,
}

/// How the two differ to a reader, if they do.
pub(in crate::sync) fn difference(stamps: Both<Option<Stamp>>) -> Option<(NoticeKind, Side)> {
    match Both::from_fn(|side| stamps.on(side).filter(|stamp| !stamp.is_tombstone())) {
        Both { local: None, peer: None } => None,
        Both { peer: None, .. } => Some((NoticeKind::OnlyLocal, Side::Local)),
        Both { local: None, .. } => Some((NoticeKind::OnlyPeer, Side::Peer)),
        Both { local: Some(ours), peer: Some(theirs) } => (!ours.is_live()
            || !ours.reads_as(&theirs))
        .then_some((NoticeKind::Changed, Side::Local)),
    }
}

impl Judge {
    pub(in crate::sync) fn action(&self, stamps: Both<Option<Stamp>>) -> Action {
        let action = if self.rules.mirror { self.mirror(stamps) } else { self.reconcile(stamps) };
        self.permitted(action)
    }

    fn mirror(&self, stamps: Both<Option<Stamp>>) -> Action {
        let to = self.rules.destination();
        match (stamps.on(to.other()), stamps.on(to)) {
            (None, None) => Action::Nothing,
            // The destination must have the source's floor before it forgets this delete.
            (None, Some(old))
                if self.is_purged(old, to.other())
                    && !self.rules.snapshot
                    && self.sides.on(to).revision >= Revision::Second =>
            {
                Action::Erase(to)
            }
            (None, Some(_)) => Action::Remove(to),
            (Some(new), _) if new.is_quarantined() => Action::Hold(NoticeKind::Damaged, to.other()),
            (Some(new), Some(old)) if new.reads_as(&old) && new.version() == old.version() => {
                Action::Nothing
            }
            (Some(_), _) => Action::Copy(Move::plain(to.other())),
        }
    }

    /// Whether this is a tombstone that `side` may have purged.
    fn is_purged(&self, stamp: Stamp, side: Side) -> bool {
        stamp.is_tombstone() && stamp.version() < self.sides.on(side).horizon.purged
    }

    fn reconcile(&self, stamps: Both<Option<Stamp>>) -> Action {
        let spread = |from, winner| self.spread(Move::plain(from), winner, stamps.on(from.other()));
        match (stamps.local, stamps.peer) {
            (None, None) => Action::Nothing,
            // Every strategy must end alike, and some never see this key.
            _ if self.sole_sender.is_some_and(|source| stamps.on(source).is_none()) => {
                Action::Leave
            }
            (Some(only), None) => spread(Side::Local, only),
            (None, Some(only)) => spread(Side::Peer, only),
            (Some(ours), Some(theirs)) => match ours.precedence(&theirs, self.mode) {
                Precedence::Same => Action::Nothing,
                Precedence::Ours => spread(Side::Local, ours),
                Precedence::Theirs => spread(Side::Peer, theirs),
                Precedence::Damaged if ours.is_quarantined() => {
                    Action::Hold(NoticeKind::Damaged, Side::Local)
                }
                Precedence::Damaged => Action::Hold(NoticeKind::Damaged, Side::Peer),
                Precedence::Conflict => self.conflict(Both { local: ours, peer: theirs }),
            },
        }
    }

    /// `winner` beats `loser`, and moves unless a purge is in its way.
    fn spread(&self, how: Move, winner: Stamp, loser: Option<Stamp>) -> Action {
        let (from, to, version) = (how.from, how.from.other(), how.arriving(winner).version());
        let held = self.sides.on(to).horizon.held;
        if winner.is_quarantined() {
            return Action::Hold(NoticeKind::Damaged, from);
        } else if loser.is_none() && self.is_purged(winner, to) {
            return if self.rules.receives(from) { Action::Erase(from) } else { Action::Nothing };
        } else if winner.is_tombstone() || is_visible(loser) || version >= held {
            return Action::Copy(how);
        }
        let least = if self.mode == Mode::Versioned { held.unmarked() } else { held };
        match self.rules.stale {
            StalePolicy::Drop if self.may_drop(from, version) => Action::Drop(from),
            _ if !self.rules.receives(to) => Action::Leave,
            StalePolicy::Keep if least < Version::MAX => {
                Action::Copy(Move { version: Some(least), ..how })
            }
            _ => Action::Hold(NoticeKind::Stale, from),
        }
    }

    /// Whether a stale record may have been deleted. A floor that is only borrowed does not say
    /// so, and nor does a purge event that its holder has passed: a cut fill leaves both.
    fn may_drop(&self, holder: Side, version: Version) -> bool {
        let (own, other) = (self.sides.on(holder), self.sides.on(holder.other()).horizon);
        let below = match (self.rules.force, own.highest_purge < other.purged) {
            (true, _) => other.held,
            (false, true) => other.purged,
            (false, false) => other.floor,
        };
        version < below && self.rules.receives(holder) && own.writable
    }

    fn conflict(&self, stamps: Both<Stamp>) -> Action {
        let can_merge = |side| {
            stamps.on(side).is_live() && (self.sides.on(side).merges || !self.rules.receives(side))
        };
        if !self.mode.has_versions() && SIDES.into_iter().all(can_merge) {
            return Action::Merge;
        }
        let asked = self.rules.prefer.filter(|from| self.rules.receives(from.other()));
        let asked = asked.map(|from| (from, self.preferred_version(from, stamps)));
        let earlier = || SIDES.into_iter().find(|&from| self.was_preferred(from, stamps));
        match asked.or_else(|| Some((earlier()?, None))) {
            Some((from, version)) => {
                let how = Move { from, version, preferred: true };
                self.spread(how, stamps.on(from), Some(stamps.on(from.other())))
            }
            None => Action::Hold(NoticeKind::Conflict, Side::Local),
        }
    }

    /// The version of a preferred record, unless it has it already. It is no later than the
    /// record can have been written, so it undoes no write that followed.
    fn preferred_version(&self, from: Side, stamps: Both<Stamp>) -> Option<Version> {
        let (winner, loser) = (stamps.on(from), stamps.on(from.other()));
        let version = match self.mode {
            Mode::Content => return None,
            Mode::Versioned => winner.time.marked(),
            Mode::CallerVersioned => winner.time.max(Version::new(1)),
        };
        // Revision 1 takes no record with versions that is still in conflict with its own.
        let is_old = self.sides.on(from.other()).revision == Revision::First;
        let version = if is_old { version.max(loser.time) } else { version };
        (version != winner.version()).then_some(version)
    }

    /// Whether an earlier preference chose this side's record over rows like the other's.
    fn was_preferred(&self, side: Side, stamps: Both<Stamp>) -> bool {
        let (own, other) = (stamps.on(side), stamps.on(side.other()));
        self.mode == Mode::Versioned
            && own.version().is_marked()
            && other.is_live()
            && other.adopted
            && other.time <= self.preferred_at
            && self.sides.on(side.other()).revision >= Revision::Second
    }

    /// What the direction, and a side that is read-only, leave of an action.
    fn permitted(&self, action: Action) -> Action {
        let refuses = |side: Side| self.rules.receives(side) && !self.sides.on(side).writable;
        match action {
            Action::Copy(Move { from, .. }) if !self.rules.receives(from.other()) => Action::Leave,
            Action::Copy(Move { from, version, .. })
                if refuses(from.other()) || (version.is_some() && refuses(from)) =>
            {
                Action::Hold(NoticeKind::Refused, from)
            }
            Action::Remove(at) if refuses(at) => Action::Hold(NoticeKind::Refused, at),
            Action::Erase(at) if refuses(at) => Action::Leave,
            _ => action,
        }
    }
}
