//! The initiator's part in repair: it judges each key of a proved pass, sends its records and
//! orders in one turn, and applies the answer.

use serde_bytes::ByteBuf;

use super::collection::CollectionSync;
use super::pairs::{Comparison, Pair};
use crate::error::{Attempt, Error, Result};
use crate::record::{Entry, Place, Stamp, Version, is_visible};
use crate::side::{SIDES, Side};
use crate::store::{Incoming, Outcome};
use crate::sync::protocol::messages::Command;
use crate::sync::repair::judge::{Action, Move, difference};
use crate::sync::repair::transfer::{Delivery, Order, Outgoing, Record, Skip, held};
use crate::sync::repair::{Batch, Batcher, ReadAhead, Unapplied, disputed};
use crate::sync::report::{NoticeKind, Tally};
use crate::sync::wire::{Channel, Revision};

/// Keys beyond so many that a write got in the way of are reported at once.
const MAX_MISSED: usize = 50_000;

/// An order that changes a record on the peer, which answers for it by its number.
struct Given<'a> {
    place: &'a Place,
    /// It counts as a record that was pushed.
    is_counted: bool,
    deletes: bool,
    /// The peer's value comes back after it.
    is_returned: bool,
}

/// One turn of orders, and its answer.
pub(super) struct Round<'a> {
    channel: &'a mut Channel,
    tally: &'a mut Tally,
    sync: &'a mut CollectionSync,
    comparison: &'a Comparison,
    batcher: Batcher,
    /// The last offer that an order named.
    offer: usize,
    given: Vec<Given<'a>>,
    /// The keys whose values the peer is to send.
    awaited: Vec<Pair<'a>>,
    /// The keys that change here without a value from the peer.
    local: Vec<Pair<'a>>,
    /// The peer's floor may rise no higher than this.
    peer_limit: Version,
}

impl<'a> Round<'a> {
    pub(super) fn new(
        channel: &'a mut Channel,
        tally: &'a mut Tally,
        sync: &'a mut CollectionSync,
        comparison: &'a Comparison,
    ) -> Self {
        let (batcher, given, awaited, local) = Default::default();
        let peer_limit = Version::MAX;
        Self {
            channel,
            tally,
            sync,
            comparison,
            batcher,
            offer: 0,
            given,
            awaited,
            local,
            peer_limit,
        }
    }

    /// With `close`, no pass of the collection is left.
    pub(super) async fn run(mut self, close: bool) -> Attempt<()> {
        let (due, newest) = self.survey();
        if self.sync.judge.rules.dry_run {
            return Ok(());
        }
        self.sync.participant.prepare_to_receive()?;
        self.sync.participant.share(newest)?;
        // What the peer acts on must not be lost here in a crash. Sharing may just have flushed it.
        self.sync.participant.store().flush()?;
        self.channel.send(&Command::Repair { close }).await?;
        self.sync.participant.send_purges(self.channel).await?;
        let (start, mut ahead) = (self.channel.begin_records(), ReadAhead::new(&due));
        for pair in self.comparison.pairs() {
            self.order(pair, &mut ahead).await?;
        }
        self.channel.count_records(start);
        // Nothing is known of records that a strategy left out.
        match self.comparison.theirs.unlisted {
            (1.., _) => self.sync.participant.limit_floor(Version::ZERO),
            (_, 1..) => self.peer_limit = Version::ZERO,
            _ => {}
        }
        self.channel.send(&Order::End { floor_limit: self.peer_limit }).await?;
        self.take_deliveries().await?;
        self.take_outcomes().await?;
        // Only now is it certain that the peer remembers having shared its offers.
        self.change_locally()?;
        if close {
            self.sync.participant.close()?;
        }
        Ok(())
    }

    /// Counts what is left alone. Gives our entries whose values go, and the newest version that does.
    fn survey(&mut self) -> (Vec<&'a Entry>, Version) {
        let (mut due, mut newest) = (Vec::new(), Version::ZERO);
        for pair in self.comparison.pairs() {
            let action = self.sync.judge.action(pair.stamps());
            match (action, pair.entries.local) {
                (Action::Leave, _) => self.tally.leave(difference(pair.stamps()).is_some()),
                (Action::Hold(kind, side), _) => self.tally.notice(&pair.place.key, kind, side),
                (Action::Copy(how @ Move { from: Side::Local, .. }), Some(ours)) => {
                    newest = newest.max(how.arriving(ours.stamp).time);
                    let record = Record::of(&ours.stamp, held(pair.stamp(Side::Peer)));
                    due.extend(record.has_value().then_some(ours));
                }
                _ => {}
            }
            if let Some(side) =
                action.deletes(pair.stamps()).filter(|_| self.sync.judge.rules.dry_run)
            {
                self.tally.deleted(side, 1);
            }
        }
        (due, newest)
    }

