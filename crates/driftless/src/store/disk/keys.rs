//! The keys of driftless's own rows. Numbers in keys are big-endian, so that they sort. Every
//! value ends in a checksum, unless it says otherwise here.

use crate::backend::Op;
use crate::codec::seal;

/// The number of a journal row. The first is 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Sequence(pub u64);

impl Sequence {
    pub(crate) fn key(self) -> [u8; 8] {
        self.0.to_be_bytes()
    }

    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// Names a collection in keys. Never reused, so a new collection inherits nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CollectionId(pub u32);

/// No key of ours starts this high.
pub(crate) const END: &[u8] = &[0xff; 8];

/// The first byte of a key in the meta space.
#[derive(Clone, Copy)]
pub(crate) enum Meta {
    /// By collection, stamp and key: the earlier stamp for which an undo's stands.
    ReplacedAlias = b'a' as isize,
    /// By collection and a peer's name: how far the two had drifted at their last syncs.
    Drift = b'b' as isize,
    /// By collection: its name, settings and phase.
    Catalog = b'c' as isize,
    /// By collection and partition: its digests.
    Digest = b'd' as isize,
    /// By collection, version and id: a purge.
    Event = b'e' as isize,
    /// The format's name and version, with no checksum.
    Format = b'f' as isize,
    /// The name of the replica's cluster.
    Cluster = b'g' as isize,
    /// By collection: the last journal row in its digests, its root, clock and estimator.
    Head = b'h' as isize,
    /// By name: a space that is being created for a collection.
    Creating = b'i' as isize,
    /// For how long what syncs replace is kept.
    KeepReplaced = b'j' as isize,
    /// By collection: what it remembers of its syncs.
    SyncState = b'k' as isize,
    /// The application's log index.
    LogIndex = b'l' as isize,
    /// The last journal row that the index holds.
    Checkpoint = b'm' as isize,
    /// The same again. Without either, saved rows in the journal's ring would pass for new ones.
    SpareCheckpoint = b'n' as isize,
    /// A follower's secret and scope of keys.
    Follower = b'o' as isize,
    /// By collection (zero for all) and name: when a peer was last proved equal.
    Peer = b'p' as isize,
    /// By collection: how far its adoption has come.
    Sweep = b'q' as isize,
    /// By collection: a change in bulk has begun.
    Bulk = b'r' as isize,
    /// The engine's sequence number at a clean close.
    Closed = b's' as isize,
    /// The highest clock that a peer has announced.
    PeerClock = b't' as isize,
    /// By number: one write of a sync, whose changes are kept.
    ReplacedBatch = b'u' as isize,
    /// By snapshot, collection and key: a row that a later write replaced. It has no checksum.
    Kept = b'v' as isize,
    /// By a batch's number and key: what a sync did to that key.
    ReplacedChange = b'w' as isize,
    /// By collection: which of its digests a checkpoint has saved so far.
    Cut = b'x' as isize,
    /// Alone: an install has been decided. By slot: a collection that it changes.
    Install = b'y' as isize,
    /// By slot and key: what an install is to write.
    Staged = b'z' as isize,
}

impl Meta {
    pub(crate) fn key(self) -> Vec<u8> {
        vec![self as u8]
    }

    pub(crate) fn of(self, collection: CollectionId, rest: &[u8]) -> Vec<u8> {
        [&[self as u8][..], &collection.0.to_be_bytes(), rest].concat()
    }
}

/// A row for the meta space, or its removal.
pub(crate) struct MetaRow {
    pub key: Vec<u8>,
    pub value: Option<Vec<u8>>,
}

impl MetaRow {
    pub(crate) fn put(key: Vec<u8>, body: Vec<u8>) -> Self {
        Self { value: Some(seal(&key, body)), key }
    }

    pub(crate) fn delete(key: Vec<u8>) -> Self {
        Self { key, value: None }
    }

    pub(crate) fn op<'a, S>(&'a self, space: &'a S) -> Op<'a, S> {
        op(space, &self.key, self.value.as_deref())
    }
}

pub(crate) fn op<'a, S>(space: &'a S, key: &'a [u8], value: Option<&'a [u8]>) -> Op<'a, S> {
    match value {
        Some(value) => Op::Put { space, key, value },
        None => Op::Delete { space, key },
    }
}

/// The lowest key above all that start with `prefix`, which must hold a byte below 0xff.
pub(crate) fn after(prefix: &[u8]) -> Vec<u8> {
    let last = prefix.iter().rposition(|&byte| byte < 0xff).unwrap_or_default();
    [&prefix[..last], &[prefix[last].wrapping_add(1)]].concat()
}
