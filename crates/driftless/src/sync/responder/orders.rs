//! The responder's part in repair: it applies records as they come, and then answers with those
//! that were asked for, and with what it did not apply.

use crate::error::{Attempt, Error, Result};
use crate::limits::MAX_KEY_BYTES;
use crate::record::{Entry, Mode, Place, Version};
use crate::side::Side;
use crate::store::{Incoming, Outcome};
use crate::sync::repair::transfer::{Delivery, MAX_ORDERS, Order, Outgoing, Record, Skip, held};
use crate::sync::repair::{Batch, Batcher, Participant, ReadAhead, Unapplied};
use crate::sync::report::{Listener, Notice, NoticeKind};
use crate::sync::wire::{Channel, Revision};

/// A record that the initiator has asked for.
struct Wanted<'a> {
    entry: &'a Entry,
    with_value: bool,
    version: Option<Version>,
}

/// One turn of orders, and its answer.
pub(super) struct Orders<'a> {
    channel: &'a mut Channel,
    participant: &'a mut Participant,
    listener: &'a Listener,
    /// The count of records that the whole sync has changed here.
    repaired: &'a mut u64,
    /// In order of key.
    offers: &'a [Entry],
    /// The last offer that an order named.
    offer: usize,
    batcher: Batcher,
    /// The key of the last change.
    last: Option<Place>,
    /// How many orders have been given that are answered for by their number.
    numbered: usize,
    wanted: Vec<Wanted<'a>>,
    unapplied: Vec<(u64, Outcome)>,
    deleted: u64,
}

/// Each kind of order may name a key once, which ascending keys ensure.
fn require_after(last: Option<&Place>, next: &Place) -> Result<()> {
    if last.is_some_and(|last| last.key >= next.key) {
        Err(Error::protocol("records out of order"))
    } else {
        Ok(())
    }
}

fn forbidden() -> Error {
    Error::protocol("a change that this sync does not allow")
}

impl<'a> Orders<'a> {
    pub(super) fn new(
        channel: &'a mut Channel,
        participant: &'a mut Participant,
        listener: &'a Listener,
        repaired: &'a mut u64,
        offers: &'a [Entry],
    ) -> Self {
        let (offer, batcher, last, numbered, wanted, unapplied, deleted) = Default::default();
        Self {
            channel,
            participant,
            listener,
            repaired,
            offers,
            offer,
            batcher,
            last,
            numbered,
            wanted,
            unapplied,
            deleted,
        }
    }

    /// With `close`, no pass of the collection is left.
    pub(super) async fn run(mut self, close: bool) -> Attempt<()> {
        self.participant.receive_purges(self.channel).await?;
        self.participant.prepare_to_receive()?;
        let start = self.channel.begin_records();
        loop {
            match self.channel.receive().await? {
                Order::End { floor_limit } => break self.participant.limit_floor(floor_limit),
                order => self.obey(order).await?,
            }
        }
        self.channel.count_records(start);
        let batch = self.batcher.apply(self.participant)?;
        self.count(batch);
        if close {
            self.participant.close()?;
        }
        // The initiator may take any offer as it stands, once the answer has begun.
        let newest = self.offers.iter().map(|offer| offer.stamp.time).max();
        self.participant.share(newest.unwrap_or_default())?;

        // The initiator takes the answer to mean that its records are safe here, and ours too.
        self.participant.store().flush()?;
        self.deliver().await?;
        self.channel.send_list(&self.unapplied).await?;
        self.participant.send_purges(self.channel).await?;
        if self.channel.revision() >= Revision::Second {
            self.channel.send(&self.deleted).await?;
        }
        Ok(())
    }

    async fn obey(&mut self, order: Order) -> Attempt<()> {
        let (tracked, rules) = (&self.participant.tracked, self.participant.permissions.rules);
        if !self.participant.permissions.receives()
            && !matches!(order, Order::Send { .. } | Order::Erase(_))
        {
            return Err(forbidden().into());
        }
        match order {
            Order::End { .. } => {}
            Order::Add { key, record } => {
                let place = tracked.hasher.place(&key);
                if key.len() > MAX_KEY_BYTES
                    || !rules.partitions().contains(place.position.partition())
                {
                    return Err(
                        Error::protocol("a key that is too long, or outside the sync").into()
                    );
                }
                let incoming = record.receive(self.channel, tracked, place, None).await?;
                self.change_numbered(incoming)?;
            }
            Order::Replace { offer, record, preferred } => {
                let Entry { place, stamp } = self.skip(offer)?;
                let tracked = &self.participant.tracked;
                let incoming =
                    record.receive(self.channel, tracked, place.clone(), Some(*stamp)).await?;
                self.change_numbered(Incoming { preferred, ..incoming })?;
            }
            Order::Remove(_) if !rules.mirror => return Err(forbidden().into()),
            Order::Remove(offer) => self.skip(offer).and_then(|entry| self.remove(entry))?,
            Order::Erase(offer) => self.skip(offer).and_then(|entry| self.erase(entry))?,
            Order::Send { offer, with_value, above } => {
                self.skip(offer).and_then(|entry| self.want(entry, with_value, above))?;
            }
        }
        Ok(())
    }

