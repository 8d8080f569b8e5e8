//! The keys of driftless's own rows, and access to those in the meta space. Numbers in keys
//! are big-endian, so that they sort. Every value but the format's ends in a checksum.

use std::ops::ControlFlow;

use super::{Space, Store};
use crate::backend::{KeyRange, Op};
use crate::codec::{Reader, seal, unseal};
use crate::error::Result;
use crate::record::{Place, Position, Stamp};

/// Names a collection in keys. Never reused, so a new collection inherits nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CollectionId(pub u32);

/// No key of ours starts this high.
pub(super) const END: &[u8] = &[0xff; 8];

/// The first byte of a key in the meta space.
#[derive(Clone, Copy)]
pub(super) enum Meta {
    /// By collection: its name, settings and phase.
    Catalog = b'c' as isize,
    /// By collection and partition: its digests.
    Digest = b'd' as isize,
    /// By collection, version and id: a purge.
    Event = b'e' as isize,
    /// The format's name and version.
    Format = b'f' as isize,
    /// By collection: the last journal row in its digests, its root, clock and estimator.
    Head = b'h' as isize,
    /// By name: a space that is being created for a collection.
    Creating = b'i' as isize,
    /// By collection: what it remembers of its syncs.
    SyncState = b'k' as isize,
    /// The last journal row that the index holds.
    Mark = b'm' as isize,
    /// The same again. Without a mark, saved rows in the journal's ring would pass for new ones.
    SpareMark = b'n' as isize,
    /// By collection (zero for all) and name: when a peer was last proved equal.
    Peer = b'p' as isize,
    /// The engine's sequence number at a clean close.
    Closed = b's' as isize,
    /// The highest clock that a peer has announced.
    PeerClock = b't' as isize,
}

impl Meta {
    pub(super) fn key(self) -> Vec<u8> {
        vec![self as u8]
    }

    pub(super) fn of(self, collection: CollectionId, rest: &[u8]) -> Vec<u8> {
        [&[self as u8][..], &collection.0.to_be_bytes(), rest].concat()
    }
}

/// A row for the meta space, or its removal.
pub(super) struct MetaRow {
    pub key: Vec<u8>,
    pub value: Option<Vec<u8>>,
}

impl MetaRow {
    pub(super) fn put(key: Vec<u8>, body: Vec<u8>) -> Self {
        Self { value: Some(seal(&key, body)), key }
    }

    pub(super) fn delete(key: Vec<u8>) -> Self {
        Self { key, value: None }
    }

    pub(super) fn op<'a, S>(&'a self, space: &'a S) -> Op<'a, S> {
        op(space, &self.key, self.value.as_deref())
    }
}

pub(super) fn op<'a, S>(space: &'a S, key: &'a [u8], value: Option<&'a [u8]>) -> Op<'a, S> {
    match value {
        Some(value) => Op::Put { space, key, value },
        None => Op::Delete { space, key },
    }
}

/// The lowest key above all that start with `prefix`, which must hold a byte below 0xff.
pub(super) fn after(prefix: &[u8]) -> Vec<u8> {
    let last = prefix.iter().rposition(|&byte| byte < 0xff).unwrap_or_default();
    [&prefix[..last], &[prefix[last].wrapping_add(1)]].concat()
}

impl Store {
    pub(super) fn write_meta(&self, rows: &[MetaRow]) -> Result<()> {
        self.engine.write(&rows.iter().map(|row| row.op(&self.meta)).collect::<Vec<_>>())
    }

    /// Removes every row of a space of ours, to which nobody is writing.
    pub(super) fn empty(&self, space: &Space) -> Result<()> {
        if self.engine.is_empty(space)? { Ok(()) } else { self.engine.clear(space, &[], END) }
    }

    /// Visits the rest of each key that starts with `prefix`, with its body unless it is damaged.
    pub(super) fn scan_meta(
        &self,
        prefix: &[u8],
        mut visit: impl FnMut(&[u8], Option<&[u8]>),
    ) -> Result<()> {
        self.engine.scan(
            &self.meta,
            KeyRange::between(prefix, &after(prefix)),
            &mut |key, value| {
                visit(&key[prefix.len()..], unseal(key, value));
                ControlFlow::Continue(())
            },
        )
    }

    /// A row that holds one number: `None` if it is absent, and `Some(None)` if it is damaged.
    pub(super) fn meta_number(&self, row: Meta) -> Result<Option<Option<u64>>> {
        let key = row.key();
        let value = self.engine.get(&self.meta, &key)?;
        Ok(value.map(|value| Reader(unseal(&key, &value)?).u64()))
    }
}

/// The lowest index key at `position`, which may be one past the last.
pub(super) fn index_bound(collection: CollectionId, position: u64) -> [u8; 8] {
    ((u64::from(collection.0) << 32) + position).to_be_bytes()
}

pub(super) fn put_index_key(out: &mut Vec<u8>, collection: CollectionId, place: &Place) {
    out.extend_from_slice(&index_bound(collection, u64::from(place.position.0)));
    out.extend_from_slice(&place.key);
}

pub(super) fn index_place(row_key: &[u8]) -> Option<Place> {
    let (head, key) = row_key.split_first_chunk()?;
    Some(Place::new(Position(u64::from_be_bytes(*head) as u32), key))
}

/// The stamp in an index row, unless the row is damaged.
pub(super) fn index_stamp(row_key: &[u8], value: &[u8]) -> Option<Stamp> {
    Stamp::decode(&mut Reader(unseal(row_key, value)?))?
}
