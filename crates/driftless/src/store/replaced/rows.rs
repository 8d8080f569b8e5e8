//! The rows of the log, in the meta space.

use serde::{Deserialize, Serialize};

use super::Author;
use crate::codec::{self, Reader};
use crate::record::{Stamp, Version, is_visible};
use crate::store::disk::{CollectionId, Meta, MetaRow};

/// The number of a batch. Of two changes to one key, the later has the higher number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(in crate::store) struct Number(pub u64);

impl Number {
    pub(super) fn key(self, kind: Meta, rest: &[u8]) -> Vec<u8> {
        [&kind.key(), &self.0.to_be_bytes()[..], rest].concat()
    }
}

/// What is known of all the changes that one atomic write made to one collection.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::store) struct Batch {
    pub author: Author,
    pub(super) collection: u32,
    /// By the system's clock.
    pub time: Version,
    /// Nothing that the collection had held or purged by then lies above this.
    pub highest: Version,
    /// The changes that a reader would notice.
    pub(super) records: u64,
    pub(super) bytes: u64,
    /// Some of its changes have been undone, and may have left an [`Alias`].
    pub has_aliases: bool,
}

impl Batch {
    pub(in crate::store) fn collection(&self) -> CollectionId {
        CollectionId(self.collection)
    }

    pub(in crate::store) fn row(&self, number: Number) -> MetaRow {
        MetaRow::put(number.key(Meta::ReplacedBatch, &[]), codec::encode(self))
    }
}

/// What a sync did to one key.
#[derive(Serialize, Deserialize)]
pub(in crate::store) struct Change {
    pub old: Option<Stamp>,
    pub new: Option<Stamp>,
    /// The old row did not match its stamp.
    pub was_damaged: bool,
    pub is_undone: bool,
    /// The stamp for which the undo left an [`Alias`].
    pub alias: Option<Stamp>,
    /// The old row, unless only its version changed. It follows the other fields as it is.
    #[serde(skip)]
    pub value: Option<Vec<u8>>,
}

/// Whether a reader finds the same under both stamps.
pub(in crate::store) fn read_alike(one: Option<Stamp>, other: Option<Stamp>) -> bool {
    let value = |stamp: Option<Stamp>| stamp.filter(|_| is_visible(stamp)).map(|it| it.content);
    value(one) == value(other)
}

impl Change {
    pub(in crate::store) fn is_noticeable(&self) -> bool {
        !read_alike(self.old, self.new)
    }

    pub(in crate::store) fn row(&self, number: Number, key: &[u8]) -> MetaRow {
        let mut body = codec::encode(&(self, self.value.is_some()));
        body.extend_from_slice(self.value.as_deref().unwrap_or_default());
        MetaRow::put(number.key(Meta::ReplacedChange, key), body)
    }

    pub(super) fn decode(body: &[u8]) -> Option<Self> {
        let mut reader = Reader(body);
        let (change, has_value): (Self, bool) = reader.value()?;
        Some(Self { value: has_value.then(|| reader.0.to_vec()), ..change })
    }
}

/// Says that a stamp is no later write, but stands for an earlier one: the undo of a change put it
/// there. So the change before that one can still be undone.
#[derive(Serialize, Deserialize)]
pub(in crate::store) struct Alias {
    /// The batch of the change that was undone.
    pub number: Number,
    pub stands_for: Option<Stamp>,
}

impl Alias {
    pub(super) fn key(collection: CollectionId, key: &[u8], stamp: &Stamp) -> Vec<u8> {
        let mut row = Meta::ReplacedAlias.of(collection, &[]);
        Stamp::encode(Some(stamp), &mut row);
        row.extend_from_slice(key);
        row
    }

    pub(in crate::store) fn row(&self, batch: &Batch, key: &[u8], stamp: &Stamp) -> MetaRow {
        MetaRow::put(Self::key(batch.collection(), key, stamp), codec::encode(self))
    }
}
