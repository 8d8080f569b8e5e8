//! A place in a log or a manifest that its owner may still be writing.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::disk::log::{Ending, LogReader};
use crate::disk::names::FileNumber;

/// So many bytes before a mark must be as they were.
const CHECKED_BYTES: u64 = 256;
/// A record that is half written when it is first read is whole after this.
const WRITE_TIME: Duration = Duration::from_millis(5);

/// A place between two records, in a form that outlasts the process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Mark {
    pub number: FileNumber,
    pub offset: u64,
    checksum: u32,
}

impl Mark {
    /// Whether the file still reaches the mark, with the same bytes before it.
    pub(super) fn is_in(&self, file: &File) -> io::Result<bool> {
        match checksum_before(file, self.offset) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
            checksum => Ok(checksum? == self.checksum),
        }
    }
}

fn checksum_before(file: &File, offset: u64) -> io::Result<u32> {
    let mut bytes = vec![0; offset.min(CHECKED_BYTES) as usize];
    let start = offset - bytes.len() as u64;
    file.read_exact_at(&mut bytes, start).map(|()| crc32c::crc32c(&bytes))
}

/// Reads a file without moving the position that its other users share.
struct Positioned {
    file: Arc<File>,
    offset: u64,
}

impl Read for Positioned {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.read_at(buffer, self.offset).inspect(|&bytes| self.offset += bytes as u64)
    }
}

impl Seek for Positioned {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.offset = match to {
            SeekFrom::Start(offset) => offset,
            SeekFrom::Current(by) => self.offset.saturating_add_signed(by),
            SeekFrom::End(by) => self.file.metadata()?.len().saturating_add_signed(by),
        };
        Ok(self.offset)
    }
}

pub(super) struct Cursor {
    pub number: FileNumber,
    pub file: Arc<File>,
    reader: LogReader<Positioned>,
    /// The end of the last record that was given.
    offset: u64,
    /// Whether the reader is somewhere else, or has seen an end that may have moved.
    must_resume: bool,
    record: Vec<u8>,
}

impl Cursor {
    pub(super) fn at_start(number: FileNumber, file: &Arc<File>) -> io::Result<Self> {
        let reader = LogReader::new(Positioned { file: Arc::clone(file), offset: 0 }, number)?;
        let file = Arc::clone(file);
        Ok(Self { number, file, reader, offset: 0, must_resume: true, record: Vec::new() })
    }

    pub(super) fn offset(&self) -> u64 {
        self.offset
    }

    pub(super) fn mark(&self) -> io::Result<Mark> {
        let checksum = checksum_before(&self.file, self.offset)?;
        Ok(Mark { number: self.number, offset: self.offset, checksum })
    }

    /// Goes to the end of another record. The first must have been read, since it tells how the
    /// others are framed.
    pub(super) fn go_to(&mut self, offset: u64) {
        (self.offset, self.must_resume) = (offset, true);
    }

    /// The next record, if it is whole by now.
    pub(super) fn next(&mut self) -> io::Result<Option<&[u8]>> {
        loop {
            let is_fresh = std::mem::replace(&mut self.must_resume, true);
            if is_fresh {
                self.reader.resume(self.offset)?;
            }
            if let Some(record) = self.reader.next()? {
                record.clone_into(&mut self.record);
                (self.offset, self.must_resume) = (self.reader.offset(), false);
                return Ok(Some(&self.record));
            } else if is_fresh {
                return Ok(None);
            }
            // The reader's last block may be from before the owner wrote more.
        }
    }

    /// Whether damage is what keeps [`next`](Self::next) from giving a record. In a file that
    /// `may_be_recycled`, other bytes follow the last record as a rule.
    pub(super) fn is_at_damage(&mut self, may_be_recycled: bool) -> io::Result<bool> {
        if self.has_next()? {
            return Ok(false);
        }
        match self.reader.ending()? {
            Ending::Clean | Ending::CutShort => return Ok(false),
            Ending::Garbled if may_be_recycled || self.reader.is_recyclable() => return Ok(false),
            Ending::Garbled | Ending::Broken => thread::sleep(WRITE_TIME),
        }
        // The owner may have written this record, and others, while the rest was searched.
        Ok(!self.has_next()?)
    }

    fn has_next(&mut self) -> io::Result<bool> {
        let (offset, has_next) = (self.offset, self.next()?.is_some());
        self.go_to(offset);
        Ok(has_next)
    }
}
