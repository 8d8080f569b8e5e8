//! Bytes: the one place that knows bincode, and the checksum and reader of fixed layouts.

use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::limits::MAX_FRAME_BYTES;

pub(crate) const CHECKSUM_BYTES: usize = 4;

/// Bincode allocates what a length claims before it reads on, up to this. No value is much
/// larger than a key.
const DECODE_LIMIT: usize = MAX_FRAME_BYTES;

/// Appends `value`: little-endian, with variable-length integers.
pub(crate) fn encode_into(value: &impl Serialize, out: &mut Vec<u8>) {
    bincode::serde::encode_into_std_write(value, out, bincode::config::standard())
        .expect("our types have known lengths, and a Vec takes any write");
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut out = Vec::new();
    encode_into(value, &mut out);
    out
}

/// Decodes a value that fills `bytes` exactly.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let mut reader = Reader(bytes);
    reader.value().filter(|_| reader.is_empty())
}

/// A checksum of `body` that also depends on where it belongs.
pub(crate) fn checksum(context: &[u8], body: &[u8]) -> [u8; CHECKSUM_BYTES] {
    (xxh3_64_with_seed(body, xxh3_64(context)) as u32).to_le_bytes()
}

/// Turns `body` into the value of the row `key`, by appending a checksum of both.
pub(crate) fn seal(key: &[u8], mut body: Vec<u8>) -> Vec<u8> {
    body.extend(checksum(key, &body));
    body
}

/// The body of a sealed row, unless the row is damaged.
pub(crate) fn unseal<'a>(key: &[u8], value: &'a [u8]) -> Option<&'a [u8]> {
    let (body, sum) = value.split_last_chunk()?;
    (checksum(key, body) == *sum).then_some(body)
}

/// Appends `value` in groups of seven bits, lowest first (LEB128).
pub(crate) fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Reads little-endian fields, and gives `None` past the end.
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes(N)?.try_into().ok()
    }

    /// Reads what [`encode_into`] wrote.
    pub(crate) fn value<T: DeserializeOwned>(&mut self) -> Option<T> {
        let config = bincode::config::standard().with_limit::<DECODE_LIMIT>();
        let (value, used) = bincode::serde::decode_from_slice(self.0, config).ok()?;
        self.bytes(used).map(|_| value)
    }

    pub(crate) fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_le_bytes)
    }

    pub(crate) fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub(crate) fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }

    pub(crate) fn u128(&mut self) -> Option<u128> {
        self.array().map(u128::from_le_bytes)
    }

    pub(crate) fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.u8()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }
}
