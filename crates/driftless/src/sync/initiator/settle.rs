//! The initiator's part in repair: it judges each key of a proved pass, sends its records and
//! orders in one turn, and applies the answer.

use serde_bytes::ByteBuf;

use super::Initiator;
use super::pairs::{Comparison, Pair};
use super::visit::Visit;
use crate::error::{Attempt, Error, Result, Side};
use crate::record::{Entry, Place, Stamp, Version};
use crate::store::{Incoming, Outcome};
use crate::sync::NoticeKind;
use crate::sync::judge::{Action, SIDES, difference, is_vouched};
use crate::sync::messages::Command;
use crate::sync::read_ahead::ReadAhead;
use crate::sync::transfer::{Delivery, Intake, Order, Parcel, Record, Setback, Skip, held};

/// Keys beyond so many that a write got in the way of are reported at once.
const MOST_MISSED: usize = 50_000;

/// How a record is to move.
#[derive(Clone, Copy)]
struct Move {
    from: Side,
    renew: Option<Version>,
    preferred: bool,
}

/// The turn in which orders are given.
struct Round<'a> {
    intake: Intake,
    ahead: ReadAhead<'a>,
    /// The last offer that an order named.
    offer: usize,
    /// The keys of the orders that change a record on the peer.
    pushed: Vec<&'a Place>,
    /// The offers that the peer is to send, what we hold instead, and whether theirs is preferred.
    awaited: Vec<(&'a Entry, Option<Stamp>, bool)>,
    /// The version of the peer's oldest live record that this sync cannot vouch for.
    doubted: Version,
}

impl Round<'_> {
    fn skip_to(&mut self, pair: &Pair<'_>) -> Skip {
        Skip((pair.offer - std::mem::replace(&mut self.offer, pair.offer)) as u32)
    }

    /// Notes that `side`'s record stays as it is.
    fn keeps(&mut self, visit: &Visit, pair: &Pair<'_>, side: Side) {
        let stamp = pair
            .stamp(side)
            .filter(|stamp| !stamp.is_tombstone() && !is_vouched(pair.stamps(), side));
        match (side, stamp) {
            (Side::Local, _) => visit.party.doubt_record(stamp),
            (Side::Peer, Some(stamp)) => self.doubted = self.doubted.min(stamp.version()),
            (Side::Peer, None) => {}
        }
    }
}

