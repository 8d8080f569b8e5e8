//! A sync that is under way: what its options allow, and what its two ends have held meanwhile.

use std::collections::{BTreeMap, BTreeSet};

use driftless::{Direction, NoticeKind, Side, StalePolicy};

use super::record::Record;
use super::{Holding, Model};
use crate::history::{At, Call, Key, Slot, Table};
use crate::options::{HookSet, Request, Serving};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Client,
    Server,
}

impl End {
    pub(crate) const BOTH: [Self; 2] = [Self::Client, Self::Server];

    pub(crate) fn other(self) -> Self {
        Self::BOTH[1 - self as usize]
    }

    /// The end that `self` means by a side.
    pub(super) fn calls(self, side: Side) -> Self {
        if side == Side::Local { self } else { self.other() }
    }
}

/// A notice. One about a whole collection has no key.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Heard {
    pub table: Table,
    pub key: Option<Key>,
    pub kind: NoticeKind,
    pub side: Side,
}

/// What the options mean.
#[derive(Clone)]
pub(super) struct Terms {
    /// The options contradict each other, so nothing may happen.
    pub is_refused: bool,
    /// For each end, whether the direction leads to it.
    is_destination: [bool; 2],
    may_write: [bool; 2],
    pub is_dry: bool,
    pub mirror: bool,
    /// A mirror may delete no more than half of a collection.
    pub is_guarded: bool,
    /// Whatever is held back may be dropped, although it may never have been missed.
    pub drops_rashly: bool,
    pub preferred: Option<End>,
    pub stale: StalePolicy,
    pub is_whole: bool,
    /// For each end, the one collection that it shows, if it does not show all.
    pub only: [Option<Table>; 2],
    pub listens: [bool; 2],
    pub names_peer: bool,
}

impl Terms {
    fn of(request: Request, serving: Serving) -> Self {
        let Request {
            direction,
            mirror,
            snapshot,
            force,
            prefer,
            dry_run,
            stale,
            collections,
            partitions,
            peer_name,
            on_notice,
            // These change the cost of a sync or how its options are spelled, and no result.
            strategy: _,
            link: _,
            swapped: _,
            // A sync that is cancelled is cut.
            deadline: _,
        } = request;
        let Serving {
            read_only,
            collections: served,
            on_notice: server_listens,
            peer_name: _,
            deadline: _,
        } = serving;
        // A snapshot is a mirror that is pushed unless it is pulled, and is installed only whole.
        let (mirror, is_pushed) = (mirror || snapshot, snapshot && direction == Direction::Both);
        let direction = if is_pushed { Direction::Push } else { direction };
        let is_partial_install = snapshot && partitions.is_some() && !dry_run;
        Self {
            is_refused: (mirror && direction == Direction::Both) || is_partial_install,
            is_destination: [direction != Direction::Push, direction != Direction::Pull],
            may_write: [!dry_run, !dry_run && !read_only],
            is_dry: dry_run,
            mirror,
            is_guarded: mirror && !force && !dry_run,
            drops_rashly: force,
            // A mirror has no conflicts, and no record is stale in it.
            preferred: prefer.filter(|_| !mirror).map(|side| End::Client.calls(side)),
            stale: if mirror { StalePolicy::Report } else { stale },
            is_whole: partitions.is_none(),
            only: [collections, served],
            listens: [on_notice, server_listens],
            names_peer: peer_name && !dry_run,
        }
    }

    pub(super) fn is_destination(&self, end: End) -> bool {
        self.is_destination[end as usize]
    }

    pub(super) fn may_write(&self, end: End) -> bool {
        self.may_write[end as usize] && !self.is_refused
    }

    /// Whether this end's records and tombstones may change.
    pub(super) fn receives(&self, end: End) -> bool {
        self.is_destination(end) && self.may_write(end)
    }

    pub(super) fn shows(&self, end: End, table: Table) -> bool {
        self.only[end as usize].is_none_or(|only| only == table)
    }

    pub(super) fn covers(&self, table: Table) -> bool {
        End::BOTH.into_iter().all(|end| self.shows(end, table))
    }
}

