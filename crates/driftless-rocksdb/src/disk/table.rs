//! A table file in the block-based format: what it says of itself, and the kind of each row.
//!
//! Checksums are left to RocksDB, which verifies every block from which it gives a row.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use super::batch::{Row, RowKind};
use super::block::{Block, Handle, IndexForm, TRAILER_BYTES};
use super::bytes::{Bytes, malformed, unsupported};
use super::compression::{self, Decompressor};

const FOOTER_BYTES: u64 = 53;
const BLOCK_BASED: u64 = 0x88e2_41b7_85f4_cff7;
const OTHER_FORMATS: [(u64, &str); 4] = [
    (0xdb47_7524_8b80_fb57, "the table format of LevelDB"),
    (0x8242_2296_63bf_9564, "the plain table format"),
    (0x4f34_18eb_7a8f_13b8, "the plain table format"),
    (0x9267_89d0_c5f1_7873, "the cuckoo table format"),
];
/// The values of `format_version` that the linked RocksDB reads and writes.
const FORMAT_VERSIONS: std::ops::RangeInclusive<u32> = 2..=7;

/// So many blocks of a table are looked at for its compression.
const MAX_SAMPLED_BLOCKS: usize = 16;

const PARTITIONED_INDEX: u32 = 2;
const INDEX_WITH_FIRST_KEYS: u32 = 3;

type Entries = HashMap<Vec<u8>, Vec<u8>>;

pub(crate) struct Table {
    blocks: Blocks,
    /// Before format 6, the footer names the index.
    index: Option<Handle>,
    /// The handles of the blocks that hold no rows, by name.
    parts: Entries,
    properties: Entries,
}

struct Blocks {
    file: File,
    bytes: u64,
    decompressor: Decompressor,
}

impl Blocks {
    fn raw(&mut self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        if offset.checked_add(length).is_none_or(|end| end > self.bytes) {
            return Err(malformed("it is cut short"));
        }
        let mut bytes = vec![0; length as usize];
        self.file.seek(SeekFrom::Start(offset))?;
        self.file.read_exact(&mut bytes).map(|()| bytes)
    }

    fn read(&mut self, handle: Handle) -> io::Result<Vec<u8>> {
        let mut block = self.raw(handle.offset, handle.bytes.saturating_add(1))?;
        let compression = block.pop().unwrap_or_default();
        self.decompressor.block(compression, block)
    }

    fn entries(&mut self, handle: Handle) -> io::Result<Entries> {
        let mut entries = Entries::new();
        Block::parse(&self.read(handle)?)?.each(|key, value| {
            entries.insert(key.into(), value.into());
            Ok(())
        })?;
        Ok(entries)
    }

    fn handles(&mut self, index: Handle, form: IndexForm) -> io::Result<Vec<Handle>> {
        Block::parse(&self.read(index)?)?.handles(form)
    }
}