    async fn order(&mut self, pair: Pair<'a>, ahead: &mut ReadAhead<'_>) -> Attempt<()> {
        match self.sync.judge.action(pair.stamps()) {
            Action::Copy(how) => self.copy(pair, how, ahead).await?,
            Action::Merge => {
                let rules = self.sync.judge.rules;
                // Ours goes first, so that what comes back has been merged already.
                for from in SIDES.into_iter().filter(|from| rules.receives(from.other())) {
                    self.copy(pair, Move::plain(from), ahead).await?;
                }
            }
            Action::Remove(Side::Local) | Action::Drop(Side::Local) => self.local.push(pair),
            Action::Remove(Side::Peer) => {
                let offer = self.skip_to(pair);
                self.give(pair, &Order::Remove(offer), true).await?;
            }
            Action::Drop(Side::Peer) if self.channel.revision() >= Revision::Second => {
                let offer = self.skip_to(pair);
                self.give(pair, &Order::Erase(offer), false).await?;
            }
            action @ (Action::Drop(Side::Peer) | Action::Erase(Side::Peer)) => {
                // Revision 1 does not answer for a drop.
                self.tally.deleted(Side::Peer, u64::from(action.deletes(pair.stamps()).is_some()));
                let offer = self.skip_to(pair);
                self.channel.send(&Order::Erase(offer)).await?;
            }
            Action::Erase(Side::Local) => {
                pair.entries
                    .local
                    .into_iter()
                    .for_each(|ours| self.sync.participant.erase_later(ours));
            }
            Action::Nothing => SIDES.into_iter().for_each(|side| self.keeps(pair, side)),
            Action::Leave | Action::Hold(..) => self.dispute(pair),
        }
        Ok(())
    }

    async fn copy(&mut self, pair: Pair<'a>, how: Move, ahead: &mut ReadAhead<'_>) -> Attempt<()> {
        let Some(entry) = pair.entries.on(how.from) else { return Ok(()) };
        let failure = match how.from {
            _ if self.is_refused(pair, entry, how) => Some(Outcome::Refused),
            Side::Local => self.push(pair, entry, how, ahead).await?,
            Side::Peer => self.pull(pair, entry, how).await.map(|()| None)?,
        };
        if let Some(outcome) = failure {
            self.withheld(pair, outcome, how.from);
        }
        Ok(())
    }

    /// Whether the receiver is read-only, or has refused this very record before.
    fn is_refused(&self, pair: Pair<'_>, entry: &Entry, how: Move) -> bool {
        let (tracked, refused) = (&self.sync.participant.tracked, &self.comparison.theirs.refused);
        let position = entry.place.position;
        let was_refused = |stamp: Stamp| {
            let leaf = || tracked.hasher.fingerprint(position, &stamp).leaf;
            match how.from {
                Side::Local => !refused.is_empty() && refused.contains(&leaf()),
                Side::Peer => tracked.has_refused(position, leaf),
            }
        };
        // A validator does not see versions. So another version would not change its mind, and
        // it is not asked at all once its side has come to hold the same value.
        let to = how.from.other();
        let is_asked = !pair.stamp(to).is_some_and(|own| own.reads_as(&entry.stamp));
        let is_known = was_refused(entry.stamp)
            || how.version.is_some_and(|version| was_refused(entry.stamp.at(version)));
        !self.sync.judge.sides.on(to).writable || (is_asked && is_known)
    }

    /// Sends our record, or gives why it cannot go.
    async fn push(
        &mut self,
        pair: Pair<'a>,
        ours: &Entry,
        how: Move,
        ahead: &mut ReadAhead<'_>,
    ) -> Attempt<Option<Outcome>> {
        let theirs = pair.stamp(Side::Peer);
        let packed =
            Outgoing::pack(&mut self.sync.participant, ahead, ours, held(theirs), how.version)?;
        let outgoing = match packed {
            Ok(outgoing) => outgoing,
            Err(outcome) => return Ok(Some(outcome)),
        };
        let (record, preferred) = (outgoing.record, how.preferred);
        let order = match theirs {
            None => Order::Add { key: ByteBuf::from(&*pair.place.key), record },
            Some(_) => Order::Replace { offer: self.skip_to(pair), record, preferred },
        };
        self.give(pair, &order, true).await?;
        if how.version.is_some() && self.sync.participant.permissions.receives() {
            self.local.push(pair);
        }
        outgoing.send_value(self.channel).await.map(|()| None)
    }

