//! The hashes of a record. Every digest is a function of these, so they never change.

use driftless_sketch::{Id, Leaf};
use xxhash_rust::xxh3::{xxh3_64_with_seed, xxh3_128_with_seed};

use super::{Entry, Place, Position, Stamp};

/// A 128-bit hash of a key with its value, or with its absence. It leaves out the version,
/// so two replicas can see that their values are equal without reading them.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub(crate) struct Content(pub [u8; 16]);

impl Content {
    /// Stands in where damage has lost the hash.
    pub(crate) const UNKNOWN: Self = Self([0; 16]);

    /// Enough to tell a key's values apart.
    pub(crate) fn short(self) -> u64 {
        u128::from_le_bytes(self.0) as u64
    }
}

/// A record as the digests see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Fingerprint {
    pub id: Id,
    pub leaf: Leaf,
}

impl Fingerprint {
    pub(crate) fn position(&self) -> Position {
        Position::of(self.id)
    }

    /// An id's lowest bit says so, since a summary's reader learns nothing else about a record.
    pub(crate) fn is_tombstone(id: Id) -> bool {
        id.get() & 1 == 1
    }
}

/// Keeps the uses of the hash apart: xxh3's seed, or the first byte that BLAKE3 sees.
#[derive(Clone, Copy)]
enum Domain {
    Key = 1,
    Value = 2,
    Record = 3,
    Tombstone = 4,
    Leaf = 5,
    Tag = 6,
}

/// A collection's hash function.
#[derive(Clone, Copy)]
pub(crate) enum Hasher {
    Fast,
    Keyed([u8; 32]),
}

impl Hasher {
    #[inline]
    fn hash(&self, domain: Domain, bytes: &[u8]) -> u128 {
        match self {
            Self::Fast => xxh3_128_with_seed(bytes, domain as u64),
            Self::Keyed(key) => keyed(key, domain, bytes).0,
        }
    }

    /// 128 bits of a key's hash, of which the top 32 are its position.
    #[inline]
    pub(crate) fn key(&self, key: &[u8]) -> u128 {
        self.hash(Domain::Key, key)
    }

    #[inline]
    pub(crate) fn position(&self, key: &[u8]) -> Position {
        Position((self.key(key) >> 96) as u32)
    }

    pub(crate) fn place(&self, key: &[u8]) -> Place {
        Place::new(self.position(key), key)
    }

    #[inline]
    pub(crate) fn content(&self, key: &[u8], value: Option<&[u8]>) -> Content {
        self.locate(key, value).1
    }

    /// A key's position and its content, for which the key is hashed only once.
    #[inline]
    pub(crate) fn locate(&self, key: &[u8], value: Option<&[u8]>) -> (Position, Content) {
        let of_key = self.key(key);
        let hash = match value {
            None => self.hash(Domain::Tombstone, key),
            Some(value) => {
                let mut both = [0; 32];
                both[..16].copy_from_slice(&of_key.to_le_bytes());
                both[16..].copy_from_slice(&self.hash(Domain::Value, value).to_le_bytes());
                self.hash(Domain::Record, &both)
            }
        };
        (Position((of_key >> 96) as u32), Content(hash.to_le_bytes()))
    }

    /// Whether `stamp` is what the index should hold for a row with this value, or for none.
    pub(crate) fn describes(
        &self,
        stamp: Option<&Stamp>,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> bool {
        match stamp {
            Some(stamp) => !stamp.is_quarantined() && stamp.content == self.content(key, value),
            None => value.is_none(),
        }
    }

    #[inline]
    pub(crate) fn fingerprint(&self, position: Position, stamp: &Stamp) -> Fingerprint {
        let mut record = [0; 29];
        record[..16].copy_from_slice(&stamp.content.0);
        record[16..24].copy_from_slice(&stamp.version().get().to_le_bytes());
        record[24..28].copy_from_slice(&position.0.to_le_bytes());
        record[28] = stamp.state as u8;
        let (leaf, tag) = match self {
            Self::Fast => {
                (self.hash(Domain::Leaf, &record), xxh3_64_with_seed(&record, Domain::Tag as u64))
            }
            Self::Keyed(key) => keyed(key, Domain::Leaf, &record),
        };
        let tag = tag >> (64 - Position::TAG_BITS) & !1 | u64::from(stamp.is_tombstone());
        let id = u64::from(position.0) << Position::TAG_BITS | tag;
        Fingerprint { id: Id::truncate(id), leaf: Leaf::new(leaf) }
    }

    #[inline]
    pub(crate) fn of(&self, entry: &Entry) -> Fingerprint {
        self.fingerprint(entry.place.position, &entry.stamp)
    }
}

/// The first 16 and the next 8 bytes of a keyed hash, each read as little-endian.
fn keyed(key: &[u8; 32], domain: Domain, bytes: &[u8]) -> (u128, u64) {
    let hash = blake3::Hasher::new_keyed(key).update(&[domain as u8]).update(bytes).finalize();
    let hash = hash.as_bytes();
    (
        u128::from_le_bytes(std::array::from_fn(|at| hash[at])),
        u64::from_le_bytes(std::array::from_fn(|at| hash[16 + at])),
    )
}