impl Table {
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let bytes = file.metadata()?.len();
        let mut blocks = Blocks { file, bytes, decompressor: Decompressor::default() };
        let footer_at = bytes.saturating_sub(FOOTER_BYTES);
        let footer = blocks.raw(footer_at, FOOTER_BYTES)?;
        let mut footer = Bytes(&footer);
        let (_checksum_kind, mut body) = (footer.byte()?, Bytes(footer.take(40)?));
        let (version, magic) = (footer.fixed32()?, footer.fixed64()?);
        if let Some((_, format)) = OTHER_FORMATS.iter().find(|(other, _)| *other == magic) {
            return Err(unsupported(*format));
        } else if magic != BLOCK_BASED {
            return Err(malformed("it does not end as a table does"));
        } else if !FORMAT_VERSIONS.contains(&version) {
            return Err(unsupported(format!("the table format_version {version}")));
        }
        let (parts, index) = if version < 6 {
            (Handle::parse(&mut body)?, Some(Handle::parse(&mut body)?))
        } else {
            let (_magic_and_checksums, bytes) = (body.take(12)?, u64::from(body.fixed32()?));
            (Handle { offset: footer_at.wrapping_sub(bytes + TRAILER_BYTES), bytes }, None)
        };
        let parts = blocks.entries(parts)?;
        let mut table = Self { blocks, index, parts, properties: Entries::new() };
        let properties = table.part("rocksdb.properties")?;
        table.properties =
            table.blocks.entries(properties.ok_or_else(|| malformed("it has no properties"))?)?;
        Ok(table)
    }

    /// The name of the operator that its merge operands were written for, if it holds any.
    pub(crate) fn merge_operator(&self) -> io::Result<Option<String>> {
        let name = self.property("rocksdb.merge.operator").map_or(&[][..], |name| name.0);
        let has_operands = self.count("rocksdb.merge.operands")? > 0;
        Ok(has_operands.then(|| String::from_utf8_lossy(name).into_owned()))
    }

    /// The `db_host_id` of the process that wrote it.
    pub(crate) fn host(&self) -> &[u8] {
        self.property("rocksdb.creating.host.identity").map_or(&[], |host| host.0)
    }

    /// Whether some of its rows are really compressed with zlib. Its properties tell only whether
    /// that was tried.
    pub(crate) fn has_zlib_block(mut self) -> io::Result<bool> {
        let handles = self.data_blocks()?;
        for handle in handles.iter().step_by(handles.len() / MAX_SAMPLED_BLOCKS + 1) {
            let trailer = handle.offset.saturating_add(handle.bytes);
            if self.blocks.raw(trailer, 1)? == [compression::ZLIB] {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Visits every row, those that later ones have replaced too, but no range deletion.
    pub(crate) fn each_row(mut self, mut visit: impl FnMut(Row<'_>)) -> io::Result<()> {
        let handles = self.data_blocks()?;
        // The dictionary is for the rows alone, so the index has to be read first.
        if let Some(dictionary) = self.part("rocksdb.compression_dict")? {
            self.blocks.decompressor = Decompressor::with_dictionary(self.blocks.read(dictionary)?);
        }
        let mut rows = self.count("rocksdb.num.range-deletions")?;
        for handle in handles {
            Block::parse(&self.blocks.read(handle)?)?.each(|key, value| {
                rows = rows.saturating_add(1);
                row(key, value).map(&mut visit)
            })?;
        }
        if rows < self.count("rocksdb.num.entries")? {
            return Err(malformed("it holds fewer rows than it says"));
        }
        Ok(())
    }

    /// The first key and the end of each range that it deletes.
    pub(crate) fn deleted_ranges(&mut self) -> io::Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let mut ranges = Vec::new();
        if let Some(handle) = self.part("rocksdb.range_del")? {
            Block::parse(&self.blocks.read(handle)?)?.each(|key, end| {
                let (start, _) = split_key(key)?;
                ranges.push((start.to_vec(), end.to_vec()));
                Ok(())
            })?;
        }
        Ok(ranges)
    }

    fn data_blocks(&mut self) -> io::Result<Vec<Handle>> {
        let index = self.index.or(self.part("rocksdb.index")?);
        let index = index.ok_or_else(|| unsupported("a table without RocksDB's own index"))?;
        let kind = self.property("rocksdb.block.based.table.index.type");
        let kind = kind.map(|mut kind| kind.fixed32()).transpose()?;
        let form = IndexForm {
            is_delta_encoded: self.count("rocksdb.index.value.is.delta.encoded")? != 0,
            has_first_keys: kind == Some(INDEX_WITH_FIRST_KEYS),
        };
        let handles = self.blocks.handles(index, form)?;
        if kind != Some(PARTITIONED_INDEX) {
            return Ok(handles);
        }
        let parts = handles.into_iter().map(|part| self.blocks.handles(part, form));
        Ok(parts.collect::<io::Result<Vec<_>>>()?.concat())
    }

    fn part(&self, name: &str) -> io::Result<Option<Handle>> {
        self.parts.get(name.as_bytes()).map(|value| Handle::parse(&mut Bytes(value))).transpose()
    }

    fn property(&self, name: &str) -> Option<Bytes<'_>> {
        self.properties.get(name.as_bytes()).map(|value| Bytes(value))
    }

    fn count(&self, name: &str) -> io::Result<u64> {
        self.property(name).map_or(Ok(0), |mut value| value.varint())
    }
}

/// A table's key is the user's, then the row's kind, then seven bytes of its sequence number.
fn split_key(key: &[u8]) -> io::Result<(&[u8], u8)> {
    let (key, &[tag, ..]) =
        key.split_last_chunk::<8>().ok_or_else(|| malformed("a key is too short"))?;
    Ok((key, tag))
}

fn row<'a>(key: &'a [u8], value: &'a [u8]) -> io::Result<Row<'a>> {
    let (key, tag) = split_key(key)?;
    let (kind, value) = match tag {
        0x00 | 0x07 | 0x14 => (RowKind::Deletion, value),
        0x01 => (RowKind::Value, value),
        0x02 => (RowKind::Merge, value),
        0x11 => (RowKind::BlobIndex, value),
        0x16 => (RowKind::Entity, value),
        // A sequence number follows the value.
        0x18 => (RowKind::Value, &value[..value.len().saturating_sub(size_of::<u64>())]),
        _ => return Err(unsupported(format!("a row of kind {tag}"))),
    };
    Ok(Row { kind, key, value })
}
