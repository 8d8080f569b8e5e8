//! Moving records: the orders that the initiator gives, and a record as it travels.
//! A key travels once, and a value only if the receiver lacks it.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::participant::Participant;
use super::read_ahead::ReadAhead;
use crate::error::{Attempt, Error, Result};
use crate::limits::MAX_VALUE_BYTES;
use crate::record::{Content, Entry, Place, Stamp, State, Version};
use crate::store::{Fetched, Incoming, Outcome, Tracked};
use crate::sync::wire::Channel;

/// More than two full sides of a pass can need.
pub(in crate::sync) const MAX_ORDERS: usize = 2 << 20;

/// Puts the entries of one side in the order in which orders name them.
pub(in crate::sync) fn sort_by_key(entries: &mut [Entry]) {
    // Most keys differ in their first bytes, and a number compares without a call.
    let head = |entry: &Entry| entry.place.key.first_chunk().copied().map(u64::from_be_bytes);
    entries.sort_unstable_by(|a, b| match head(a).zip(head(b)) {
        Some((a, b)) if a != b => a.cmp(&b),
        _ => a.place.key.as_slice().cmp(&b.place.key),
    });
}

/// Names an offer by how far it lies past the last one named, in order of key.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(in crate::sync) struct Skip(pub u32);

/// Orders come in the order of their keys, in which an engine reads and writes fastest.
#[derive(Serialize, Deserialize)]
pub(in crate::sync) enum Order {
    /// The responder takes no purge above this version, that of a record still in dispute.
    End { floor_limit: Version },
    /// Apply this record to a key that the responder did not offer.
    Add { key: ByteBuf, record: Record },
    /// Apply this record to one that it did.
    Replace { offer: Skip, record: Record, preferred: bool },
    /// A mirror's source lacks this key.
    Remove(Skip),
    /// The initiator has purged this tombstone, or this record is stale and is to be dropped.
    Erase(Skip),
    /// Answer with a [`Delivery`]. Only revision 1 asks for a version `above` another.
    Send { offer: Skip, with_value: bool, above: Option<Version> },
}

#[derive(Serialize, Deserialize)]
pub(in crate::sync) enum Delivery {
    /// The value follows, and the version is the one offered.
    AsOffered,
    Changed(Record),
    Withheld(Outcome),
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Body {
    /// The value follows, as a blob.
    Value,
    /// The value is the one that the receiver holds.
    Same,
    Tombstone,
}

/// A record without its hash, which the receiver computes from the bytes that it gets.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::sync) struct Record {
    body: Body,
    adopted: bool,
    time: Version,
}

impl Record {
    /// `stamp`, for a receiver that holds a value with the hash `held`.
    pub(in crate::sync) fn of(stamp: &Stamp, held: Option<Content>) -> Self {
        let body = match stamp.state {
            State::Tombstone => Body::Tombstone,
            _ if held == Some(stamp.content) => Body::Same,
            _ => Body::Value,
        };
        Self { body, adopted: stamp.adopted, time: stamp.time }
    }

    pub(in crate::sync) fn has_value(&self) -> bool {
        self.body == Body::Value
    }

    /// Reads the value, if one follows. `expected` is what the receiver held when compared.
    pub(in crate::sync) async fn receive(
        self,
        channel: &mut Channel,
        tracked: &Tracked,
        place: Place,
        expected: Option<Stamp>,
    ) -> Attempt<Incoming> {
        let value = match self.body {
            Body::Value => Some(channel.receive_blob("a value", MAX_VALUE_BYTES).await?),
            Body::Same | Body::Tombstone => None,
        };
        Ok(self.with_value(tracked, place, expected, value)?)
    }

    pub(in crate::sync) fn with_value(
        self,
        tracked: &Tracked,
        place: Place,
        expected: Option<Stamp>,
        value: Option<Vec<u8>>,
    ) -> Result<Incoming> {
        let content = match self.body {
            Body::Same => held(expected)
                .ok_or_else(|| Error::protocol("a version for a value that is not here"))?,
            Body::Value | Body::Tombstone => tracked.hasher.content(&place.key, value.as_deref()),
        };
        let stamp = Stamp {
            adopted: self.adopted,
            ..Stamp::new(self.body != Body::Tombstone, self.time, content)
        };
        if !stamp.suits(tracked.mode()) {
            return Err(Error::protocol("a record that does not suit the collection's mode"));
        }
        Ok(Incoming { place, stamp: Some(stamp), value, expected, preferred: false })
    }
}

/// The hash of the value that a side holds, if it holds a sound one.
pub(in crate::sync) fn held(stamp: Option<Stamp>) -> Option<Content> {
    stamp.filter(Stamp::is_live).map(|stamp| stamp.content)
}

/// A record that is ready to be sent.
pub(in crate::sync) struct Outgoing {
    pub record: Record,
    value: Option<Vec<u8>>,
}

impl Outgoing {
    /// Reads `entry`, or what has replaced it, for a receiver that holds the value `held`.
    /// Only the record that was compared travels under another `version`.
    pub(in crate::sync) fn pack(
        participant: &mut Participant,
        ahead: &mut ReadAhead<'_>,
        entry: &Entry,
        held: Option<Content>,
        version: Option<Version>,
    ) -> Result<Result<Self, Outcome>> {
        let needs_row = Record::of(&entry.stamp, held).has_value() || !entry.stamp.is_sound();
        let (stamp, value) = if !needs_row {
            (entry.stamp, None)
        } else if let Some(value) = ahead.take(participant, entry)? {
            (entry.stamp, Some(value))
        } else {
            match participant.store().writer.fetch(
                &participant.tracked,
                entry,
                participant.permissions.may_write(),
            )? {
                Fetched::Record(stamp, value) => (stamp, value),
                Fetched::Withheld(outcome) => return Ok(Err(outcome)),
            }
        };
        let stamp = version.filter(|_| stamp == entry.stamp).map_or(stamp, |new| stamp.at(new));
        participant.share(stamp.time)?;
        Ok(Ok(Self { record: Record::of(&stamp, held.filter(|_| !needs_row)), value }))
    }

    pub(in crate::sync) async fn send_value(self, channel: &mut Channel) -> Attempt<()> {
        let Some(value) = self.value else { return Ok(()) };
        channel.send_blob(&value).await
    }
}