impl Initiator<'_> {
    /// Counts and names the differences that a reader would see.
    pub(super) fn count(&mut self, comparison: &Comparison) {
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

    pub(super) async fn settle(
        &mut self,
        visit: &mut Visit,
        comparison: &Comparison,
        close: bool,
    ) -> Attempt<()> {
        let (mut erases, mut due) = (Vec::new(), Vec::new());
        for pair in comparison.pairs() {
            match visit.judge.action(pair.stamps()) {
                Action::Leave => self.tally.leave(difference(pair.stamps()).is_some()),
                Action::Hold(kind, side) => self.tally.notice(&pair.place.key, kind, side),
                Action::Erase(Side::Local) => erases.extend(pair.entries.local.cloned()),
                Action::Copy { from: Side::Local, .. } => {
                    let theirs = held(pair.stamp(Side::Peer));
                    let has_value = |ours: &&Entry| Record::of(&ours.stamp, theirs).has_value();
                    due.extend(pair.entries.local.filter(has_value));
                }
                _ => {}
            }
        }
        if self.rules.dry_run {
            return Ok(());
        }
        visit.party.take_events_if_empty()?;
        visit.party.erase(&erases)?;
        drop(erases);

        let (ours, theirs) = comparison.theirs.unlisted;
        let oldest = |unlisted: u64| if unlisted > 0 { Version::ZERO } else { Version::MAX };
        visit.party.doubt(oldest(ours));
        let mut round = Round {
            intake: Intake::default(),
            ahead: ReadAhead::new(&due),
            offer: 0,
            pushed: Vec::new(),
            awaited: Vec::new(),
            doubted: oldest(theirs),
        };
        self.channel.send(&Command::Settle { close }).await?;
        visit.party.send_events(self.channel).await?;
        let mark = self.channel.mark();
        for pair in comparison.pairs() {
            self.order(visit, comparison, &pair, &mut round).await?;
        }
        self.channel.count_records(mark);
        self.channel.send(&Order::End { doubted: round.doubted }).await?;
        self.take_answer(visit, round).await?;
        if close {
            visit.party.close()?;
        }
        Ok(())
    }

    async fn order<'a>(
        &mut self,
        visit: &mut Visit,
        comparison: &Comparison,
        pair: &Pair<'a>,
        round: &mut Round<'a>,
    ) -> Attempt<()> {
        let moves = match visit.judge.action(pair.stamps()) {
            Action::Copy { from, renew, preferred } => {
                [Some(Move { from, renew, preferred }), None]
            }
            // Ours goes first, so that what comes back has been merged already.
            Action::Merge => SIDES.map(|from| {
                Some(Move { from, renew: None, preferred: false })
                    .filter(|_| self.rules.receives(from.other()))
            }),
            Action::Remove(Side::Local) => {
                return Ok(pair
                    .entries
                    .local
                    .map_or(Ok(()), |ours| self.take(visit, round, Incoming::removal(ours)))?);
            }
            Action::Remove(Side::Peer) => {
                round.pushed.push(pair.place);
                return self.channel.send(&Order::Remove(round.skip_to(pair))).await;
            }
            Action::Erase(Side::Peer) => {
                return self.channel.send(&Order::Erase(round.skip_to(pair))).await;
            }
            Action::Erase(Side::Local) => return Ok(()),
            Action::Nothing | Action::Leave | Action::Hold(..) => {
                SIDES.into_iter().for_each(|side| round.keeps(visit, pair, side));
                return Ok(());
            }
        };
        for how in moves.into_iter().flatten() {
            let Some(entry) = pair.entries.on(how.from) else { continue };
            if how.renew.is_none() {
                round.keeps(visit, pair, how.from);
            }
            let leaf = || visit.party.tracked.hasher.of(entry).leaf;
            let was_refused = match how.from {
                Side::Local => {
                    !comparison.theirs.refused.is_empty()
                        && comparison.theirs.refused.contains(&leaf())
                }
                Side::Peer => visit.party.tracked.has_refused(entry),
            };
            let failure = match how.from {
                _ if was_refused || !visit.judge.writable.on(how.from.other()) => {
                    Some(Outcome::Refused)
                }
                Side::Local => self.push(visit, pair, entry, how, round).await?,
                Side::Peer => self.pull(visit, pair, entry, how, round).await.map(|()| None)?,
            };
            if let Some(outcome) = failure {
                // Ours or theirs, a record that was to be written again may not have been.
                SIDES.into_iter().for_each(|side| round.keeps(visit, pair, side));
                self.setback(visit, pair.place, outcome, how.from, Side::Local);
            }
        }
        Ok(())
    }

    /// Sends our record, or gives why it cannot go.
    async fn push<'a>(
        &mut self,
        visit: &Visit,
        pair: &Pair<'a>,
        ours: &Entry,
        how: Move,
        round: &mut Round<'a>,
    ) -> Attempt<Option<Outcome>> {
        let theirs = pair.stamp(Side::Peer);
        let parcel = match Parcel::pack(
            &visit.party,
            &mut round.ahead,
            ours,
            held(theirs),
            how.renew,
            self.may_write(),
        )? {
            Ok(parcel) => parcel,
            Err(outcome) => return Ok(Some(outcome)),
        };
        let order = match theirs {
            None => Order::Add { key: ByteBuf::from(&*pair.place.key), record: parcel.record },
            Some(_) => Order::Replace {
                offer: round.skip_to(pair),
                record: parcel.record,
                preferred: how.preferred,
            },
        };
        round.pushed.push(pair.place);
        self.channel.send(&order).await?;
        parcel.send_value(self.channel).await.map(|()| None)
    }

    /// Asks for the peer's record, unless its offer says all there is to it.
    async fn pull<'a>(
        &mut self,
        visit: &mut Visit,
        pair: &Pair<'a>,
        theirs: &'a Entry,
        how: Move,
        round: &mut Round<'a>,
    ) -> Attempt<()> {
        let ours = pair.stamp(Side::Local);
        let record = Record::of(&theirs.stamp, held(ours));
        if !record.has_value() && how.renew.is_none() {
            let incoming =
                record.receive(self.channel, &visit.party, pair.place.clone(), ours).await?;
            return Ok(self.take(visit, round, incoming)?);
        }
        round.awaited.push((theirs, ours, how.preferred));
        let order = Order::Send {
            offer: round.skip_to(pair),
            with_value: record.has_value(),
            renew: how.renew,
        };
        self.channel.send(&order).await
    }

    async fn take_answer(&mut self, visit: &mut Visit, mut round: Round<'_>) -> Attempt<()> {
        self.channel.await_reply().await?;
        let mark = self.channel.mark();
        for (offer, ours, preferred) in std::mem::take(&mut round.awaited) {
            let record = match self.channel.receive().await? {
                Delivery::AsOffered => Record::of(&offer.stamp, None),
                Delivery::Changed(record) => record,
                Delivery::Withheld(outcome) => {
                    visit.party.doubt_record(ours);
                    self.setback(visit, &offer.place, outcome, Side::Peer, Side::Peer);
                    continue;
                }
            };
            let incoming =
                record.receive(self.channel, &visit.party, offer.place.clone(), ours).await?;
            self.take(visit, &mut round, Incoming { preferred, ..incoming })?;
        }
        self.channel.count_records(mark);
        let setbacks = round.intake.apply(&visit.party)?;
        self.note_setbacks(visit, setbacks);
        self.tally.repaired(Side::Local, round.intake.applied);

        let setbacks =
            self.channel.receive_list::<(u64, Outcome)>("refusals", round.pushed.len()).await?;
        self.tally.repaired(Side::Peer, (round.pushed.len() - setbacks.len()) as u64);
        for (number, outcome) in setbacks {
            let place = usize::try_from(number).ok().and_then(|number| round.pushed.get(number));
            let place = place
                .ok_or_else(|| Error::protocol("the outcome of an order that was not given"))?;
            self.setback(visit, place, outcome, Side::Local, Side::Peer);
        }
        visit.party.receive_events(self.channel).await
    }

    fn take(&mut self, visit: &mut Visit, round: &mut Round<'_>, incoming: Incoming) -> Result<()> {
        let setbacks = round.intake.push(&visit.party, 0, incoming)?;
        self.note_setbacks(visit, setbacks);
        Ok(())
    }

    fn note_setbacks(&mut self, visit: &mut Visit, setbacks: Vec<Setback>) {
        for Setback { place, outcome, .. } in setbacks {
            self.setback(visit, &place, outcome, Side::Peer, Side::Local);
        }
    }

    fn setback(
        &mut self,
        visit: &mut Visit,
        place: &Place,
        outcome: Outcome,
        sender: Side,
        failed_at: Side,
    ) {
        // A key that has gone from a mirror's source must go from its destination too.
        let is_gone = outcome == Outcome::Superseded && failed_at == sender;
        let outcome = if is_gone && self.rules.mirror { Outcome::Missed } else { outcome };
        match (outcome, NoticeKind::of(outcome, sender, failed_at)) {
            (Outcome::Missed, _) if visit.missed.len() < MOST_MISSED => {
                visit.missed.push((place.clone(), sender))
            }
            (Outcome::Missed, _) => self.tally.notice(&place.key, NoticeKind::Refused, sender),
            (_, Some((kind, side))) => self.tally.notice(&place.key, kind, side),
            (_, None) => {}
        }
    }
}
