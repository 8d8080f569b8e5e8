//! What a sync says about single keys as it goes.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::side::Side;
use crate::store::Outcome;

/// What a [`Notice`] says. The first three are differences, as a reader would see them before
/// any repair. The others are what the sync left, and may follow one of those for the same key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum NoticeKind {
    /// Only this replica has a value for the key.
    OnlyLocal,
    /// Only the peer has one.
    OnlyPeer,
    /// Both have one, and they differ.
    Changed,
    /// Nothing says which of the two values is later.
    Conflict,
    /// The record was held back as [stale](crate::StalePolicy).
    Stale,
    /// The other side did not take the record: its validator refused, it is read-only, or
    /// writes kept getting in the way.
    Refused,
    /// The value is longer than [`MAX_VALUE_BYTES`](crate::limits::MAX_VALUE_BYTES).
    TooLarge,
    /// The row does not match its hash, and the other side has no copy that could replace it.
    Damaged,
    /// The whole collection was left alone, because this side dropped it. The key is empty.
    DroppedCollection,
    /// The whole collection was left alone, because this side does not serve it, or has an
    /// [untracked](crate::Untracked) space of that name. The key is empty.
    WithheldCollection,
}

impl NoticeKind {
    /// What to say of a record that `sender` could not deliver, if anything, and of which side.
    pub(in crate::sync) fn of(
        outcome: Outcome,
        sender: Side,
        failed_at: Side,
    ) -> Option<(Self, Side)> {
        match outcome {
            Outcome::Applied | Outcome::Superseded | Outcome::Missed | Outcome::Merged { .. } => {
                None
            }
            Outcome::Conflict => Some((Self::Conflict, Side::Local)),
            Outcome::Stale => Some((Self::Stale, sender)),
            Outcome::Refused => Some((Self::Refused, sender)),
            Outcome::TooLarge => Some((Self::TooLarge, sender)),
            Outcome::Damaged => Some((Self::Damaged, failed_at)),
        }
    }
}

/// A key that differs, or that could not be repaired.
#[derive(Clone, Copy, Debug)]
pub struct Notice<'a> {
    pub(crate) collection: &'a str,
    pub(crate) key: &'a [u8],
    pub(crate) kind: NoticeKind,
    pub(crate) side: Side,
    pub(crate) hashes: ValueHashes,
}

/// This side's and the peer's, where they are known.
pub(crate) type ValueHashes = [Option<u64>; 2];

impl<'a> Notice<'a> {
    pub(crate) fn new(collection: &'a str, key: &'a [u8], kind: NoticeKind, side: Side) -> Self {
        Self { collection, key, kind, side, hashes: [None; 2] }
    }

    /// A hash of the key with the value that a side has for it, if this tells of a difference.
    ///
    /// Hashes from collections with the same secret, or none, can be compared: to see whether two
    /// peers differ from this replica in the same way, or whether a difference has stayed the same.
    /// There is none for a side without a value, from a summary, or through a relay from release 1.
    pub fn value_hash(&self, side: Side) -> Option<u64> {
        side.pick(self.hashes[0], self.hashes[1])
    }

    /// The collection.
    pub fn collection(&self) -> &'a str {
        self.collection
    }

    /// The key.
    pub fn key(&self) -> &'a [u8] {
        self.key
    }

    /// What happened.
    pub fn kind(&self) -> NoticeKind {
        self.kind
    }

    /// The side that holds the record in question. Where both do, it is this one.
    pub fn side(&self) -> Side {
        self.side
    }
}

type Callback = dyn Fn(&Notice<'_>) + Send + Sync;

/// Whoever wants to hear of notices, if anyone does.
#[derive(Clone, Default)]
pub(crate) struct Listener(Option<Arc<Callback>>);

impl Listener {
    pub(in crate::sync) fn new(callback: impl Fn(&Notice<'_>) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(callback)))
    }

    pub(in crate::sync) fn is_set(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn tell(&self, notice: &Notice<'_>) {
        if let Some(callback) = &self.0 {
            callback(notice);
        }
    }
}

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_set() { "Some(..)" } else { "None" })
    }
}
