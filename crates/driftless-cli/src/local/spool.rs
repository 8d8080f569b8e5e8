//! Holds checked records until the whole input has been read.
//!
//! Files are spooled like pipes, so that the records written are the ones that were checked even if
//! the file changes meanwhile.

use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;

use tempfile::SpooledTempFile;

use crate::format::Record;

const MEMORY_BYTES: usize = 4 << 20;
/// The length that stands for a delete's missing value.
const DELETED: u64 = u64::MAX;

pub(super) struct Spool {
    file: BufWriter<SpooledTempFile>,
    records: u64,
}

impl Spool {
    /// Overflows into a nameless file in `dir`: the system's temporary folder is often memory.
    pub(super) fn new(dir: &Path) -> Self {
        Self { file: BufWriter::new(tempfile::spooled_tempfile_in(MEMORY_BYTES, dir)), records: 0 }
    }

    pub(super) fn records(&self) -> u64 {
        self.records
    }

    pub(super) fn push(&mut self, record: &Record) -> io::Result<()> {
        for field in [Some(&record.key), record.value.as_ref()] {
            self.file
                .write_all(&field.map_or(DELETED, |bytes| bytes.len() as u64).to_le_bytes())?;
            self.file.write_all(field.map_or(&[], Vec::as_slice))?;
        }
        self.records += 1;
        Ok(())
    }

    pub(super) fn replay(self) -> io::Result<impl Iterator<Item = io::Result<Record>>> {
        let mut file = self.file.into_inner()?;
        file.rewind()?;
        let mut file = BufReader::new(file);
        Ok((0..self.records).map(move |_| {
            let key = read_field(&mut file)?.unwrap_or_default();
            Ok(Record { key, value: read_field(&mut file)? })
        }))
    }
}

fn read_field(file: &mut impl Read) -> io::Result<Option<Vec<u8>>> {
    let mut length = [0; 8];
    file.read_exact(&mut length)?;
    match u64::from_le_bytes(length) {
        DELETED => Ok(None),
        length => {
            let mut bytes = vec![0; length.try_into().map_err(io::Error::other)?];
            file.read_exact(&mut bytes)?;
            Ok(Some(bytes))
        }
    }
}
