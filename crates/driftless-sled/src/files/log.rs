//! The segments of the log, and the messages in them.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use parking_lot::Mutex;

use super::cursor::Cursor;
use super::{Blobs, Fault};

const SEGMENT_HEADER_BYTES: u64 = sled::SEG_HEADER_LEN as u64;
/// No message begins within this many bytes of a segment's end.
const MAX_MESSAGE_HEADER_BYTES: u64 = sled::MAX_MSG_HEADER_LEN as u64;
/// The page that the first message of a batch names.
const BATCH_PAGE: PageId = PageId(u64::MAX - 666);

/// A log sequence number: how many bytes the log had ever taken before a place in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Lsn(pub(crate) u64);

impl Lsn {
    /// The place after the last byte that sled has written out.
    pub(crate) fn written_by(pages: &sled::PageCache) -> Self {
        Self((pages.log.stable_offset() + 1).unsigned_abs())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct PageId(pub(crate) u64);

/// Where a message lies.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Location {
    pub(crate) lsn: Lsn,
    /// Its offset in the log's file.
    pub(super) offset: u64,
    /// Its length there, header included.
    pub(super) length: u64,
    /// The blob that holds its body, if one does.
    pub(crate) blob: Option<Lsn>,
}

impl Location {
    pub(super) fn end(self) -> Lsn {
        Lsn(self.lsn.0 + self.length)
    }
}

/// What a message does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Gives a page its whole content.
    Replace,
    /// Changes one thing in a page.
    Link,
    Free,
    /// Begins a batch, which counts only if the log goes on beyond this place.
    Batch(Lsn),
    /// Begins a batch that ended in an error.
    FailedBatch,
    Cancelled,
    /// Fills the rest of its segment.
    Padding,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Message {
    pub(crate) kind: Kind,
    pub(crate) page: PageId,
    pub(crate) location: Location,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment {
    pub(super) lsn: Lsn,
    pub(super) offset: u64,
    /// All the log up to here was written when this segment was begun.
    pub(super) written: Lsn,
}

impl Segment {
    pub(super) fn first_message(self) -> Lsn {
        Lsn(self.lsn.0 + SEGMENT_HEADER_BYTES)
    }
}

#[derive(Debug)]
pub(crate) struct Log {
    file: Mutex<File>,
    pub(super) segment_size: u64,
}

impl Log {
    pub(crate) fn new(file: File, segment_size: usize) -> Self {
        Self { file: Mutex::new(file), segment_size: segment_size as u64 }
    }

    /// The length of the log's file.
    pub(crate) fn length(&self) -> io::Result<u64> {
        Ok(self.file.lock().metadata()?.len())
    }

    /// The start of the segment that holds a place.
    pub(crate) fn segment_of(&self, lsn: Lsn) -> Lsn {
        Lsn(lsn.0 - lsn.0 % self.segment_size)
    }

    /// The segments that have a sound header, in the order in which they were begun.
    pub(crate) fn segments(&self) -> io::Result<BTreeMap<Lsn, Segment>> {
        let mut segments = BTreeMap::new();
        for index in 0..self.length()?.div_ceil(self.segment_size) {
            let offset = index * self.segment_size;
            let header = self.read(offset, SEGMENT_HEADER_BYTES)?;
            segments.extend(parse_segment(&header, offset).map(|segment| (segment.lsn, segment)));
        }
        Ok(segments)
    }

    /// A segment's messages, up to the first that is not sound. A segment that is reused while it
    /// is read thus only ends early.
    pub(crate) fn messages(&self, segment: Segment) -> io::Result<Vec<Message>> {
        let bytes = self.read(segment.offset, self.segment_size)?;
        let (mut messages, mut at) = (Vec::new(), SEGMENT_HEADER_BYTES);
        while self.has_room_at(Lsn(at))
            && let Some(rest) = bytes.get(at as usize..)
            && let Some((message, _)) =
                self.parse(rest, Lsn(segment.lsn.0 + at), segment.offset + at)
        {
            messages.push(message);
            if message.kind == Kind::Padding {
                break;
            }
            at += message.location.length;
        }
        Ok(messages)
    }

    /// Whether another message of the same segment can begin where one has ended.
    pub(super) fn has_room_at(&self, end: Lsn) -> bool {
        let within = end.0 % self.segment_size;
        within > 0 && within + MAX_MESSAGE_HEADER_BYTES <= self.segment_size
    }

    /// The body of one of a page's messages.
    pub(crate) fn body(&self, blobs: &Blobs, page: PageId, at: Location) -> Result<Vec<u8>, Fault> {
        if let Some(blob) = at.blob {
            return blobs.body(blob);
        }
        match self.parse(&self.read(at.offset, at.length)?, at.lsn, at.offset) {
            Some((message, body)) if message.page == page => Ok(body.to_vec()),
            _ => Err(Fault::Damaged(format!("its file db fails a checksum at byte {}", at.offset))),
        }
    }

    /// Erases a message and the segments after it, so that sled finds the log to end there.
    pub(super) fn end_at(&self, message: Location) -> io::Result<()> {
        let later = self.segments()?.split_off(&message.lsn);
        // The newest first, and each durably: sled reads on past a gap that a later segment calls
        // written, so a crash in here must leave none.
        let headers = later.values().rev().map(|segment| (segment.offset, SEGMENT_HEADER_BYTES));
        let mut file = self.file.lock();
        for (offset, length) in headers.chain([(message.offset, message.length)]) {
            file.seek(SeekFrom::Start(offset))?;
            io::copy(&mut io::repeat(0).take(length), &mut *file)?;
            file.sync_data()?;
        }
        Ok(())
    }

    /// As many of these bytes as the file has.
    fn read(&self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        let length = length.min(self.segment_size);
        let (mut file, mut bytes) = (self.file.lock(), Vec::with_capacity(length as usize));
        file.seek(SeekFrom::Start(offset))?;
        (&mut *file).take(length).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn parse<'a>(&self, bytes: &'a [u8], lsn: Lsn, offset: u64) -> Option<(Message, &'a [u8])> {
        let mut cursor = Cursor(bytes);
        let (checksum, code) = (cursor.u32()?, cursor.byte()?);
        let (body_length, segment_number) = (cursor.varint()?, cursor.varint()?);
        let page = PageId(cursor.varint()?);
        let header = &bytes[..bytes.len() - cursor.0.len()];
        let body = cursor.take(body_length)?;
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(body);
        hasher.update(&header[4..]);
        // The number tells a message from one that is left of the segment's earlier use.
        if !hasher.finalize() != checksum || segment_number != lsn.0 / self.segment_size {
            return None;
        }
        let named = || Cursor(body).u64().map(Lsn);
        let (kind, blob) = match code {
            1 if page == BATCH_PAGE => (Kind::FailedBatch, None),
            1 => (Kind::Cancelled, None),
            2 => (Kind::Padding, None),
            3 => (Kind::Batch(named()?), None),
            4 => (Kind::Free, None),
            5 | 6 | 8 => (Kind::Replace, None),
            7 | 9 => (Kind::Replace, Some(named()?)),
            10 => (Kind::Link, None),
            11 => (Kind::Link, Some(named()?)),
            _ => return None,
        };
        let location = Location { lsn, offset, length: header.len() as u64 + body_length, blob };
        Some((Message { kind, page, location }, body))
    }
}

fn parse_segment(header: &[u8], offset: u64) -> Option<Segment> {
    let mut cursor = Cursor(header);
    let checksum = cursor.u32()?;
    let is_sound = !crc32fast::hash(cursor.0) == checksum;
    // The first segment says that the log was written up to byte -1.
    let mut place = || Some(Lsn((cursor.u64()?.cast_signed() ^ i64::MAX).max(0).cast_unsigned()));
    let (lsn, written) = (place()?, place()?);
    is_sound.then_some(Segment { lsn, offset, written })
}
