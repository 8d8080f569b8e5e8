//! The initiator's part in finding what differs: one proved pass after another, each cut until
//! it fits in memory.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use super::Initiator;
use super::collection::CollectionSync;
use super::pairs::Comparison;
use crate::error::{Attempt, Error, Stop};
use crate::record::{Place, Span, Spans};
use crate::side::Both;
use crate::store::View;
use crate::sync::cost::Situation;
use crate::sync::planner;
use crate::sync::protocol::findings::Findings;
use crate::sync::protocol::messages::{Begun, Command};
use crate::sync::repair::Participant;
use crate::sync::strategy::{Ahead, Found, Strategy, opening};

/// A pass that gave up is cut into so many.
const PARTS_ON_RETRY: u32 = 4;
/// How often passes that cannot be cut may give up.
const MAX_RETRIES: u32 = 8;
/// What runs, in turn, while the proof fails. The last cannot miss anything.
const FALLBACKS: [Strategy; 3] = [Strategy::Merkle, Strategy::Merkle, Strategy::Stream];

/// A pass whose [`Begin`](crate::sync::protocol::messages::Begin) is on its way.
pub(super) struct Started {
    pub view: View,
    pub entries: u64,
    pub probe: Probe,
    pub asked: SystemTime,
}

/// The sketch that went with it.
#[derive(Clone, Copy)]
pub(super) enum Probe {
    None,
    Small,
    Ahead(Ahead),
}

/// The passes that are left.
#[derive(Default)]
pub(super) struct Passes {
    started: Option<Started>,
    /// The next is the last.
    spans: Vec<Span>,
    retries: u32,
}

impl Passes {
    pub(super) fn new(first: Started) -> Self {
        Self { spans: vec![first.view.span], started: Some(first), retries: 0 }
    }

    pub(super) fn is_done(&self) -> bool {
        self.spans.is_empty()
    }

    /// The same spans, to go through once beforehand.
    pub(super) fn rehearsal(&self) -> Self {
        Self { spans: self.spans.clone(), ..Self::default() }
    }

    pub(super) fn put_back(&mut self, comparison: Comparison) {
        self.spans.extend(comparison.span);
    }
}

enum Passed {
    Equal,
    Compared(Box<Comparison>),
    /// It should be cut into so many parts.
    TooLarge(u32),
}