    /// Asks for the peer's record, unless its offer says all there is to it.
    async fn pull(&mut self, pair: Pair<'a>, theirs: &Entry, how: Move) -> Attempt<()> {
        if how.version.is_some() && self.sync.judge.rules.receives(Side::Peer) {
            let record = Record::of(&how.arriving(theirs.stamp), held(Some(theirs.stamp)));
            let order = Order::Replace { offer: self.skip_to(pair), record, preferred: true };
            self.give(pair, &order, false).await?;
        } else if self.channel.revision() == Revision::First {
            self.keeps(pair, Side::Peer);
        }
        if !Record::of(&theirs.stamp, held(pair.stamp(Side::Local))).has_value() {
            self.local.push(pair);
            return Ok(());
        }
        self.awaited.push(pair);
        let order = Order::Send { offer: self.skip_to(pair), with_value: true, above: None };
        self.channel.send(&order).await
    }

    fn skip_to(&mut self, pair: Pair<'_>) -> Skip {
        Skip((pair.offer - std::mem::replace(&mut self.offer, pair.offer)) as u32)
    }

    async fn give(&mut self, pair: Pair<'a>, order: &Order, is_counted: bool) -> Attempt<()> {
        let (judge, stamps) = (&self.sync.judge, pair.stamps());
        let action = judge.action(stamps);
        let is_returned = action == Action::Merge && judge.rules.receives(Side::Local);
        if action == Action::Merge && !is_returned && self.channel.revision() == Revision::First {
            // It will not say whether the merged value is ours.
            self.tally.leave(true);
        }
        let deletes = action.deletes(stamps) == Some(Side::Peer);
        self.given.push(Given { place: pair.place, is_counted, deletes, is_returned });
        self.channel.send(order).await
    }

    /// Notes that `side`'s record stays as it is, so that its floor does not pass it.
    fn keeps(&mut self, pair: Pair<'_>, side: Side) {
        let other = pair.stamp(side.other());
        let Some(own) = pair.stamp(side).filter(|own| !own.is_tombstone()) else { return };
        // A purged tombstone above this record would have been above the other's too.
        let is_covered =
            other.is_some_and(|other| other.is_live() && other.version() <= own.version());
        if side == Side::Peer && self.channel.revision() == Revision::First && !is_covered {
            self.peer_limit = self.peer_limit.min(own.version());
        }
        self.dispute_at(side, Some(own), other);
    }

    /// Notes that a repair which the key needs was not made.
    fn dispute(&mut self, pair: Pair<'_>) {
        for side in SIDES {
            self.keeps(pair, side);
            self.dispute_at(side, pair.stamp(side), pair.stamp(side.other()));
        }
    }

    fn dispute_at(&mut self, side: Side, own: Option<Stamp>, other: Option<Stamp>) {
        let floor = self.sync.participant.purges(side).floor;
        match (side, disputed(own, other)) {
            (Side::Local, _) => self.sync.participant.dispute(own, other),
            (Side::Peer, Some(version)) if version >= floor => {
                self.peer_limit = self.peer_limit.min(version);
            }
            (Side::Peer, _) => {}
        }
    }

    /// How the peer's record for a key comes here.
    fn incoming_move(&self, pair: Pair<'_>) -> Move {
        match self.sync.judge.action(pair.stamps()) {
            Action::Copy(how) => how,
            _ => Move::plain(Side::Peer),
        }
    }

    async fn take_deliveries(&mut self) -> Attempt<()> {
        self.channel.await_reply().await?;
        let start = self.channel.begin_records();
        for pair in std::mem::take(&mut self.awaited) {
            let (how, Some(offer)) = (self.incoming_move(pair), pair.entries.peer) else {
                continue;
            };
            let record = match self.channel.receive().await? {
                Delivery::AsOffered => Record::of(&how.arriving(offer.stamp), None),
                Delivery::Changed(record) => record,
                Delivery::Withheld(outcome) => {
                    self.withheld(pair, outcome, Side::Peer);
                    continue;
                }
            };
            let (tracked, ours) = (&self.sync.participant.tracked, pair.stamp(Side::Local));
            let incoming = record.receive(self.channel, tracked, offer.place.clone(), ours).await?;
            self.take(Incoming { preferred: how.preferred, ..incoming })?;
        }
        self.channel.count_records(start);
        Ok(())
    }

