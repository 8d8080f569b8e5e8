//! What each side holds at the suspect positions of a pass, key by key.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use crate::record::{Entry, Place, Span, Stamp};
use crate::side::{Both, Side};
use crate::sync::protocol::findings::Findings;
use crate::sync::repair::transfer::sort_by_key;

/// The result of a pass.
#[derive(Default)]
pub(super) struct Comparison {
    pub span: Option<Span>,
    pub ours: Vec<Entry>,
    pub theirs: Findings,
    /// If only some of the keys are in question, those.
    pub limited_to: Option<BTreeSet<Place>>,
}

/// One key, which at least one side holds.
#[derive(Clone, Copy)]
pub(super) struct Pair<'a> {
    pub place: &'a Place,
    pub entries: Both<Option<&'a Entry>>,
    /// The index of the peer's entry among its offers, if it has one.
    pub offer: usize,
}

impl Pair<'_> {
    pub(super) fn stamps(&self) -> Both<Option<Stamp>> {
        Both::from_fn(|side| self.stamp(side))
    }

    pub(super) fn stamp(&self, side: Side) -> Option<Stamp> {
        self.entries.on(side).map(|entry| entry.stamp)
    }
}

impl Comparison {
    pub(super) fn new(mut ours: Vec<Entry>, mut theirs: Findings) -> Self {
        sort_by_key(&mut ours);
        sort_by_key(&mut theirs.offers);
        Self { ours, theirs, ..Self::default() }
    }

    /// The entries that only one side has, unless a strategy has left some out.
    pub(super) fn differences(&self) -> Option<u64> {
        let differing =
            self.pairs().map(|pair| pair.stamps()).filter(|both| both.local != both.peer);
        let entries = differing.flat_map(|both| [both.local, both.peer]).flatten();
        (self.theirs.unlisted == (0, 0)).then(|| entries.count() as u64)
    }

    /// In order of key.
    pub(super) fn pairs(&self) -> impl Iterator<Item = Pair<'_>> {
        let (mut own, mut offer) = (0, 0);
        let all = std::iter::from_fn(move || {
            let (ours, theirs) = (self.ours.get(own), self.theirs.offers.get(offer));
            let (local, peer) = match ours
                .zip(theirs)
                .map(|(ours, theirs)| ours.place.key.cmp(&theirs.place.key))
            {
                Some(Ordering::Less) => (ours, None),
                Some(Ordering::Greater) => (None, theirs),
                Some(Ordering::Equal) | None => (ours, theirs),
            };
            let pair = Pair { place: &local.or(peer)?.place, entries: Both { local, peer }, offer };
            own += usize::from(local.is_some());
            offer += usize::from(peer.is_some());
            Some(pair)
        });
        all.filter(|pair| self.limited_to.as_ref().is_none_or(|places| places.contains(pair.place)))
    }
}
