//! What the two sides say. Variants are numbered by their order, so new ones go last.

use serde::{Deserialize, Serialize};

use crate::codec::{Reader, put_varint};
use crate::error::{Attempt, Error};
use crate::limits::MAX_KEY_BYTES;
use crate::record::{Hasher, Position, Shape};
use crate::sync::{Channel, Name, NoticeKind};

/// The most keys, hashes or positions in one command or its answer.
pub(super) const MAX_KEYS: usize = 1 << 15;
/// A list of whole keys ends with the key that brings it to this many bytes.
pub(super) const FULL_KEY_BYTES: usize = 4 << 20;

/// Follows the request. The answer is [`Opened`].
#[derive(Serialize, Deserialize)]
pub(super) struct Open {
    pub name: Name,
    pub shape: Shape,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Opened {
    pub records: u64,
    pub read_only: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Command {
    /// It has no answer.
    Bye,
    /// The answer is the positions of live keys from here up: [`MAX_KEYS`] of them, or the last.
    List { from: u32 },
    /// [`Hashes`] of this many bits follow. The answer is a bit for each, and a [`Proof`].
    Hashes { bits: u8 },
    /// Whole keys follow. The answer is a bit for each.
    Keys,
    /// Whole keys follow. The answer is a [`Reply`] for each.
    Fetch,
    /// Whole keys follow, each with its value. The answer is how many were stored, and a list
    /// of those that were not: each one's number and the reason.
    Send,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Reply {
    Absent,
    /// The value follows, as a blob.
    Value,
    Withheld(NoticeKind),
}

/// Counts a list of whole keys, by the rule that both sides keep.
#[derive(Default)]
pub(super) struct KeyList {
    keys: usize,
    bytes: usize,
}

impl KeyList {
    pub(super) fn is_full(&self) -> bool {
        self.keys == MAX_KEYS || self.bytes >= FULL_KEY_BYTES
    }

    pub(super) fn count(&mut self, key: &[u8]) {
        self.keys += 1;
        self.bytes += key.len();
    }

    /// Sends a key's length plus one, and the key.
    pub(super) async fn send(&mut self, channel: &mut Channel, key: &[u8]) -> Attempt<()> {
        self.count(key);
        let put = |out: &mut Vec<u8>| {
            put_varint(out, key.len() as u64 + 1);
            out.extend_from_slice(key);
        };
        channel.send_with(put).await
    }

    pub(super) async fn end(self, channel: &mut Channel) -> Attempt<()> {
        channel.send_with(|out| put_varint(out, 0)).await
    }

    /// The next key, unless the list has ended.
    pub(super) async fn receive(&mut self, channel: &mut Channel) -> Attempt<Option<Vec<u8>>> {
        let read = |reader: &mut Reader<'_>| {
            let Some(length) = reader.varint()?.checked_sub(1) else { return Some(None) };
            let length = usize::try_from(length).ok().filter(|&length| length <= MAX_KEY_BYTES)?;
            Some(Some(reader.bytes(length)?.to_vec()))
        };
        let Some(key) = channel.receive_with(read).await? else { return Ok(None) };
        if self.is_full() {
            return Err(Error::protocol("too many keys at once").into());
        }
        self.count(&key);
        Ok(Some(key))
    }
}

/// The top bits of some keys' hashes, distinct and in ascending order.
pub(super) struct Hashes {
    hasher: Hasher,
    pub bits: u8,
    values: Vec<u64>,
}

impl Hashes {
    const MIN_BITS: u32 = u32::BITS;
    /// With so many bits to spare, one command in a thousand meets a collision.
    const SPARE_BITS: u32 = 10;

    /// Hashes that are long enough for a peer that holds `records`.
    pub(super) fn of(hasher: Hasher, keys: &[&[u8]], records: u64) -> Self {
        let bits_in = |count: u64| u64::BITS - count.leading_zeros();
        let bits = bits_in(keys.len() as u64) + bits_in(records) + Self::SPARE_BITS;
        let bits = bits.clamp(Self::MIN_BITS, u64::BITS) as u8;
        let empty = Self { hasher, bits, values: Vec::new() };
        let mut values: Vec<u64> = keys.iter().map(|key| empty.hash(key)).collect();
        values.sort_unstable();
        values.dedup();
        Self { values, ..empty }
    }

    fn hash(&self, key: &[u8]) -> u64 {
        (self.hasher.key(key) >> (u128::BITS - u32::from(self.bits))) as u64
    }

    pub(super) fn len(&self) -> usize {
        self.values.len()
    }

    /// The number of the hash that this key has, if it is among them.
    pub(super) fn find(&self, key: &[u8]) -> Option<usize> {
        self.values.binary_search(&self.hash(key)).ok()
    }

    pub(super) fn positions(&self) -> impl Iterator<Item = Position> {
        let below = u32::from(self.bits) - Self::MIN_BITS;
        self.values.iter().map(move |value| Position((value >> below) as u32))
    }

    /// Sends a blob of varints: how many values each hash skips.
    pub(super) async fn send(&self, channel: &mut Channel) -> Attempt<()> {
        let (mut gaps, mut next) = (Vec::new(), 0);
        for &value in &self.values {
            put_varint(&mut gaps, value - next);
            next = value.wrapping_add(1);
        }
        channel.send_blob(&gaps).await
    }

    pub(super) async fn receive(channel: &mut Channel, hasher: Hasher, bits: u8) -> Attempt<Self> {
        let gaps = channel.receive_blob("a list of hashes", 10 * MAX_KEYS).await?;
        let values = Self::unpack(&gaps, bits.into())
            .ok_or_else(|| Error::protocol("a malformed list of hashes, or too many at once"))?;
        Ok(Self { hasher, bits, values })
    }

    fn unpack(gaps: &[u8], bits: u32) -> Option<Vec<u64>> {
        (Self::MIN_BITS..=u64::BITS).contains(&bits).then_some(())?;
        let (mut reader, mut values, mut next) = (Reader(gaps), Vec::new(), 0);
        while !reader.is_empty() {
            let value = next + u128::from(reader.varint()?);
            (value >> bits == 0 && values.len() < MAX_KEYS).then_some(())?;
            values.push(value as u64);
            next = value + 1;
        }
        Some(values)
    }
}

/// A hash of whole keys, in the order of the index. It is BLAKE3 whatever the collection's hash
/// is, so keys that were crafted to collide there do not pass.
pub(super) struct Proof(blake3::Hasher);

impl Proof {
    pub(super) fn new() -> Self {
        Self(blake3::Hasher::new_derive_key("driftless 1 presence proof"))
    }

    pub(super) fn add(&mut self, key: &[u8]) {
        self.0.update(&(key.len() as u32).to_le_bytes()).update(key);
    }

    pub(super) fn finish(&self) -> [u8; 16] {
        let hash = self.0.finalize();
        std::array::from_fn(|at| hash.as_bytes()[at])
    }
}
