//! The bytes of a journal row.

use crate::codec::{CHECKSUM_BYTES, Reader, put_varint, seal};
use crate::record::{Place, Position, Stamp};
use crate::store::disk::{CollectionId, Sequence};

/// Where a journal row lies: under its number, or in a slot of the [ring](super::ring).
pub(super) type RowKey = [u8; 8];

/// The row was written before its data, which a crash may have lost.
const AHEAD_OF_DATA: u8 = 1;
/// The row's versions came from a peer.
const FROM_PEER: u8 = 2;
/// The row lies in a slot, and ends with its number.
const IN_SLOT: u8 = 4;
/// Each quarantined stamp stands for a row that is [yet to be read](super::unread).
const HAS_UNREAD: u8 = 8;
const HEADER_BYTES: usize = 9;
const NUMBER_BYTES: usize = 8;

/// What a journal row says of itself.
#[derive(Clone, Copy, Default)]
pub(super) struct Header {
    pub ahead_of_data: bool,
    pub from_peer: bool,
    pub has_unread: bool,
    /// All rows up to this one had their data when this one was written.
    pub confirmed: Sequence,
    /// The row's number, unless its key is that.
    pub number: Option<Sequence>,
}

/// One key's new state. No stamp means that nothing is left of it.
pub(super) struct Change {
    pub collection: CollectionId,
    pub place: Place,
    pub stamp: Option<Stamp>,
    pub from_peer: bool,
}

/// A journal row being built.
#[derive(Default)]
pub(crate) struct Draft {
    bytes: Vec<u8>,
    pub(super) changes: usize,
    /// The row's size for the pacing of checkpoints: a unit a record, and more for long keys.
    pub(super) units: u64,
}

pub(super) fn units(key: &[u8]) -> u64 {
    1 + key.len() as u64 / 128
}

impl Draft {
    /// Makes room for changes of about so many bytes.
    pub(crate) fn reserve(&mut self, bytes: usize) {
        self.bytes.reserve(HEADER_BYTES + bytes + NUMBER_BYTES + CHECKSUM_BYTES);
    }

    pub(crate) fn push(
        &mut self,
        collection: CollectionId,
        position: Position,
        key: &[u8],
        stamp: Option<&Stamp>,
    ) {
        if self.bytes.is_empty() {
            self.bytes.reserve(HEADER_BYTES + 38 + key.len() + NUMBER_BYTES + CHECKSUM_BYTES);
            self.bytes.resize(HEADER_BYTES, 0);
        }
        put_varint(&mut self.bytes, u64::from(collection.0));
        self.bytes.extend_from_slice(&position.0.to_le_bytes());
        Stamp::encode(stamp, &mut self.bytes);
        put_varint(&mut self.bytes, key.len() as u64);
        self.bytes.extend_from_slice(key);
        self.changes += 1;
        self.units += units(key);
    }

    /// The value of the row. There must be a change.
    pub(super) fn seal(mut self, key: &RowKey, header: Header) -> Vec<u8> {
        self.bytes[0] = (u8::from(header.ahead_of_data) * AHEAD_OF_DATA)
            | (u8::from(header.from_peer) * FROM_PEER)
            | (u8::from(header.has_unread) * HAS_UNREAD)
            | (u8::from(header.number.is_some()) * IN_SLOT);
        self.bytes[1..HEADER_BYTES].copy_from_slice(&header.confirmed.0.to_le_bytes());
        if let Some(number) = header.number {
            self.bytes.extend_from_slice(&number.0.to_le_bytes());
        }
        seal(key, self.bytes)
    }
}

/// Appends the changes in the body of a row to `changes`.
pub(super) fn decode(body: &[u8], changes: &mut Vec<Change>) -> Option<Header> {
    let mut reader = Reader(body);
    let flags = reader.u8()?;
    let mut number = None;
    if flags & IN_SLOT != 0 {
        let (rest, last) = reader.0.split_last_chunk::<NUMBER_BYTES>()?;
        (reader, number) = (Reader(rest), Some(Sequence(u64::from_le_bytes(*last))));
    }
    let header = Header {
        ahead_of_data: flags & AHEAD_OF_DATA != 0,
        from_peer: flags & FROM_PEER != 0,
        has_unread: flags & HAS_UNREAD != 0,
        confirmed: Sequence(reader.u64()?),
        number,
    };
    while !reader.is_empty() {
        let collection = CollectionId(reader.varint()?.try_into().ok()?);
        let position = Position(reader.u32()?);
        let stamp = Stamp::decode(&mut reader)?;
        let length = reader.varint()?.try_into().ok()?;
        changes.push(Change {
            collection,
            place: Place::new(position, reader.bytes(length)?),
            stamp,
            from_peer: header.from_peer,
        });
    }
    Some(header)
}
