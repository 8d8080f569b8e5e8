//! One block of a table: entries in order, each key stored as its difference from the one before.

use std::io;

use super::bytes::{Bytes, malformed};

/// A kind of compression and a checksum follow each block.
pub(super) const TRAILER_BYTES: u64 = 5;

const HAS_HASH_INDEX: u32 = 1 << 31;
const HAS_SEPARATE_VALUES: u32 = 1 << 28;
const RESTART_COUNT: u32 = HAS_SEPARATE_VALUES - 1;

/// Where a block lies in its file.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Handle {
    pub offset: u64,
    pub bytes: u64,
}

impl Handle {
    pub(super) fn parse(bytes: &mut Bytes<'_>) -> io::Result<Self> {
        Ok(Self { offset: bytes.varint()?, bytes: bytes.varint()? })
    }
}

/// How the entries of an index are written.
#[derive(Clone, Copy)]
pub(super) struct IndexForm {
    /// A handle has no length before it, and may be a difference from the last.
    pub is_delta_encoded: bool,
    pub has_first_keys: bool,
}

pub(super) struct Block<'a> {
    entries: Bytes<'a>,
    /// All values, if they lie apart from their keys.
    values: Option<Bytes<'a>>,
    /// The offsets of the entries whose keys are stored whole.
    restarts: &'a [[u8; 4]],
}

impl<'a> Block<'a> {
    pub(super) fn parse(mut block: &'a [u8]) -> io::Result<Self> {
        let mut last = |count: usize| {
            let start = block.len().checked_sub(count);
            let (rest, end) =
                block.split_at(start.ok_or_else(|| malformed("a block is too short"))?);
            block = rest;
            io::Result::Ok(Bytes(end))
        };
        let flags = last(4)?.fixed32()?;
        let values_at =
            (flags & HAS_SEPARATE_VALUES != 0).then(|| last(4)?.fixed32()).transpose()?;
        if flags & HAS_HASH_INDEX != 0 {
            let buckets = last(2)?.0;
            last(usize::from(u16::from_le_bytes([buckets[0], buckets[1]])))?;
        }
        let (restarts, _) = last(4 * (flags & RESTART_COUNT) as usize)?.0.as_chunks();
        let mut rest = Bytes(block);
        Ok(match values_at {
            Some(at) => {
                Self { entries: Bytes(rest.take(at.into())?), values: Some(rest), restarts }
            }
            None => Self { entries: rest, values: None, restarts },
        })
    }

    /// Visits each key and value.
    pub(super) fn each(
        self,
        mut visit: impl FnMut(&[u8], &'a [u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let Self { mut entries, mut values, restarts } = self;
        let mut restarts = restarts.iter().map(|&at| u32::from_le_bytes(at) as usize).peekable();
        let (length, mut key) = (entries.0.len(), Vec::new());
        while !entries.is_empty() {
            let has_offset =
                values.is_some() && restarts.next_if_eq(&(length - entries.0.len())).is_some();
            let (shared, added, size) = (entries.varint()?, entries.varint()?, entries.varint()?);
            entries.skip_varints(has_offset.into())?;
            if shared > key.len() as u64 {
                return Err(malformed("a key shares more than the one before it has"));
            }
            key.truncate(shared as usize);
            key.extend_from_slice(entries.take(added)?);
            visit(&key, values.as_mut().unwrap_or(&mut entries).take(size)?)?;
        }
        Ok(())
    }

    /// The blocks that an index names, in order.
    pub(super) fn handles(self, form: IndexForm) -> io::Result<Vec<Handle>> {
        let mut handles = Vec::new();
        if !form.is_delta_encoded {
            self.each(|_, value| Handle::parse(&mut Bytes(value)).map(|one| handles.push(one)))?;
            return Ok(handles);
        }
        let (mut entries, mut handle) = (self.entries, Handle::default());
        while !entries.is_empty() {
            let (shared, _key) = (entries.varint()?, entries.string()?);
            handle = if shared == 0 {
                Handle::parse(&mut entries)?
            } else {
                // The block follows the last, and its growth has its sign in the lowest bit.
                let growth = entries.varint()?;
                let offset = handle.offset.wrapping_add(handle.bytes).wrapping_add(TRAILER_BYTES);
                let growth = (growth >> 1) ^ (growth & 1).wrapping_neg();
                Handle { offset, bytes: handle.bytes.wrapping_add(growth) }
            };
            if form.has_first_keys {
                entries.string()?;
            }
            handles.push(handle);
        }
        Ok(handles)
    }
}