impl Initiator<'_> {
    /// Runs passes until one finds differences, and proves that it found them all.
    pub(super) async fn compare_next(
        &mut self,
        sync: &CollectionSync,
        passes: &mut Passes,
    ) -> Attempt<Option<Comparison>> {
        while let Some(span) = passes.spans.pop() {
            let parts = match self.pass(sync, span, passes.started.take()).await {
                Ok(Passed::Equal) => continue,
                Ok(Passed::Compared(comparison)) => return Ok(Some(*comparison)),
                Ok(Passed::TooLarge(parts)) => parts,
                Err(Stop::Retry) => self.channel.abandon_pass().await.map(|()| PARTS_ON_RETRY)?,
                Err(failed) => return Err(failed),
            };
            let parts = self.rules.partitions().split(span, parts);
            passes.retries += u32::from(parts.len() == 1);
            if passes.retries > MAX_RETRIES {
                let name = &sync.participant.tracked.name;
                let reason = format!(
                    "too many keys of collection {name:?} share one hash; give it a secret"
                );
                return Err(Error::invalid(reason).into());
            }
            passes.spans.extend(parts.into_iter().rev());
        }
        Ok(None)
    }

    async fn pass(
        &mut self,
        CollectionSync { participant, judge, .. }: &CollectionSync,
        span: Span,
        started: Option<Started>,
    ) -> Attempt<Passed> {
        let Started { mut view, entries, probe, asked } = match started {
            Some(started) => started,
            None => {
                let (started, begin) = self.begin(participant, span, None)?;
                self.channel.send(&Command::Begin(begin)).await.map(|()| started)?
            }
        };
        let mut findings = Findings::default();
        let mut situation = Situation {
            differences: 1,
            entries: Both { local: entries, peer: entries },
            partitions: (view.partitions.width(span) >> 24) as u32,
            sole_sender: judge.sole_sender,
            speed: self.speed(),
            reads: self.store.engine().read_times(),
        };
        let begun = self.channel.receive().await?;
        let waited = self.store.clock.system_time().duration_since(asked).unwrap_or_default();
        let mut proved = match begun {
            Begun::Equal => return Ok(Passed::Equal),
            Begun::Running => {
                let Probe::Ahead(ahead) = probe else {
                    return Err(Error::protocol("an answer to nothing").into());
                };
                self.round_trip.bound(waited);
                self.tally.ran(ahead.strategy, ahead.expected);
                let found = ahead.lead(self.channel, &view).await?;
                findings.receive(self.channel, &mut view, &found).await?
            }
            Begun::Decoded => {
                self.round_trip.bound(waited);
                self.tally.ran(Strategy::Polynomial, 1);
                findings.receive(self.channel, &mut view, &Found::default()).await?
            }
            Begun::Estimate { entries, counters, busy } => {
                let busy = Duration::from_micros(u32::from_le_bytes(busy).into());
                self.round_trip.measure(waited.saturating_sub(busy));
                situation.entries.peer = entries;
                let at_least = match probe {
                    Probe::Small => opening::PROBE_CAPACITY as u64 + 1,
                    Probe::None | Probe::Ahead(_) => 1,
                };
                situation.differences =
                    opening::estimate(&view, &counters, situation.entries, at_least)?;
                situation.speed = self.speed();
                let plan =
                    planner::plan(&participant.tracked.name, &situation, self.rules.strategy);
                let strategy = plan.chosen();
                if let parts @ 2.. = strategy.cost(&situation).passes() {
                    return Ok(Passed::TooLarge(parts));
                }
                self.tally.planned(plan);
                self.find(strategy, &mut view, &situation, &mut findings).await?
            }
        };
        let mut fallbacks = FALLBACKS.into_iter();
        while !proved {
            let strategy = fallbacks
                .next()
                .ok_or_else(|| Error::protocol("a proof that nothing can satisfy"))?;
            tracing::debug!(collection = ?participant.tracked.name, %strategy, "the proof failed");
            proved = self.find(strategy, &mut view, &situation, &mut findings).await?;
        }
        let comparison =
            Comparison { span: Some(span), ..Comparison::new(view.into_aside(), findings) };
        Ok(Passed::Compared(Box::new(comparison)))
    }

    /// Runs a strategy, and gives whether all that is not set aside is proved equal.
    async fn find(
        &mut self,
        strategy: Strategy,
        view: &mut View,
        situation: &Situation,
        findings: &mut Findings,
    ) -> Attempt<bool> {
        self.compress_if_slow();
        self.channel.send(&Command::Run(strategy)).await?;
        if strategy.skips_destination(situation) {
            // The destination may have tombstones that nobody lists.
            self.tally.leave(false);
        }
        let found = strategy.lead(self.channel, view, situation).await?;
        findings.receive(self.channel, view, &found).await
    }

    /// Compares some keys afresh. Both sides list all that they hold at those positions, so
    /// there is nothing to prove.
    pub(super) async fn compare_again(
        &mut self,
        participant: &Participant,
        places: BTreeSet<Place>,
    ) -> Attempt<Comparison> {
        let spans: Spans = places.iter().map(|place| Span::at(place.position)).collect();
        let mut view = participant.freeze(Span::ALL)?;
        self.channel.send(&Command::Recheck).await?;
        self.channel.send_spans(spans.as_slice()).await?;
        let mut theirs = Findings::default();
        theirs.receive(self.channel, &mut view, &Found::known(spans)).await?;
        Ok(Comparison { limited_to: Some(places), ..Comparison::new(view.into_aside(), theirs) })
    }
}
