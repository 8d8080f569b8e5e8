//! The initiator's sync of one collection, from opening it to taking the peer's purges.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_bytes::ByteBuf;

use super::foresight::Differs;
use super::pairs::Comparison;
use super::passes::{Passes, Probe, Started};
use super::round::Round;
use super::{Initiator, guard, unless_dropped};
use crate::error::{Attempt, Result, Stop};
use crate::record::{Partitions, Place, Span, Version, is_visible};
use crate::side::{Both, SIDES, Side};
use crate::store::Tracked;
use crate::sync::cost::Situation;
use crate::sync::options::StalePolicy;
use crate::sync::protocol::messages::{Begin, Open, Opened, Ready};
use crate::sync::repair::Participant;
use crate::sync::repair::judge::{Judge, SideState, difference};
use crate::sync::report::NoticeKind;
use crate::sync::strategy::{Ahead, opening};
use crate::sync::wire::{Name, Revision};

/// How often keys that writes got in the way of are compared again.
const MAX_RECHECKS: usize = 3;

/// A collection whose [`Open`] is on its way.
pub(super) struct Opening {
    participant: Participant,
    first: Started,
}

impl Opening {
    pub(super) fn tracked(&self) -> &Arc<Tracked> {
        &self.participant.tracked
    }
}

/// A collection that both sides have opened.
pub(super) struct CollectionSync {
    pub participant: Participant,
    pub judge: Judge,
    /// Keys that must be compared again, with the side whose record should have moved.
    pub missed: BTreeMap<Place, Side>,
    /// The entries that only one side had, unless that says nothing of the next sync.
    differences: Option<u64>,
}

