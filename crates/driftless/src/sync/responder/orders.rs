//! The responder's part in repair: it applies records as they come, and then answers with those
//! that were asked for, what it did not apply, and its new purge events.

use super::{Responder, out_of_order};
use crate::error::{Attempt, Error, Result, Side};
use crate::limits::MAX_KEY_BYTES;
use crate::record::{Entry, Place, Version};
use crate::store::{Incoming, Outcome};
use crate::sync::party::Party;
use crate::sync::read_ahead::ReadAhead;
use crate::sync::transfer::{
    Delivery, Intake, MOST_ORDERS, Order, Parcel, Record, Setback, Skip, held, sort_by_key,
};
use crate::sync::{Notice, NoticeKind};

/// The offers of a pass, as orders walk through them.
struct Offers<'a> {
    all: &'a [Entry],
    at: usize,
}

impl<'a> Offers<'a> {
    fn skip(&mut self, skip: Skip) -> Result<&'a Entry> {
        self.at = self.at.saturating_add(skip.0 as usize);
        self.all
            .get(self.at)
            .ok_or_else(|| Error::protocol("an order for a record that was not offered"))
    }
}

/// What orders leave to be done when the last has come.
#[derive(Default)]
struct Pending<'a> {
    sends: Vec<(&'a Entry, bool, Option<Version>)>,
    erases: Vec<Entry>,
    /// By their number among the orders that change a record here.
    setbacks: Vec<(u64, Outcome)>,
}

/// Each kind of order may name a key once, which ascending keys ensure.
fn require_after(last: Option<&Place>, next: &Place) -> Result<()> {
    if last.is_some_and(|last| last.key >= next.key) {
        Err(Error::protocol("records out of order"))
    } else {
        Ok(())
    }
}

impl Responder<'_> {
    pub(super) async fn settle(&mut self, close: bool) -> Attempt<()> {
        let mut party = self.party.take().ok_or_else(out_of_order)?;
        let mut offers = self.pass.take().map(|pass| pass.view.into_aside()).unwrap_or_default();
        sort_by_key(&mut offers);
        party.receive_events(self.channel).await?;
        party.take_events_if_empty()?;
        let Pending { sends, erases, setbacks } =
            self.take_orders(&party, Offers { all: &offers, at: 0 }).await?;
        party.erase(&erases)?;

        self.channel.take_turn().await?;
        let mark = self.channel.mark();
        let due: Vec<_> = sends.iter().filter(|send| send.1).map(|send| send.0).collect();
        let mut ahead = ReadAhead::new(&due);
        for (entry, with_value, renew) in sends {
            let held = held(Some(entry.stamp)).filter(|_| !with_value);
            match Parcel::pack(&party, &mut ahead, entry, held, renew, self.may_write())? {
                Ok(parcel) => {
                    let as_offered = parcel.record == Record::of(&entry.stamp, None);
                    let delivery = if as_offered {
                        Delivery::AsOffered
                    } else {
                        Delivery::Changed(parcel.record)
                    };
                    self.channel.send(&delivery).await?;
                    parcel.send_value(self.channel).await?;
                }
                Err(outcome) => {
                    self.tell(&party, &entry.place, outcome, Side::Local);
                    self.channel.send(&Delivery::Withheld(outcome)).await?;
                }
            }
        }
        self.channel.count_records(mark);
        self.channel.send_list(&setbacks).await?;
        party.send_events(self.channel).await?;
        if close {
            party.close()?;
        }
        self.party = Some(party);
        Ok(self.store.flush()?)
    }

    async fn take_orders<'a>(
        &mut self,
        party: &Party,
        mut offers: Offers<'a>,
    ) -> Attempt<Pending<'a>> {
        let (mut pending, mut intake) = (Pending::default(), Intake::default());
        let (mut changes, mut last) = (0, None);
        let mark = self.channel.mark();
        loop {
            let order = self.channel.receive().await?;
            self.permit(party, &order)?;
            let incoming = match order {
                Order::End { doubted } => break party.doubt(doubted),
                Order::Add { key, record } => {
                    let place = party.tracked.hasher.place(&key);
                    if key.len() > MAX_KEY_BYTES
                        || !self.rules.partitions().contains(place.position.partition())
                    {
                        return Err(
                            Error::protocol("a key that is too long, or outside the sync").into()
                        );
                    }
                    record.receive(self.channel, party, place, None).await?
                }
                Order::Replace { offer, record, preferred } => {
                    let Entry { place, stamp } = offers.skip(offer)?;
                    Incoming {
                        preferred,
                        ..record.receive(self.channel, party, place.clone(), Some(*stamp)).await?
                    }
                }
                Order::Remove(offer) => Incoming::removal(offers.skip(offer)?),
                Order::Erase(offer) => {
                    let entry = offers.skip(offer)?;
                    require_after(pending.erases.last().map(|last| &last.place), &entry.place)?;
                    pending.erases.push(entry.clone());
                    continue;
                }
                Order::Send { offer, with_value, renew } => {
                    let entry = offers.skip(offer)?;
                    require_after(
                        pending.sends.last().map(|(last, ..)| &last.place),
                        &entry.place,
                    )?;
                    pending.sends.push((entry, with_value, renew));
                    continue;
                }
            };
            require_after(last.replace(incoming.place.clone()).as_ref(), &incoming.place)?;
            if changes == MOST_ORDERS {
                return Err(Error::protocol("too many records at once").into());
            }
            self.note(party, intake.push(party, changes, incoming)?, &mut pending);
            changes += 1;
        }
        self.channel.count_records(mark);
        self.note(party, intake.apply(party)?, &mut pending);
        self.repaired += intake.applied;
        Ok(pending)
    }

    fn permit(&self, party: &Party, order: &Order) -> Result<()> {
        let allowed = match order {
            Order::End { .. } | Order::Send { renew: None, .. } => true,
            Order::Erase(_) | Order::Send { .. } => self.may_write(),
            Order::Add { .. } | Order::Replace { .. } => party.receives,
            Order::Remove(_) => party.receives && self.rules.mirror,
        };
        if allowed {
            Ok(())
        } else {
            Err(Error::protocol("a change that this sync does not allow"))
        }
    }

    fn note(&self, party: &Party, setbacks: Vec<Setback>, pending: &mut Pending<'_>) {
        for Setback { number, place, outcome } in setbacks {
            self.tell(party, &place, outcome, Side::Peer);
            pending.setbacks.push((number as u64, outcome));
        }
    }

    fn tell(&self, party: &Party, place: &Place, outcome: Outcome, sender: Side) {
        if let Some((kind, side)) = NoticeKind::of(outcome, sender, Side::Local) {
            self.options.listener.tell(&Notice {
                collection: &party.tracked.name,
                key: &place.key,
                kind,
                side,
            });
        }
    }
}
