//! A write batch, which is what one record of the write-ahead log holds.

use std::io;

use super::bytes::{Bytes, malformed, unsupported};
use super::ids::{FamilyId, Sequence};

/// What a key's row is, or how it changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RowKind {
    Value,
    Deletion,
    /// An operand for the merge operator.
    Merge,
    /// Named columns, where a plain read gives only the one without a name.
    Entity,
    /// Names a value that lies in a blob file.
    BlobIndex,
    /// The key is the first to go, and the value the first to stay.
    RangeDeletion,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Row<'a> {
    pub kind: RowKind,
    pub key: &'a [u8],
    pub value: &'a [u8],
}

impl Row<'_> {
    /// Whether it holds more than a plain read shows.
    pub(crate) fn has_named_columns(&self) -> bool {
        // The first format, one column, and a name of no length.
        self.kind == RowKind::Entity && !self.value.starts_with(&[1, 1, 0])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry<'a> {
    Row(FamilyId, Row<'a>),
    /// The rows from here to [`Entry::Prepared`] count only once they are committed.
    Preparing,
    /// The same, under a policy that puts such rows into tables before their commit.
    PreparingEarly,
    /// With the transaction's name.
    Prepared(&'a [u8]),
    Committed(&'a [u8]),
    RolledBack(&'a [u8]),
    /// Padding, or a note that is only for readers of the log.
    Ignorable,
}

pub(crate) struct Batch<'a> {
    /// That of its first row.
    pub sequence: Sequence,
    pub rows: u32,
    entries: Bytes<'a>,
}

impl<'a> Batch<'a> {
    pub(crate) fn parse(record: &'a [u8]) -> io::Result<Self> {
        let mut entries = Bytes(record);
        Ok(Self { sequence: Sequence(entries.fixed64()?), rows: entries.fixed32()?, entries })
    }

    /// For a batch that is yet to be written, and is to take more rows.
    pub(crate) fn plain_rows(self) -> PlainRows<'a> {
        PlainRows(self)
    }

    #[inline]
    pub(crate) fn next(&mut self) -> io::Result<Option<Entry<'a>>> {
        use RowKind::{BlobIndex, Deletion, Entity, Merge, RangeDeletion, Value};
        let bytes = &mut self.entries;
        if bytes.is_empty() {
            return Ok(None);
        }
        let tag = bytes.byte()?;
        // Each kind of row has one tag for the default column family, and one that an id follows.
        let (kind, has_family) = match tag {
            0x00 | 0x04 => (Deletion, tag == 0x04),
            0x01 | 0x05 => (Value, tag == 0x05),
            0x02 | 0x06 => (Merge, tag == 0x06),
            0x07 | 0x08 => (Deletion, tag == 0x08),
            0x0f | 0x0e => (RangeDeletion, tag == 0x0e),
            0x11 | 0x10 => (BlobIndex, tag == 0x10),
            0x16 | 0x17 => (Entity, tag == 0x17),
            0x18 | 0x19 => (Value, tag == 0x19),
            _ => return marker(tag, bytes).map(Some),
        };
        let family = if has_family { FamilyId(bytes.varint()?) } else { FamilyId::DEFAULT };
        let key = bytes.string()?;
        let mut value = if kind == Deletion { &[] } else { bytes.string()? };
        if tag >= 0x18 {
            // The time of writing follows the value.
            value = &value[..value.len().saturating_sub(size_of::<u64>())];
        }
        Ok(Some(Entry::Row(family, Row { kind, key, value })))
    }
}

/// The rows of a batch that commits all of them at once. Its `rows` counts those that are left.
pub(crate) struct PlainRows<'a>(Batch<'a>);

impl<'a> PlainRows<'a> {
    #[inline]
    pub(crate) fn next(&mut self) -> io::Result<Option<(FamilyId, Row<'a>)>> {
        let miscounted = || malformed("the batch holds another number of rows than it says");
        loop {
            match self.0.next()? {
                Some(Entry::Row(family, row)) => {
                    self.0.rows = self.0.rows.checked_sub(1).ok_or_else(miscounted)?;
                    // RocksDB would wrap a larger id around, and write to another column family.
                    return match u32::try_from(family.0) {
                        Ok(_) => Ok(Some((family, row))),
                        Err(_) => Err(malformed("the id of a column family is too large")),
                    };
                }
                Some(Entry::Ignorable) => {}
                Some(_) => return Err(unsupported("it is part of a two-phase commit")),
                None => return if self.0.rows == 0 { Ok(None) } else { Err(miscounted()) },
            }
        }
    }
}

/// Why a row cannot be a record of a collection, if it cannot.
#[inline]
pub(crate) fn unfollowable(row: &Row<'_>) -> Option<io::Error> {
    let what = match row.kind {
        RowKind::BlobIndex => "a reference to a blob file",
        RowKind::Entity if row.has_named_columns() => "a wide-column entity",
        _ => return None,
    };
    Some(unsupported(format!("the row \"{}\" is {what}", row.key.escape_ascii())))
}

fn marker<'a>(tag: u8, bytes: &mut Bytes<'a>) -> io::Result<Entry<'a>> {
    Ok(match tag {
        0x03 => bytes.string().map(|_note| Entry::Ignorable)?,
        0x09 => Entry::Preparing,
        0x0a => Entry::Prepared(bytes.string()?),
        0x0b => Entry::Committed(bytes.string()?),
        0x0c => Entry::RolledBack(bytes.string()?),
        0x0d => Entry::Ignorable,
        0x12 | 0x13 => Entry::PreparingEarly,
        0x15 => Entry::Committed(bytes.string().and_then(|_timestamp| bytes.string())?),
        _ => return Err(unsupported(format!("a write of kind {tag}"))),
    })
}
