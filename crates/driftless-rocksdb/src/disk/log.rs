//! The format of the write-ahead log and of the manifest: records, cut into fragments that fit
//! blocks of 32 KiB, each fragment with a checksum.
//!
//! A recycled log is an old file under a new name, which is overwritten from its start. Its
//! fragments carry their log's number, so that the old ones can be told from the new.

use std::io::{self, Read, Seek, SeekFrom};

use super::bytes::{Bytes, unsupported};
use super::compression::{self, Decompressor};
use super::names::FileNumber;

const BLOCK_BYTES: usize = 32 << 10;
const HEADER_BYTES: usize = 7;
const RECYCLABLE_HEADER_BYTES: usize = 11;

const FULL: u8 = 1;
const FIRST: u8 = 2;
const MIDDLE: u8 = 3;
const LAST: u8 = 4;
/// The same four, in a log that can be recycled.
const RECYCLABLE: std::ops::RangeInclusive<u8> = 5..=8;
const SET_COMPRESSION: u8 = 9;
const TIMESTAMP_SIZES: [u8; 2] = [10, 11];
/// A reader may skip any kind from here on.
const FIRST_IGNORABLE: u8 = 0x80;

/// What follows the last whole record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Ending {
    #[default]
    Clean,
    /// The start of a record, as after a kill or while the writer is at work, or else zeros.
    CutShort,
    /// Other bytes, as after a loss of power or in a recycled file.
    Garbled,
    /// Damage, and then more records.
    Broken,
}

pub(crate) struct LogReader<R> {
    file: R,
    number: FileNumber,
    block: Vec<u8>,
    /// The place of the block in the file.
    block_at: u64,
    /// The place of the next fragment in the block.
    at: usize,
    record: Vec<u8>,
    is_recyclable: bool,
    decompressor: Option<Decompressor>,
    ending: Option<Ending>,
}

struct Fragment {
    kind: u8,
    payload: std::ops::Range<usize>,
}

fn has_log_number(kind: u8) -> bool {
    RECYCLABLE.contains(&kind) || (kind >= TIMESTAMP_SIZES[0] && kind % 2 == 1)
}

impl<R: Read> LogReader<R> {
    pub(crate) fn new(file: R, number: FileNumber) -> io::Result<Self> {
        let mut reader = Self {
            file,
            number,
            block: Vec::with_capacity(BLOCK_BYTES),
            block_at: 0,
            at: 0,
            record: Vec::new(),
            is_recyclable: false,
            decompressor: None,
            ending: None,
        };
        reader.read_block().map(|()| reader)
    }

    /// Whether any fragment so far was in the form of a log that can be recycled.
    pub(crate) fn is_recyclable(&self) -> bool {
        self.is_recyclable
    }

    /// Just after [`next`](Self::next) gave a record, where in the file that ends.
    pub(crate) fn offset(&self) -> u64 {
        self.block_at + self.at as u64
    }

    /// Goes on from the end of a record that it has given, with what the file holds by now.
    pub(crate) fn resume(&mut self, offset: u64) -> io::Result<()>
    where
        R: Seek,
    {
        let at = (offset % BLOCK_BYTES as u64) as usize;
        self.block_at = self.file.seek(SeekFrom::Start(offset - at as u64))?;
        self.block.clear();
        self.read_block()?;
        self.at = at.min(self.block.len());
        self.ending = (self.at < at).then_some(Ending::Broken);
        Ok(())
    }

    /// The next record, until the end or the first fault.
    pub(crate) fn next(&mut self) -> io::Result<Option<&[u8]>> {
        let mut is_begun = false;
        self.record.clear();
        while self.ending.is_none() {
            let Some(Fragment { kind, payload }) = self.next_fragment(is_begun)? else { break };
            let payload = &self.block[payload];
            let kind = if RECYCLABLE.contains(&kind) { kind - LAST } else { kind };
            match (kind, is_begun) {
                (FULL | FIRST, false) | (MIDDLE | LAST, true) => {
                    self.record.extend_from_slice(payload);
                    is_begun = true;
                    if kind == FULL || kind == LAST {
                        if let Some(decompressor) = &mut self.decompressor {
                            self.record = decompressor.record(&self.record)?;
                        }
                        return Ok(Some(&self.record));
                    }
                }
                (FULL..=LAST, _) => self.ending = Some(Ending::Broken),
                (SET_COMPRESSION, _) => match u8::try_from(Bytes(payload).fixed32()?) {
                    Ok(compression::NONE) => {}
                    Ok(compression::ZSTD) => self.decompressor = Some(Decompressor::default()),
                    _ => return Err(unsupported("a compression of the log other than zstd")),
                },
                (FIRST_IGNORABLE.., _) => {}
                _ if TIMESTAMP_SIZES.contains(&kind) => {}
                _ => return Err(unsupported(format!("a log record of kind {kind}"))),
            }
        }
        Ok(None)
    }

