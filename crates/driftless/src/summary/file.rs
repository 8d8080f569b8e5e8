//! The bytes of a summary: a header, the body of its kind, and a checksum of both.

use driftless_sketch::Leaf;

use super::{Approximate, Body, Exact, Filter, Summary, SummaryKind, damaged};
use crate::codec::{self, Reader, put_varint};
use crate::digest::Node;
use crate::error::{Error, Result};
use crate::limits::{self, MAX_SUMMARY_BYTES};
use crate::record::{Mode, Shape};

/// The first byte is not text, so a transfer that alters the file's encoding shows at once.
const MAGIC: &[u8] = b"\x89DLS";
const VERSION: u8 = 1;
const MODES: [Mode; 3] = [Mode::Versioned, Mode::CallerVersioned, Mode::Content];
const HAS_SECRET: u8 = 0x80;
const SECRET_CHECK_BYTES: usize = 4;

/// A shape with as much of the secret's check as fits a header of 300 bytes.
pub(super) fn brief(mut shape: Shape) -> Shape {
    if let Some(check) = &mut shape.secret_check {
        check[SECRET_CHECK_BYTES..].fill(0);
    }
    shape
}

impl Summary {
    /// Whether `bytes` begin as a summary does. Four are enough to tell.
    pub fn is_summary(bytes: &[u8]) -> bool {
        bytes.starts_with(MAGIC)
    }

    /// The summary as a message or a file.
    pub fn to_bytes(&self) -> Vec<u8> {
        let kind = match self.kind() {
            SummaryKind::Polynomial { .. } => 0,
            SummaryKind::Ibf { .. } => 1,
            SummaryKind::Art { .. } => 2,
            SummaryKind::Bloom { .. } => 3,
        };
        let Shape { mode, secret_check } = self.shape;
        let flags = kind | (mode as u8) << 4 | secret_check.map_or(0, |_| HAS_SECRET);
        let mut out = [MAGIC, &[VERSION, flags]].concat();
        out.extend(secret_check.iter().flat_map(|check| &check[..SECRET_CHECK_BYTES]));
        out.push(self.collection.len() as u8);
        out.extend(self.collection.as_bytes());
        out.extend(self.root.value.get().to_le_bytes());
        put_varint(&mut out, self.root.count);
        match &self.body {
            Body::Exact(exact) => exact.encode(&mut out),
            Body::Approximate(approximate) => approximate.encode(&mut out),
        }
        codec::seal(MAGIC, out)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote, in this release or an earlier one.
    ///
    /// # Errors
    ///
    /// [`BadSummary`](crate::Error::BadSummary) if the bytes are no summary, or are damaged or cut
    /// short, and [`NewerFormat`](crate::Error::NewerFormat) if a newer release wrote them.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        if !Self::is_summary(bytes) {
            return Err(Error::BadSummary { fault: "does not begin as one" });
        }
        if let Some(&found) = bytes.get(MAGIC.len()).filter(|&&found| found > VERSION) {
            return Err(Error::NewerFormat { found: found.into(), supported: VERSION.into() });
        }
        limits::check("bytes in a summary", bytes.len(), MAX_SUMMARY_BYTES)?;
        codec::unseal(MAGIC, bytes).and_then(|body| decode(Reader(body))).ok_or_else(damaged)
    }
}

fn decode(mut reader: Reader<'_>) -> Option<Summary> {
    reader.bytes(MAGIC.len())?;
    let [VERSION, flags] = reader.array()? else { return None };
    let mut shape = Shape { mode: *MODES.get(usize::from(flags >> 4 & 7))?, secret_check: None };
    if flags & HAS_SECRET != 0 {
        let check = shape.secret_check.insert([0; 8]);
        check[..SECRET_CHECK_BYTES].copy_from_slice(reader.bytes(SECRET_CHECK_BYTES)?);
    }
    let length = reader.u8()?;
    let collection = str::from_utf8(reader.bytes(length.into())?).ok()?.to_owned();
    let root = Node { value: Leaf::new(reader.u128()?), count: reader.varint()? };
    let body = match flags & 0xf {
        0 => Body::Exact(Exact::decode_polynomial(reader)?),
        1 => Body::Exact(Exact::decode_ibf(reader)?),
        2 => Body::Approximate(Approximate::decode(Filter::Art, reader)?),
        3 => Body::Approximate(Approximate::decode(Filter::Bloom, reader)?),
        _ => return None,
    };
    Some(Summary { collection, shape, root, body })
}