    /// Hears what became of the orders that change the peer's records.
    async fn take_outcomes(&mut self) -> Attempt<()> {
        let given = std::mem::take(&mut self.given);
        let unapplied =
            self.channel.receive_list::<(u64, Outcome)>("refusals", given.len()).await?;
        let count =
            |has: fn(&Given<'_>) -> bool| given.iter().filter(|&order| has(order)).count() as u64;
        let (mut pushed, mut deleted) =
            (count(|order| order.is_counted), count(|order| order.deletes));
        for (number, outcome) in unapplied {
            let order = usize::try_from(number).ok().and_then(|number| given.get(number));
            let order = order
                .ok_or_else(|| Error::protocol("the outcome of an order that was not given"))?;
            pushed = pushed.saturating_sub(u64::from(order.is_counted && !outcome.is_change()));
            deleted = deleted.saturating_sub(u64::from(order.deletes));
            if !(order.is_returned && matches!(outcome, Outcome::Merged { .. })) {
                self.note_unapplied(order.place, outcome, Side::Local, Side::Peer);
            }
        }
        self.sync.participant.receive_purges(self.channel).await?;
        if self.channel.revision() >= Revision::Second {
            deleted = self.channel.receive::<u64>().await?.min(given.len() as u64);
        }
        self.tally.repaired(Side::Peer, pushed);
        self.tally.deleted(Side::Peer, deleted);
        Ok(())
    }

    fn change_locally(&mut self) -> Result<()> {
        for pair in std::mem::take(&mut self.local) {
            let incoming = match (
                self.sync.judge.action(pair.stamps()),
                pair.entries.local,
                pair.entries.peer,
            ) {
                (Action::Copy(how @ Move { from: Side::Peer, .. }), ours, Some(theirs)) => {
                    let ours = ours.map(|ours| ours.stamp);
                    let record = Record::of(&how.arriving(theirs.stamp), held(ours));
                    let place = theirs.place.clone();
                    let incoming =
                        record.with_value(&self.sync.participant.tracked, place, ours, None)?;
                    Incoming { preferred: how.preferred, ..incoming }
                }
                (Action::Copy(Move { version: Some(version), .. }), Some(ours), _) => {
                    Incoming::relabelling(ours, version)
                }
                (Action::Remove(_) | Action::Drop(_), Some(ours), _) => Incoming::removal(ours),
                _ => continue,
            };
            self.take(incoming)?;
        }
        let batch = self.batcher.apply(&mut self.sync.participant)?;
        self.count(batch);
        Ok(())
    }

    fn take(&mut self, incoming: Incoming) -> Result<()> {
        let batch = self.batcher.push(&mut self.sync.participant, None, incoming)?;
        self.count(batch);
        Ok(())
    }

    fn count(&mut self, Batch { unapplied, repaired, deleted }: Batch) {
        self.tally.repaired(Side::Local, repaired);
        self.tally.deleted(Side::Local, deleted);
        for Unapplied { place, outcome, .. } in unapplied {
            self.note_unapplied(&place, outcome, Side::Peer, Side::Local);
        }
    }

    /// Notes that a record never left its sender.
    fn withheld(&mut self, pair: Pair<'_>, outcome: Outcome, sender: Side) {
        self.dispute(pair);
        let judge = &self.sync.judge;
        // To compare again would send the other's value back, over a delete that left no trace.
        let would_undo = !judge.mode.has_versions()
            && !judge.rules.mirror
            && is_visible(pair.stamp(sender.other()));
        let outcome = match outcome {
            Outcome::Superseded if would_undo => Outcome::Conflict,
            Outcome::Superseded => Outcome::Missed,
            outcome => outcome,
        };
        self.note_unapplied(pair.place, outcome, sender, sender);
    }

    fn note_unapplied(&mut self, place: &Place, outcome: Outcome, sender: Side, failed_at: Side) {
        match (outcome, NoticeKind::of(outcome, sender, failed_at)) {
            (Outcome::Missed, _) if self.sync.missed.len() < MAX_MISSED => {
                self.sync.missed.insert(place.clone(), sender);
            }
            (Outcome::Missed, _) => self.tally.notice(&place.key, NoticeKind::Refused, sender),
            (Outcome::Merged { .. }, _) => self.tally.leave(true),
            (_, Some((kind, side))) => self.tally.notice(&place.key, kind, side),
            (_, None) => {}
        }
    }
}