    /// Call this once [`next`](Self::next) has given all records.
    pub(crate) fn ending(&mut self) -> io::Result<Ending> {
        let ending = self.ending.unwrap_or(Ending::Clean);
        if matches!(ending, Ending::Clean | Ending::Broken) {
            return Ok(ending);
        }
        let mut is_blank = true;
        // The length in a damaged header is no guide, so the next fragment may start anywhere.
        loop {
            let is_record = |at: usize| {
                let kind = self.block.get(at + HEADER_BYTES - 1);
                kind.is_some_and(|kind| (FULL..=*RECYCLABLE.end()).contains(kind))
                    && self.fragment_at(at).is_ok()
            };
            is_blank &= self.block[self.at..].iter().all(|&byte| byte == 0);
            if (self.at..self.block.len()).any(is_record) {
                return Ok(Ending::Broken);
            } else if self.is_last_block() {
                break;
            }
            self.read_block()?;
        }
        Ok(if ending == Ending::Garbled && is_blank { Ending::CutShort } else { ending })
    }

    fn is_last_block(&self) -> bool {
        self.block.len() < BLOCK_BYTES
    }

    fn read_block(&mut self) -> io::Result<()> {
        self.block_at += self.block.len() as u64;
        self.block.clear();
        self.at = 0;
        self.file.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut self.block).map(drop)
    }

    fn next_fragment(&mut self, is_begun: bool) -> io::Result<Option<Fragment>> {
        let header = if self.is_recyclable { RECYCLABLE_HEADER_BYTES } else { HEADER_BYTES };
        // What is too small for a header at the end of a block is padding.
        if !self.is_last_block() && self.block.len() - self.at < header {
            self.read_block()?;
        }
        if self.at == self.block.len() {
            self.ending = Some(if is_begun { Ending::CutShort } else { Ending::Clean });
            return Ok(None);
        }
        let kind = self.block.get(self.at + HEADER_BYTES - 1);
        self.is_recyclable |= kind.is_some_and(|kind| RECYCLABLE.contains(kind));
        let fragment = self.fragment_at(self.at);
        match &fragment {
            Ok(fragment) => self.at = fragment.payload.end,
            Err(ending) => self.ending = Some(*ending),
        }
        Ok(fragment.ok())
    }

    /// The fragment at a place in the block, if it is whole and belongs to this log.
    fn fragment_at(&self, at: usize) -> Result<Fragment, Ending> {
        let overrun = if self.is_last_block() { Ending::CutShort } else { Ending::Garbled };
        let bytes = &self.block[at..];
        let &[a, b, c, d, low, high, kind] = bytes.first_chunk().ok_or(overrun)?;
        let header = if has_log_number(kind) { RECYCLABLE_HEADER_BYTES } else { HEADER_BYTES };
        let end = header + usize::from(u16::from_le_bytes([low, high]));
        let checked = bytes.get(HEADER_BYTES - 1..end).ok_or(overrun)?;
        // The header has room for the low half of the number alone.
        let is_ours = !has_log_number(kind) || checked[1..5] == self.number.0.to_le_bytes()[..4];
        if is_ours && masked(crc32c::crc32c(checked)) == u32::from_le_bytes([a, b, c, d]) {
            Ok(Fragment { kind, payload: at + header..at + end })
        } else {
            Err(Ending::Garbled)
        }
    }
}

fn masked(checksum: u32) -> u32 {
    checksum.rotate_right(15).wrapping_add(0xa282_ead8)
}