impl Initiator<'_> {
    pub(super) fn prepare(
        &mut self,
        tracked: Arc<Tracked>,
        differs: Differs,
    ) -> Attempt<(Opening, Open)> {
        let ahead = self.foresee(&tracked, differs)?;
        let participant = Participant::new(&self.permissions, tracked);
        let (first, begin) = self.begin(&participant, Span::ALL, ahead)?;
        let open = Open {
            name: Name(participant.tracked.name.clone()),
            shape: participant.tracked.settings.shape(),
            clock: participant.tracked.clock.highest(),
            purges: participant.purges(Side::Local).events.prefix_hashes(),
            begin,
        };
        Ok((Opening { participant, first }, open))
    }

    /// The sketch to send at once, if earlier syncs with this peer say how much will differ.
    fn foresee(&mut self, tracked: &Tracked, differs: Differs) -> Result<Option<Ahead>> {
        let Some(foresight) = &self.foresight else { return Ok(None) };
        let (expected, round_trip) = foresight.expect(tracked, differs)?;
        round_trip.into_iter().for_each(|time| self.round_trip.bound(time));
        let entries = tracked.totals(Partitions::ALL).root.count;
        Ok(expected.and_then(|differences| {
            Ahead::choose(&Situation {
                differences,
                entries: Both { local: entries, peer: entries },
                partitions: 256,
                sole_sender: None,
                speed: self.speed(),
                reads: self.store.engine().read_times(),
            })
        }))
    }

    pub(super) fn begin(
        &self,
        participant: &Participant,
        span: Span,
        ahead: Option<Ahead>,
    ) -> Attempt<(Started, Begin)> {
        let view = participant.freeze(span)?;
        let root = view.node(span)?;
        let (probe, bytes) = match ahead {
            Some(ahead) => (Probe::Ahead(ahead), ahead.bytes(&view)?),
            None if span != Span::ALL || self.rules.strategy.is_some() => (Probe::None, Vec::new()),
            None => (Probe::Small, opening::probe(&view)?),
        };
        let asked = self.store.clock.system_time();
        Ok((
            Started { view, entries: root.count, probe, asked },
            Begin { span, root: root.into(), probe: ByteBuf::from(bytes) },
        ))
    }

    /// Syncs one collection. If either side drops it meanwhile, the sync goes on with the next.
    pub(super) async fn sync_collection(&mut self, opening: Opening) -> Attempt<()> {
        let tracked = Arc::clone(&opening.participant.tracked);
        if unless_dropped(self.sync_present(opening).await)?.is_none() {
            self.channel.abandon_pass().await?;
            let side = if tracked.data.is_dropped() { Side::Local } else { Side::Peer };
            self.skip(NoticeKind::DroppedCollection, side);
        }
        Ok(())
    }

    async fn sync_present(&mut self, Opening { mut participant, first }: Opening) -> Attempt<()> {
        let skipped = match self.channel.receive().await? {
            Opened::Ready(ready) => {
                participant.hear_clock(ready.clock)?;
                participant.agree_below(ready.shared_below);
                participant.receive_purges(self.channel).await?;
                let ours = participant.tracked.totals(self.rules.partitions()).records();
                let records = self.rules.destination().pick(ours, ready.records);
                let judge = self.judge(&participant, &ready);
                // A fill is no drift.
                let differences = (ours.min(ready.records) > 0).then_some(0);
                let sync =
                    CollectionSync { participant, judge, missed: BTreeMap::new(), differences };
                return self.run_passes(sync, Passes::new(first), records).await;
            }
            Opened::Dropped => NoticeKind::DroppedCollection,
            Opened::Withheld => NoticeKind::WithheldCollection,
        };
        self.skip(skipped, Side::Peer);
        Ok(())
    }

    fn judge(&self, participant: &Participant, ready: &Ready) -> Judge {
        let (rules, merges) = (self.rules, participant.tracked.hooks().merge.is_some());
        let sides = Both::from_fn(|side| SideState {
            horizon: participant.horizon(side),
            highest_purge: participant.purges(side).highest(),
            merges: side.pick(merges, ready.merges),
            // Nothing is offered in a dry run, so nothing is refused.
            writable: rules.dry_run || !side.pick(self.permissions.read_only, ready.read_only),
            revision: side.pick(Revision::Second, self.channel.revision()),
        });
        // What only the destination holds matters to a mirror, and where a purge may remove it.
        let source = rules.destination().other();
        let may_drop =
            rules.stale == StalePolicy::Drop && participant.horizon(source).purged > Version::ZERO;
        let needs_all = rules.mirror || may_drop || self.takes_purges(participant, source.other());
        let sole_sender = (rules.is_one_way() && !needs_all).then_some(source);
        Judge {
            mode: participant.tracked.mode(),
            rules,
            sides,
            preferred_at: participant.preferred_at,
            sole_sender,
        }
    }

    /// Whether this sync spreads a purge to `side`.
    fn takes_purges(&self, participant: &Participant, side: Side) -> bool {
        self.rules.is_whole() && self.rules.receives(side) && participant.is_behind_in_purges(side)
    }

    /// `records` is how many the destination holds, if there is one.
    async fn run_passes(
        &mut self,
        mut sync: CollectionSync,
        mut passes: Passes,
        records: u64,
    ) -> Attempt<()> {
        let mut must_guard = self.is_guarded() && records > 0;
        // An install hears of the source's floor by the close, even one that it has only borrowed.
        let has_purged = |side| sync.participant.purges(side).highest() > Version::ZERO;
        let mut must_close = (self.rules.installs()
            && has_purged(self.rules.destination().other()))
            || SIDES.into_iter().any(|side| self.takes_purges(&sync.participant, side));
        while let Some(comparison) = self.compare_next(&sync, &mut passes).await? {
            let allowed = match std::mem::take(&mut must_guard) {
                true => self.guard(&sync, comparison, &mut passes, records).await?,
                false => Some(comparison),
            };
            if let Some(comparison) = allowed {
                must_close = !passes.is_done();
                self.count(&comparison);
                sync.differences =
                    sync.differences.zip(comparison.differences()).map(|(a, b)| a + b);
                self.repair(&mut sync, &comparison, passes.is_done()).await?;
            }
        }
        if must_close {
            self.repair(&mut sync, &Comparison::default(), true).await?;
        }
        self.recheck(&mut sync).await?;
        self.note_drift(&sync.participant.tracked, sync.differences.unwrap_or(0))?;
        Ok(self.permissions.end_delivery(&sync.participant.tracked)?)
    }

    /// Counts and names the differences that a reader would see.
    fn count(&mut self, comparison: &Comparison) {
        for pair in comparison.pairs() {
            if let Some((kind, side)) = difference(pair.stamps()) {
                let value = |side| pair.stamp(side).filter(|stamp| !stamp.is_tombstone());
                let hashes = SIDES.map(|side| value(side).map(|stamp| stamp.content.short()));
                self.tally.notice_with(&pair.place.key, kind, side, hashes);
            }
        }
        let (ours, theirs) = comparison.theirs.unlisted;
        for side in SIDES.into_iter().filter(|side| side.pick(ours, theirs) > 0) {
            self.tally.unlisted(side, side.pick(ours, theirs));
        }
    }

    async fn repair(
        &mut self,
        sync: &mut CollectionSync,
        comparison: &Comparison,
        close: bool,
    ) -> Attempt<()> {
        self.compress_if_slow();
        let round = Round::new(self.channel, &mut self.tally, sync, comparison);
        round.run(close).await.map_err(Stop::into_error)?;
        self.pass_on_notices().await
    }

    /// Counts what a mirror would delete in all passes, before the first has any effect. If
    /// there are others, the first is put back, since the peer has moved on from it.
    async fn guard(
        &mut self,
        sync: &CollectionSync,
        first: Comparison,
        passes: &mut Passes,
        records: u64,
    ) -> Attempt<Option<Comparison>> {
        let to = self.rules.destination();
        let deletes = |comparison: &Comparison| {
            let stamps = comparison.pairs().map(|pair| pair.stamps());
            stamps
                .filter(|stamps| is_visible(stamps.on(to)) && !is_visible(stamps.on(to.other())))
                .count() as u64
        };
        let check = |deletes: u64| -> Result<()> {
            guard(&sync.participant.tracked.name, deletes, records)
        };
        let mut count = deletes(&first);
        if passes.is_done() {
            return Ok(check(count).map(|()| Some(first))?);
        }
        let (mut rehearsal, plans) = (passes.rehearsal(), self.tally.report.plans.len());
        passes.put_back(first);
        while let Some(comparison) = self.compare_next(sync, &mut rehearsal).await? {
            count += deletes(&comparison);
        }
        self.tally.report.plans.truncate(plans.saturating_sub(1));
        Ok(check(count).map(|()| None)?)
    }

    async fn recheck(&mut self, sync: &mut CollectionSync) -> Attempt<()> {
        for _ in 0..MAX_RECHECKS {
            if sync.missed.is_empty() {
                return Ok(());
            }
            let places = sync.missed.keys().cloned().collect();
            match self.compare_again(&sync.participant, places).await {
                Ok(comparison) => {
                    sync.missed.clear();
                    self.repair(sync, &comparison, true).await?;
                }
                Err(Stop::Retry) => self.channel.abandon_pass().await?,
                Err(failed) => return Err(failed),
            }
        }
        for (place, sender) in std::mem::take(&mut sync.missed) {
            self.tally.notice(&place.key, NoticeKind::Refused, sender);
        }
        Ok(())
    }
}
