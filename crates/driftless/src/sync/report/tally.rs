//! The initiator's running account, from which the report follows.

use super::notice::{Listener, Notice, NoticeKind, ValueHashes};
use super::{CollectionReport, Counts, Deleted, Report};
use crate::side::Side;
use crate::sync::planner::Plan;
use crate::sync::strategy::Strategy;

/// So many plans are kept for the report. Only a peer that misbehaves causes more.
pub(in crate::sync) const MAX_PLANS: usize = 1 << 16;

pub(in crate::sync) struct Tally {
    pub report: Report,
    listener: Listener,
    /// The differences that the report's strategy had to find.
    heaviest: u64,
    /// The direction left a difference that a reader can see.
    left_values: bool,
    /// It left any difference, if only of versions or tombstones.
    left_any: bool,
}

impl Tally {
    pub(in crate::sync) fn new(listener: Listener) -> Self {
        Self { report: Report::empty(), listener, heaviest: 0, left_values: false, left_any: false }
    }

    /// Makes `name` the collection that what follows is about.
    pub(in crate::sync) fn enter(&mut self, name: &str) {
        self.report.collections.push(CollectionReport::new(name.to_owned(), Counts::default()));
    }

    fn current(&mut self) -> &mut CollectionReport {
        self.report
            .collections
            .last_mut()
            .expect("a collection is entered before anything is counted")
    }

    pub(in crate::sync) fn notice(&mut self, key: &[u8], kind: NoticeKind, side: Side) {
        self.notice_with(key, kind, side, [None; 2]);
    }

    pub(in crate::sync) fn notice_with(
        &mut self,
        key: &[u8],
        kind: NoticeKind,
        side: Side,
        hashes: ValueHashes,
    ) {
        use NoticeKind::*;
        match kind {
            OnlyLocal | OnlyPeer => self.only(side, 1),
            Changed => self.current().counts.changed += 1,
            Conflict => self.current().counts.conflicts += 1,
            Stale => self.current().counts.stale += 1,
            Refused | TooLarge | Damaged => self.current().counts.refused += 1,
            DroppedCollection | WithheldCollection => self.report.verdict.skipped_collections += 1,
        }
        if let Some(CollectionReport { name, .. }) = self.report.collections.last() {
            self.listener.tell(&Notice { collection: name, key, kind, side, hashes });
        }
    }

    fn only(&mut self, side: Side, records: u64) {
        let Counts { only_local, only_peer, .. } = &mut self.current().counts;
        let count = side.pick(only_local, only_peer);
        *count = count.saturating_add(records);
    }

    /// Counts records that only the destination of a one-way sync has, and that nobody listed.
    pub(in crate::sync) fn unlisted(&mut self, side: Side, records: u64) {
        self.only(side, records);
        self.leave(records > 0);
    }

    /// Notes a difference that the direction forbids repairing.
    pub(in crate::sync) fn leave(&mut self, visible: bool) {
        self.left_values |= visible;
        self.left_any = true;
    }

    pub(in crate::sync) fn repaired(&mut self, side: Side, records: u64) {
        let Counts { pulled, pushed, .. } = &mut self.current().counts;
        *side.pick(pulled, pushed) += records;
    }

    pub(in crate::sync) fn deleted(&mut self, side: Side, keys: u64) {
        let Deleted { deleted_local, deleted_peer } = &mut self.current().deleted;
        *side.pick(deleted_local, deleted_peer) += keys;
    }

    pub(in crate::sync) fn ran(&mut self, strategy: Strategy, differences: u64) {
        if differences > self.heaviest {
            (self.heaviest, self.report.verdict.strategy) = (differences, strategy);
        }
    }

    pub(in crate::sync) fn planned(&mut self, plan: Plan) {
        self.ran(plan.chosen(), plan.estimate());
        if self.report.plans.len() < MAX_PLANS {
            self.report.plans.push(plan);
        }
    }

    /// Decides whether the sides are in sync, and gives whether their roots are equal too.
    pub(in crate::sync) fn conclude(&mut self, dry_run: bool) -> bool {
        let report = &self.report;
        let open = if dry_run {
            [report.only_local(), report.only_peer(), report.changed(), 0]
        } else {
            [report.conflicts(), report.stale(), report.refused(), u64::from(self.left_values)]
        };
        let in_sync = open == [0; 4] && report.skipped_collections() == 0;
        self.report.verdict.in_sync = in_sync;
        in_sync && !self.left_any
    }
}
