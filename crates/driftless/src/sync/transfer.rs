//! Moving records: the orders that the initiator gives, a record as it travels, and the batches
//! in which a side applies them. A key travels once, and a value only if the receiver lacks it.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::Channel;
use super::party::Party;
use super::read_ahead::ReadAhead;
use crate::error::{Attempt, Error, Result};
use crate::limits::MAX_VALUE_BYTES;
use crate::record::{Content, Entry, Place, Stamp, State, Version};
use crate::store::{Fetched, Incoming, Outcome};

/// A batch holds its keys' locks, which a larger one would share with many a local write.
const BATCH_RECORDS: usize = 256;
const BATCH_BYTES: usize = 2 << 20;
/// More than two full sides of a pass can need.
pub(super) const MOST_ORDERS: usize = 2 << 20;

/// Puts the entries of one side in the order in which orders name them.
pub(super) fn sort_by_key(entries: &mut [Entry]) {
    // Most keys differ in their first bytes, and a number compares without a call.
    let head = |entry: &Entry| entry.place.key.first_chunk().copied().map(u64::from_be_bytes);
    entries.sort_unstable_by(|a, b| match head(a).zip(head(b)) {
        Some((a, b)) if a != b => a.cmp(&b),
        _ => a.place.key.as_slice().cmp(&b.place.key),
    });
}

/// Names an offer by how far it lies past the last one named, in order of key.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Skip(pub u32);

/// Orders come in the order of their keys, in which an engine reads and writes fastest.
#[derive(Serialize, Deserialize)]
pub(super) enum Order {
    /// The responder's oldest live record that the sync could not vouch for has this version.
    End {
        doubted: Version,
    },
    /// Apply this record to a key that the responder did not offer.
    Add {
        key: ByteBuf,
        record: Record,
    },
    /// Apply this record to one that it did.
    Replace {
        offer: Skip,
        record: Record,
        preferred: bool,
    },
    Remove(Skip),
    Erase(Skip),
    /// Answer with a [`Delivery`].
    Send {
        offer: Skip,
        with_value: bool,
        renew: Option<Version>,
    },
}

#[derive(Serialize, Deserialize)]
pub(super) enum Delivery {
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
pub(super) struct Record {
    body: Body,
    adopted: bool,
    time: Version,
}

impl Record {
    /// `stamp`, for a receiver that holds a value with the hash `held`.
    pub(super) fn of(stamp: &Stamp, held: Option<Content>) -> Self {
        let body = match stamp.state {
            State::Tombstone => Body::Tombstone,
            _ if held == Some(stamp.content) => Body::Same,
            _ => Body::Value,
        };
        Self { body, adopted: stamp.adopted, time: stamp.time }
    }

    pub(super) fn has_value(&self) -> bool {
        self.body == Body::Value
    }

    /// Reads the value, if one follows. `expected` is what the receiver held when compared.
    pub(super) async fn receive(
        self,
        channel: &mut Channel,
        party: &Party,
        place: Place,
        expected: Option<Stamp>,
    ) -> Attempt<Incoming> {
        let value = match self.body {
            Body::Value => Some(channel.receive_blob("a value", MAX_VALUE_BYTES).await?),
            Body::Same | Body::Tombstone => None,
        };
        let content = match self.body {
            Body::Same => held(expected)
                .ok_or_else(|| Error::protocol("a version for a value that is not here"))?,
            Body::Value | Body::Tombstone => {
                party.tracked.hasher.content(&place.key, value.as_deref())
            }
        };
        let stamp = Stamp {
            adopted: self.adopted,
            ..Stamp::new(self.body != Body::Tombstone, self.time, content)
        };
        if !stamp.suits(party.tracked.mode()) {
            return Err(Error::protocol("a record that does not suit the collection's mode").into());
        }
        Ok(Incoming { place, stamp: Some(stamp), value, expected, preferred: false })
    }
}

/// The hash of the value that a side holds, if it holds a sound one.
pub(super) fn held(stamp: Option<Stamp>) -> Option<Content> {
    stamp.filter(Stamp::is_live).map(|stamp| stamp.content)
}

/// A record that is ready to be sent.
pub(super) struct Parcel {
    pub record: Record,
    value: Option<Vec<u8>>,
}

impl Parcel {
    /// Reads `entry`, or what has replaced it, for a receiver that holds the value `held`.
    pub(super) fn pack(
        party: &Party,
        ahead: &mut ReadAhead<'_>,
        entry: &Entry,
        held: Option<Content>,
        renew: Option<Version>,
        may_write: bool,
    ) -> Result<Result<Self, Outcome>> {
        let (store, tracked) = (&party.store, &party.tracked);
        let renewed = renew.map(|above| store.renew(tracked, entry, above)).transpose()?;
        let entry = match &renewed {
            None => entry,
            Some(Some(renewed)) => renewed,
            Some(None) => return Ok(Err(Outcome::Superseded)),
        };
        let record = Record::of(&entry.stamp, held);
        if !record.has_value() && !entry.stamp.is_quarantined() {
            return Ok(Ok(Self { record, value: None }));
        }
        if let Some(value) = ahead.take(party, entry)?.filter(|v| v.len() <= MAX_VALUE_BYTES) {
            return Ok(Ok(Self { record, value: Some(value) }));
        }
        Ok(match store.fetch(tracked, entry, may_write)? {
            Fetched::Record(stamp, value) => Ok(Self { record: Record::of(&stamp, None), value }),
            Fetched::Withheld(outcome) => Err(outcome),
        })
    }

    pub(super) async fn send_value(self, channel: &mut Channel) -> Attempt<()> {
        let Some(value) = self.value else { return Ok(()) };
        channel.send_blob(&value).await
    }
}

/// A record that was not applied.
pub(super) struct Setback {
    /// The caller's number for it.
    pub number: usize,
    pub place: Place,
    pub outcome: Outcome,
}

/// Gathers records for distinct keys, and applies them in bounded batches.
#[derive(Default)]
pub(super) struct Intake {
    records: Vec<Incoming>,
    numbers: Vec<usize>,
    bytes: usize,
    pub applied: u64,
}

impl Intake {
    /// Adds a record, and applies the batch if that fills it.
    pub(super) fn push(
        &mut self,
        party: &Party,
        number: usize,
        record: Incoming,
    ) -> Result<Vec<Setback>> {
        self.bytes += record.place.key.len() + record.value.as_ref().map_or(0, Vec::len);
        self.records.push(record);
        self.numbers.push(number);
        if self.records.len() < BATCH_RECORDS && self.bytes < BATCH_BYTES {
            Ok(Vec::new())
        } else {
            self.apply(party)
        }
    }

    pub(super) fn apply(&mut self, party: &Party) -> Result<Vec<Setback>> {
        let mut setbacks = Vec::new();
        if self.records.is_empty() {
            return Ok(setbacks);
        }
        let outcomes = party.repair().apply(&mut self.records)?;
        self.bytes = 0;
        for ((record, number), outcome) in
            self.records.drain(..).zip(self.numbers.drain(..)).zip(outcomes)
        {
            if outcome == Outcome::Applied {
                self.applied += 1;
            } else {
                party.doubt_record(record.expected);
                setbacks.push(Setback { number, place: record.place, outcome });
            }
        }
        Ok(setbacks)
    }
}
