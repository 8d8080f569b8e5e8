//! The initiator's sync of one collection, from opening it to taking the peer's purges.

use std::sync::Arc;

use serde_bytes::ByteBuf;

use super::pairs::Comparison;
use super::passes::{Passes, Started};
use super::{Initiator, guard};
use crate::error::{Attempt, Result, Side, Stop};
use crate::record::{Place, Span};
use crate::store::{Tracked, View};
use crate::sync::NoticeKind;
use crate::sync::judge::{Both, Judge, is_visible};
use crate::sync::messages::{Begin, Open, Opened};
use crate::sync::party::Party;
use crate::sync::strategy::opening;
use crate::sync::wire::Name;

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
    pub missed: Vec<(Place, Side)>,
}

impl Initiator<'_> {
    pub(super) fn prepare(&self, tracked: Arc<Tracked>) -> Attempt<(Opening, Open)> {
        let party =
            Party::new(self.store, tracked, self.rules, self.receives(), self.mirror.clone());
        let (first, begin) = self.begin(&party, Span::ALL)?;
        let open = Open {
            name: Name(party.tracked.name.clone()),
            shape: party.tracked.settings.shape(),
            clock: party.tracked.clock.highest(),
            ladder: party.events.ladder(),
            begin,
        };
        Ok((Opening { party, first }, open))
    }

    pub(super) fn begin(&self, party: &Party, span: Span) -> Attempt<(Started, Begin)> {
        let view = View::freeze(self.store, &party.tracked, span, self.rules.partitions())?;
        let root = view.node(span)?;
        let probes = span == Span::ALL && self.rules.strategy.is_none();
        let probe = ByteBuf::from(if probes { opening::probe(&view)? } else { Vec::new() });
        let asked = self.store.options.now();
        Ok((
            Started { view, entries: root.count, probes, asked },
            Begin { span, root: root.into(), probe },
        ))
    }

    pub(super) async fn visit(&mut self, Opening { mut party, first }: Opening) -> Attempt<()> {
        let ready = match self.channel.receive().await? {
            Opened::Ready(ready) => ready,
            skipped => {
                let dropped = matches!(skipped, Opened::Dropped);
                let kind = if dropped {
                    NoticeKind::DroppedCollection
                } else {
                    NoticeKind::WithheldCollection
                };
                self.tally.notice(&[], kind, Side::Peer);
                return Ok(());
            }
        };
        party.check_clock(ready.clock)?;
        party.share_below(ready.shared_below);
        party.receive_events(self.channel).await?;
        let judge = Judge {
            mode: party.tracked.mode(),
            rules: self.rules,
            horizon: Both::from_fn(|side| party.horizon(side)),
            merges: Both { local: party.tracked.hooks.read().merges(), peer: ready.merges },
            // Nothing is offered in a dry run, so nothing is refused.
            writable: Both::from_fn(|side| {
                self.rules.dry_run || !side.pick(self.read_only, ready.read_only)
            }),
        };
        let records = self
            .destination()
            .pick(party.tracked.totals(self.rules.partitions()).records(), ready.records);
        let mut visit = Visit { party, judge, missed: Vec::new() };

        let (mut passes, mut closed) = (Passes::new(first), false);
        let mut must_guard = self.is_guarded() && records > 0;
        while let Some(comparison) = self.compare_next(&visit.party, &mut passes).await? {
            let allowed = match std::mem::take(&mut must_guard) {
                true => self.guard(&visit, comparison, &mut passes, records).await?,
                false => Some(comparison),
            };
            if let Some(comparison) = allowed {
                closed = passes.is_done();
                self.repair(&mut visit, comparison, closed).await?;
            }
        }
        if !closed && visit.party.events_differ() && self.rules.is_whole() {
            self.repair(&mut visit, Comparison::default(), true).await?;
        }
        self.revisit(&mut visit).await
    }

    async fn repair(
        &mut self,
        visit: &mut Visit,
        comparison: Comparison,
        close: bool,
    ) -> Attempt<()> {
        self.count(&comparison);
        self.settle(visit, &comparison, close).await.map_err(Stop::into_error)?;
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
        let to = self.destination();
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
        while let Some(comparison) = self.compare_next(&visit.party, &mut rehearsal).await? {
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
            let places = visit.missed.iter().map(|(place, _)| place.clone()).collect();
            match self.compare_again(&visit.party, places).await {
                Ok(comparison) => {
                    visit.missed.clear();
                    self.settle(visit, &comparison, true).await.map_err(Stop::into_error)?;
                }
                Err(Stop::Retry) => self.channel.abandon_pass(true).await?,
                Err(failed) => return Err(failed),
            }
        }
        for (place, sender) in visit.missed.drain(..) {
            self.tally.notice(&place.key, NoticeKind::Refused, sender);
        }
        Ok(())
    }
}