/// One end's copy of one collection, since the sync began.
#[derive(Clone)]
pub(super) struct Span {
    pub before: Holding,
    since: BTreeMap<Key, Vec<Option<Record>>>,
    /// The keys that its host has written since this end's first turn.
    pub written: BTreeSet<Key>,
    /// Whether a validator has been set at any time.
    pub had_validator: bool,
}

impl Span {
    /// All that a key has held, in order.
    pub(super) fn states(&self, key: Key) -> impl Iterator<Item = Option<&Record>> + Clone {
        let since = self.since.get(&key).into_iter().flatten().map(Option::as_ref);
        [self.before.records.get(&key)].into_iter().chain(since)
    }

    pub(super) fn records(&self, key: Key) -> impl Iterator<Item = &Record> + Clone {
        self.states(key).flatten()
    }

    pub(super) fn has_lacked_value(&self, key: Key) -> bool {
        self.states(key).any(|state| !state.is_some_and(Record::is_live))
    }

    pub(super) fn has_rotted(&self, key: Key) -> bool {
        self.records(key).any(|record| record.row.is_rotten)
    }
}

#[derive(Clone)]
pub(super) struct Meeting {
    ends: [At; 2],
    pub terms: Terms,
    /// The keys in the partitions that it syncs.
    pub keys: BTreeSet<Key>,
    spans: [[Span; 2]; 2],
    pub has_begun: [bool; 2],
    /// Nothing but this sync has touched either end.
    pub is_quiet: bool,
    /// What each end has been told.
    pub heard: [Vec<Heard>; 2],
    /// In a sync of snapshots, what each end held at its first turn.
    pub frozen: [Option<[Holding; 2]>; 2],
    pub is_installed: bool,
}

impl Meeting {
    pub(super) fn at(&self, end: End) -> At {
        self.ends[end as usize]
    }

    pub(super) fn span(&self, end: End, table: Table) -> &Span {
        &self.spans[end as usize][table as usize]
    }

    fn span_at(&mut self, at: At, table: Table) -> Option<(&mut Span, bool)> {
        let end = self.ends.iter().position(|&end| end == at)?;
        Some((&mut self.spans[end][table as usize], self.has_begun[end]))
    }

    pub(super) fn note_change(&mut self, at: At, table: Table, key: Key, new: Option<&Record>) {
        if let Some((span, _)) = self.span_at(at, table) {
            span.since.entry(key).or_default().push(new.cloned());
        }
    }

    pub(super) fn note_write(&mut self, at: At, table: Table, key: Key) {
        if let Some((span, true)) = self.span_at(at, table) {
            span.written.insert(key);
        }
    }

    pub(super) fn note_hooks(&mut self, at: At, table: Table, hooks: HookSet) {
        if let Some((span, _)) = self.span_at(at, table) {
            span.had_validator |= hooks.validator.is_some();
        }
    }
}

impl Model {
    /// `keys` are those in the partitions that it syncs.
    pub(crate) fn begin(&mut self, slot: Slot, call: Call, keys: BTreeSet<Key>) {
        let ends = [call.client, call.server];
        let span = |before: Holding| {
            let had_validator = before.hooks.validator.is_some();
            Span { before, since: BTreeMap::new(), written: BTreeSet::new(), had_validator }
        };
        let meeting = Meeting {
            ends,
            terms: Terms::of(call.request, call.serving),
            keys,
            spans: ends.map(|at| self.members[at.0].tables.clone().map(span)),
            has_begun: [false; 2],
            is_quiet: true,
            heard: Default::default(),
            frozen: [None, None],
            is_installed: false,
        };
        self.meetings.insert(slot, meeting);
    }

    pub(crate) fn cut(&mut self, slot: Slot) {
        self.meetings.remove(&slot);
    }

    /// Notes that something is about to touch a replica: a sync's turn, or anything else.
    pub(crate) fn disturb(&mut self, at: At, by: Option<Slot>) {
        for (&slot, meeting) in &mut self.meetings {
            meeting.is_quiet &= by == Some(slot) || !meeting.ends.contains(&at);
        }
    }
}