    fn skip(&mut self, skip: Skip) -> Result<&'a Entry> {
        self.offer = self.offer.saturating_add(skip.0 as usize);
        let offer = self.offers.get(self.offer);
        offer.ok_or_else(|| Error::protocol("an order for a record that was not offered"))
    }

    fn remove(&mut self, entry: &Entry) -> Result<()> {
        let purged = self.participant.horizon(Side::Peer).purged;
        let is_purged = entry.stamp.is_tombstone() && entry.stamp.version() < purged;
        if !is_purged || self.participant.permissions.rules.snapshot {
            return self.change_numbered(Incoming::removal(entry));
        }
        // Revision 1 orders this for a tombstone that its side has purged.
        self.numbered += 1;
        self.erase(entry)
    }

    fn erase(&mut self, entry: &Entry) -> Result<()> {
        let permissions = &self.participant.permissions;
        match (entry.stamp.is_tombstone(), permissions.receives()) {
            _ if !permissions.may_write() => Err(forbidden()),
            (true, receives) => {
                require_after(self.last.replace(entry.place.clone()).as_ref(), &entry.place)?;
                if receives {
                    self.participant.erase_later(entry);
                }
                Ok(())
            }
            (false, false) => Err(Error::invalid(
                "a one-way sync does not drop stale records from its source; sync both ways",
            )),
            (false, true) if self.channel.revision() == Revision::First => {
                self.change(None, Incoming::removal(entry))
            }
            (false, true) => self.change_numbered(Incoming::removal(entry)),
        }
    }

    /// Only revision 1 gives `above`. The record then gets the least version that is.
    fn want(&mut self, entry: &'a Entry, with_value: bool, above: Option<Version>) -> Result<()> {
        require_after(self.wanted.last().map(|last| &last.entry.place), &entry.place)?;
        let version = match (above, self.participant.tracked.mode()) {
            (None, _) => None,
            (Some(_), Mode::Content) => return Err(forbidden()),
            (Some(above), _) => {
                self.participant.tracked.check_skew(above)?;
                Some(above.next_allowed().max(entry.stamp.time))
            }
        };
        if let Some(version) =
            version.filter(|_| self.participant.permissions.receives() && entry.stamp.is_sound())
        {
            self.change(None, Incoming::relabelling(entry, version))?;
        }
        self.wanted.push(Wanted { entry, with_value, version });
        Ok(())
    }

    fn change_numbered(&mut self, incoming: Incoming) -> Result<()> {
        if self.numbered >= MAX_ORDERS {
            return Err(Error::protocol("too many records at once"));
        }
        self.numbered += 1;
        self.change(Some(self.numbered - 1), incoming)
    }

    fn change(&mut self, number: Option<usize>, incoming: Incoming) -> Result<()> {
        require_after(self.last.replace(incoming.place.clone()).as_ref(), &incoming.place)?;
        let batch = self.batcher.push(self.participant, number, incoming)?;
        self.count(batch);
        Ok(())
    }

    fn count(&mut self, Batch { unapplied, repaired, deleted }: Batch) {
        *self.repaired += repaired;
        self.deleted += deleted;
        for Unapplied { number, place, outcome } in unapplied {
            self.tell(&place, outcome, Side::Peer);
            let outcome = match (outcome, self.channel.revision()) {
                (Outcome::Merged { changed: true }, Revision::First) => continue,
                (Outcome::Merged { changed: false }, Revision::First) => Outcome::Superseded,
                (outcome, _) => outcome,
            };
            self.unapplied.extend(number.map(|number| (number as u64, outcome)));
        }
    }

    async fn deliver(&mut self) -> Attempt<()> {
        self.channel.take_turn().await?;
        let (start, wanted) = (self.channel.begin_records(), std::mem::take(&mut self.wanted));
        let due: Vec<_> = wanted.iter().filter(|one| one.with_value).map(|one| one.entry).collect();
        let mut ahead = ReadAhead::new(&due);
        for Wanted { entry, with_value, version } in wanted {
            let held = held(Some(entry.stamp)).filter(|_| !with_value);
            match Outgoing::pack(self.participant, &mut ahead, entry, held, version)? {
                Ok(outgoing) => {
                    let delivery = match outgoing.record == Record::of(&entry.stamp, None) {
                        true => Delivery::AsOffered,
                        false => Delivery::Changed(outgoing.record),
                    };
                    self.channel.send(&delivery).await?;
                    outgoing.send_value(self.channel).await?;
                }
                Err(outcome) => {
                    self.tell(&entry.place, outcome, Side::Local);
                    self.channel.send(&Delivery::Withheld(outcome)).await?;
                }
            }
        }
        self.channel.count_records(start);
        Ok(())
    }

    fn tell(&self, place: &Place, outcome: Outcome, sender: Side) {
        if let Some((kind, side)) = NoticeKind::of(outcome, sender, Side::Local) {
            let collection = &self.participant.tracked.name;
            self.listener.tell(&Notice::new(collection, &place.key, kind, side));
        }
    }
}
