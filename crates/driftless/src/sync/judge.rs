//! What should happen to one key, given what each side holds. It is a pure function: the side
//! that applies a record decides again, under the key's lock.

use super::options::Rules;
use super::{NoticeKind, StalePolicy};
use crate::error::Side;
use crate::record::{Mode, Precedence, Stamp, Version};

/// One thing for each side, where the initiator is [`Side::Local`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Both<T> {
    pub local: T,
    pub peer: T,
}

impl<T: Copy> Both<T> {
    pub(super) fn from_fn(of: impl Fn(Side) -> T) -> Self {
        Self { local: of(Side::Local), peer: of(Side::Peer) }
    }

    pub(super) fn on(&self, side: Side) -> T {
        side.pick(self.local, self.peer)
    }
}

pub(super) const SIDES: [Side; 2] = [Side::Local, Side::Peer];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    /// The two hold the same.
    Nothing,
    /// They differ, and the direction forbids the repair.
    Leave,
    Copy {
        from: Side,
        /// First write the record again, with a version above this.
        renew: Option<Version>,
        /// It replaces other content.
        preferred: bool,
    },
    /// Each side that receives gets the other's value, to merge with its own.
    Merge,
    /// A mirror removes the key from its destination.
    Remove(Side),
    /// The record goes under a purge event.
    Erase(Side),
    /// The key is left for the user to settle.
    Hold(NoticeKind, Side),
}

pub(super) struct Judge {
    pub mode: Mode,
    pub rules: Rules,
    /// Below this, a record that the side lacks may have been purged there.
    pub horizon: Both<Version>,
    pub merges: Both<bool>,
    pub writable: Both<bool>,
}

/// Whether a reader finds a value.
pub(super) fn is_visible(stamp: Option<Stamp>) -> bool {
    stamp.is_some_and(|stamp| !stamp.is_tombstone())
}

/// How the two differ to a reader, if they do.
pub(super) fn difference(stamps: Both<Option<Stamp>>) -> Option<(NoticeKind, Side)> {
    match Both::from_fn(|side| stamps.on(side).filter(|stamp| !stamp.is_tombstone())) {
        Both { local: None, peer: None } => None,
        Both { peer: None, .. } => Some((NoticeKind::OnlyLocal, Side::Local)),
        Both { local: None, .. } => Some((NoticeKind::OnlyPeer, Side::Peer)),
        Both { local: Some(ours), peer: Some(theirs) } => (!ours.is_live()
            || !ours.reads_as(&theirs))
        .then_some((NoticeKind::Changed, Side::Local)),
    }
}

/// Whether the other side's record shows that `side`'s was not deleted by anything purged there:
/// a tombstone above ours would have been above theirs too.
pub(super) fn is_vouched(stamps: Both<Option<Stamp>>, side: Side) -> bool {
    let (Some(own), Some(other)) = (stamps.on(side), stamps.on(side.other())) else { return false };
    other.is_live() && other.version() <= own.version()
}

impl Judge {
    pub(super) fn action(&self, stamps: Both<Option<Stamp>>) -> Action {
        let action = if self.rules.mirror { self.mirror(stamps) } else { self.reconcile(stamps) };
        self.permitted(action, stamps)
    }

    fn mirror(&self, stamps: Both<Option<Stamp>>) -> Action {
        let to = if self.rules.receives(Side::Local) { Side::Local } else { Side::Peer };
        match (stamps.on(to.other()), stamps.on(to)) {
            (None, None) => Action::Nothing,
            (None, Some(_)) => Action::Remove(to),
            (Some(new), _) if new.is_quarantined() => Action::Hold(NoticeKind::Damaged, to.other()),
            (Some(new), Some(old)) if new.reads_as(&old) && new.version() == old.version() => {
                Action::Nothing
            }
            (Some(_), _) => copy(to.other(), None),
        }
    }

    fn reconcile(&self, stamps: Both<Option<Stamp>>) -> Action {
        match (stamps.local, stamps.peer) {
            (None, None) => Action::Nothing,
            (Some(only), None) => self.spread(Side::Local, only, None),
            (None, Some(only)) => self.spread(Side::Peer, only, None),
            (Some(ours), Some(theirs)) => match ours.precedence(&theirs, self.mode) {
                Precedence::Same => Action::Nothing,
                Precedence::Ours => self.spread(Side::Local, ours, Some(theirs)),
                Precedence::Theirs => self.spread(Side::Peer, theirs, Some(ours)),
                Precedence::Damaged if ours.is_quarantined() => {
                    Action::Hold(NoticeKind::Damaged, Side::Local)
                }
                Precedence::Damaged => Action::Hold(NoticeKind::Damaged, Side::Peer),
                Precedence::Conflict => self.conflict(Both { local: ours, peer: theirs }),
            },
        }
    }

    /// `winner`, which `from` holds, beats `loser`.
    fn spread(&self, from: Side, winner: Stamp, loser: Option<Stamp>) -> Action {
        let horizon = self.horizon.on(from.other());
        let may_be_purged = winner.version() < horizon && !is_visible(loser);
        match self.rules.stale {
            _ if winner.is_quarantined() => Action::Hold(NoticeKind::Damaged, from),
            _ if !may_be_purged => copy(from, None),
            _ if winner.is_tombstone() && loser.is_none() => Action::Erase(from),
            _ if winner.is_tombstone() => copy(from, None),
            StalePolicy::Report if !self.rules.receives(from.other()) => Action::Leave,
            StalePolicy::Report => Action::Hold(NoticeKind::Stale, from),
            StalePolicy::Keep => copy(from, Some(horizon)),
            StalePolicy::Drop => Action::Erase(from),
        }
    }

    fn conflict(&self, stamps: Both<Stamp>) -> Action {
        let merge = |side| {
            stamps.on(side).is_live() && (self.merges.on(side) || !self.rules.receives(side))
        };
        match self.rules.prefer.filter(|from| self.rules.receives(from.other())) {
            Some(from) if stamps.on(from).is_quarantined() => {
                Action::Hold(NoticeKind::Damaged, from)
            }
            Some(from) if self.mode.has_versions() => {
                copy(from, Some(stamps.on(from.other()).time.max(self.horizon.on(from.other()))))
            }
            Some(from) => Action::Copy { from, renew: None, preferred: true },
            None if !self.mode.has_versions() && SIDES.into_iter().all(merge) => Action::Merge,
            None => Action::Hold(NoticeKind::Conflict, Side::Local),
        }
    }

    /// What the direction, and a side that is read-only, leave of an action.
    fn permitted(&self, action: Action, stamps: Both<Option<Stamp>>) -> Action {
        let fixed = |side: Side| !self.writable.on(side);
        match action {
            Action::Copy { from, .. } if !self.rules.receives(from.other()) => Action::Leave,
            Action::Copy { from, renew, .. }
                if fixed(from.other()) || (renew.is_some() && fixed(from)) =>
            {
                Action::Hold(NoticeKind::Refused, from)
            }
            Action::Remove(at) if fixed(at) => Action::Hold(NoticeKind::Refused, at),
            Action::Erase(at) if fixed(at) && is_visible(stamps.on(at)) => {
                Action::Hold(NoticeKind::Stale, at)
            }
            Action::Erase(at) if fixed(at) => Action::Leave,
            _ => action,
        }
    }
}

fn copy(from: Side, renew: Option<Version>) -> Action {
    Action::Copy { from, renew, preferred: false }
}
