//! The initiator's sync of one collection, from opening it to taking the peer's purges.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_bytes::ByteBuf;

use super::pairs::Comparison;
use super::passes::{Passes, Started};
use super::settle::Round;
use super::{Initiator, guard, unless_dropped};
use crate::error::{Attempt, Result, Side, Stop};
use crate::record::{Place, Span, Version, is_visible};
use crate::store::Tracked;
use crate::sync::judge::{Both, Judge, Profile, SIDES, difference};
use crate::sync::messages::{Begin, Open, Opened, Ready};
use crate::sync::party::Party;
use crate::sync::strategy::opening;
use crate::sync::wire::{Name, Revision};
use crate::sync::{NoticeKind, StalePolicy};

/// How often keys that writes got in the way of are compared again.
const MOST_REVISITS: usize = 3;

/// A collection whose [`Open`] is on its way.
pub(super) struct Opening {
    party: Party,
    first: Started,
}

impl Opening {
    pub(super) fn name(&self) -> &str {
        &self.party.tracked.name
    }
}

/// A collection that both sides have opened.
pub(super) struct Visit {
    pub party: Party,
    pub judge: Judge,
    /// Keys that must be compared again, with the side whose record should have moved.
    pub missed: BTreeMap<Place, Side>,
}

impl Initiator<'_> {
    pub(super) fn prepare(&self, tracked: Arc<Tracked>) -> Attempt<(Opening, Open)> {
        let party = Party::new(&self.terms, tracked);
        let (first, begin) = self.begin(&party, Span::ALL)?;
        let open = Open {
            name: Name(party.tracked.name.clone()),
            shape: party.tracked.settings.shape(),
            clock: party.tracked.clock.highest(),
            purges: party.purges(Side::Local).events.prefix_hashes(),
            begin,
        };
        Ok((Opening { party, first }, open))
    }

    pub(super) fn begin(&self, party: &Party, span: Span) -> Attempt<(Started, Begin)> {
        let view = party.freeze(span)?;
        let root = view.node(span)?;
        let probes = span == Span::ALL && self.rules.strategy.is_none();
        let probe = ByteBuf::from(if probes { opening::probe(&view)? } else { Vec::new() });
        let asked = self.store.options.now();
        Ok((
            Started { view, entries: root.count, probes, asked },
            Begin { span, root: root.into(), probe },
        ))
    }

    /// Syncs one collection. If either side drops it meanwhile, the sync goes on with the next.
    pub(super) async fn visit(&mut self, opening: Opening) -> Attempt<()> {
        let tracked = Arc::clone(&opening.party.tracked);
        if unless_dropped(self.visit_present(opening).await)?.is_none() {
            self.channel.abandon_pass().await?;
            let side = if tracked.is_dropped() { Side::Local } else { Side::Peer };
            self.skip(NoticeKind::DroppedCollection, side);
        }
        Ok(())
    }

    async fn visit_present(&mut self, Opening { mut party, first }: Opening) -> Attempt<()> {
        let skipped = match self.channel.receive().await? {
            Opened::Ready(ready) => {
                party.hear_clock(ready.clock)?;
                party.agree_below(ready.shared_below);
                party.receive_purges(self.channel).await?;
                let ours = party.tracked.totals(self.rules.partitions()).records();
                let records = self.rules.destination().pick(ours, ready.records);
                let judge = self.judge(&party, &ready);
                let visit = Visit { party, judge, missed: BTreeMap::new() };
                return self.run_passes(visit, Passes::new(first), records).await;
            }
            Opened::Dropped => NoticeKind::DroppedCollection,
            Opened::Withheld => NoticeKind::WithheldCollection,
        };
        self.skip(skipped, Side::Peer);
        Ok(())
    }

    fn judge(&self, party: &Party, ready: &Ready) -> Judge {
        let (rules, merges) = (self.rules, party.tracked.hooks().merge.is_some());
        let sides = Both::from_fn(|side| Profile {
            horizon: party.horizon(side),
            highest_purge: party.purges(side).highest(),
            merges: side.pick(merges, ready.merges),
            // Nothing is offered in a dry run, so nothing is refused.
            writable: rules.dry_run || !side.pick(self.terms.read_only, ready.read_only),
            revision: side.pick(Revision::Second, self.channel.revision()),
        });
        // What only the destination holds matters to a mirror, and where a purge may remove it.
        let source = rules.destination().other();
        let may_drop =
            rules.stale == StalePolicy::Drop && party.horizon(source).purged > Version::ZERO;
        let needs_all = rules.mirror || may_drop || self.takes_purges(party, source.other());
        let sole_sender = (rules.is_one_way() && !needs_all).then_some(source);
        Judge {
            mode: party.tracked.mode(),
            rules,
            sides,
            preferred_at: party.preferred_at,
            sole_sender,
        }
    }

    /// Whether this sync spreads a purge to `side`.
    fn takes_purges(&self, party: &Party, side: Side) -> bool {
        self.rules.is_whole() && self.rules.receives(side) && party.is_behind_in_purges(side)
    }

    /// `records` is how many the destination holds, if there is one.
    async fn run_passes(
        &mut self,
        mut visit: Visit,
        mut passes: Passes,
        records: u64,
    ) -> Attempt<()> {
        let mut must_guard = self.is_guarded() && records > 0;
        let mut must_close = SIDES.into_iter().any(|side| self.takes_purges(&visit.party, side));
        while let Some(comparison) = self.compare_next(&visit, &mut passes).await? {
            let allowed = match std::mem::take(&mut must_guard) {
                true => self.guard(&visit, comparison, &mut passes, records).await?,
                false => Some(comparison),
            };
            if let Some(comparison) = allowed {
                must_close = !passes.is_done();
                self.count(&comparison);
                self.settle(&mut visit, &comparison, passes.is_done()).await?;
            }
        }
        if must_close {
            self.settle(&mut visit, &Comparison::default(), true).await?;
        }
        self.revisit(&mut visit).await?;
        Ok(self.terms.end_delivery(&visit.party.tracked)?)
    }

    /// Counts and names the differences that a reader would see.
    fn count(&mut self, comparison: &Comparison) {
        for pair in comparison.pairs() {
            if let Some((kind, side)) = difference(pair.stamps()) {
                self.tally.notice(&pair.place.key, kind, side);
            }
        }
        let (ours, theirs) = comparison.theirs.unlisted;
        for side in SIDES.into_iter().filter(|side| side.pick(ours, theirs) > 0) {
            self.tally.unlisted(side, side.pick(ours, theirs));
        }
    }

    async fn settle(
        &mut self,
        visit: &mut Visit,
        comparison: &Comparison,
        close: bool,
    ) -> Attempt<()> {
        let round = Round::new(self.channel, &mut self.tally, visit, comparison);
        round.run(close).await.map_err(Stop::into_error)?;
        self.pass_on_notices().await
    }

    /// Counts what a mirror would delete in all passes, before the first has any effect. If
    /// there are others, the first is put back, since the peer has moved on from it.
    async fn guard(
        &mut self,
        visit: &Visit,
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
        let check =
            |deletes: u64| -> Result<()> { guard(&visit.party.tracked.name, deletes, records) };
        let mut count = deletes(&first);
        if passes.is_done() {
            return Ok(check(count).map(|()| Some(first))?);
        }
        let (mut rehearsal, plans) = (passes.rehearsal(), self.tally.report.plans.len());
        passes.put_back(first);
        while let Some(comparison) = self.compare_next(visit, &mut rehearsal).await? {
            count += deletes(&comparison);
        }
        self.tally.report.plans.truncate(plans.saturating_sub(1));
        Ok(check(count).map(|()| None)?)
    }

    async fn revisit(&mut self, visit: &mut Visit) -> Attempt<()> {
        for _ in 0..MOST_REVISITS {
            if visit.missed.is_empty() {
                return Ok(());
            }
            let places = visit.missed.keys().cloned().collect();
            match self.compare_again(&visit.party, places).await {
                Ok(comparison) => {
                    visit.missed.clear();
                    self.settle(visit, &comparison, true).await?;
                }
                Err(Stop::Retry) => self.channel.abandon_pass().await?,
                Err(failed) => return Err(failed),
            }
        }
        for (place, sender) in std::mem::take(&mut visit.missed) {
            self.tally.notice(&place.key, NoticeKind::Refused, sender);
        }
        Ok(())
    }
}
