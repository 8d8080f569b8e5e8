//! Reads the owner's manifest while it grows, and tells how each table came or went.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::cursor::{Cursor, Mark};
use super::logs::Prefix;
use crate::disk::manifest::{self, Edit, Extent, Manifest, Sequence};
use crate::disk::names::{FileNumber, Kind, is_database};
use crate::error::Error;

pub(super) type Tables = BTreeMap<FileNumber, Extent>;

/// What tells a file from a copy, and from a later one of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Birth {
    inode: u64,
    time: Option<SystemTime>,
}

impl Birth {
    fn of(file: &std::fs::Metadata) -> Self {
        Self { inode: file.ino(), time: file.created().ok() }
    }
}

/// How far the manifest has been read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct ManifestMark {
    at: Mark,
    birth: Birth,
}

impl ManifestMark {
    /// Whether no other file could pass for this one. An inode alone may be used again.
    pub(super) fn is_unmistakable(&self) -> bool {
        self.birth.time.is_some()
    }
}

/// An edit that may have changed rows. A compaction is none.
#[derive(Debug)]
pub(super) enum Event {
    /// Rows moved from the owner's memory into these tables, if any were left.
    Flushed(Vec<Extent>),
    Ingested(Vec<Extent>),
    /// These went, and none took their place.
    Removed(Vec<Extent>),
}

/// Where a reading stops.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Until {
    /// After the copy of the state with which each manifest begins.
    Copied,
    Offset(u64),
    End,
}

pub(super) struct Edits {
    path: PathBuf,
    cursor: Cursor,
    birth: Birth,
    /// The sum of the edits that have been read.
    pub manifest: Manifest,
    pub tables: Tables,
    pub last_sequence: Sequence,
}

impl Edits {
    /// Opens the manifest that is in force, and reads the state with which it began.
    pub(super) fn open(path: &Path) -> Result<Self, Error> {
        if !is_database(path) {
            return Err(Error::NotFound { path: path.into() });
        }
        let open = || {
            let (number, _) = manifest::current(path)?;
            let file = Arc::new(File::open(Kind::Manifest.path(path, number))?);
            let mut manifest = Manifest::empty();
            manifest.number = number;
            Ok(Self {
                path: path.into(),
                birth: Birth::of(&file.metadata()?),
                cursor: Cursor::at_start(number, &file)?,
                manifest,
                tables: Tables::new(),
                last_sequence: Sequence::default(),
            })
        };
        let mut edits = open().map_err(failed(path))?;
        edits.read_until(Until::Copied, &mut drop).map_err(failed(path))?;
        Ok(edits)
    }

    pub(super) fn mark(&self) -> Result<ManifestMark, Error> {
        Ok(ManifestMark { at: self.cursor.mark().map_err(failed(&self.path))?, birth: self.birth })
    }

    pub(super) fn read_so_far(&self) -> Prefix {
        let (number, file) = (self.cursor.number, Arc::clone(&self.cursor.file));
        Prefix { number, file, bytes: self.cursor.offset() }
    }

    /// Whether this is the file of the mark, still holds what it did, and is still in force.
    pub(super) fn continues(&self, mark: &ManifestMark) -> bool {
        let number = self.cursor.number;
        let named = Kind::Manifest.path(&self.path, number).metadata();
        (mark.at.number, mark.birth) == (number, self.birth)
            && manifest::current(&self.path).is_ok_and(|(current, _)| current == number)
            && named.is_ok_and(|named| Birth::of(&named) == self.birth)
            && mark.at.is_in(&self.cursor.file).is_ok_and(|is_in| is_in)
    }

    /// Whether the owner has made an edit that has not been read.
    pub(super) fn has_more(&self) -> bool {
        let next =
            Cursor::at_start(self.cursor.number, &self.cursor.file).and_then(|mut cursor| {
                cursor.go_to(self.cursor.offset());
                Ok(cursor.next()?.is_some())
            });
        next.is_ok_and(|has_more| has_more)
    }

    /// Passes over the edits up to a mark that it [`continues`](Self::continues).
    pub(super) fn skip_to(&mut self, mark: &ManifestMark) -> Result<(), Error> {
        self.read_until(Until::Offset(mark.at.offset), &mut drop).map_err(failed(&self.path))
    }

    /// Reads the new edits, and gives whether there were any.
    pub(super) fn read(&mut self, events: &mut Vec<Event>) -> Result<bool, Error> {
        let start = self.cursor.offset();
        self.read_until(Until::End, &mut |event| events.push(event)).map_err(failed(&self.path))?;
        if self.manifest.next_file == FileNumber::default() {
            return Err(Error::damaged(&self.path, "the MANIFEST", "it is cut short"));
        }
        Ok(self.cursor.offset() > start)
    }

    fn read_until(&mut self, until: Until, tell: &mut dyn FnMut(Event)) -> io::Result<()> {
        // The edits of an atomic flush count only once the last of them is there.
        let (mut group, mut start) = (Vec::new(), self.cursor.offset());
        while !matches!(until, Until::Offset(end) if start >= end) {
            let Some(edit) = self.cursor.next()?.map(Edit::parse).transpose()? else {
                if self.cursor.is_at_damage(false)? {
                    let fault = "one of its records is damaged";
                    return Err(io::Error::new(io::ErrorKind::InvalidData, fault));
                }
                break;
            };
            // Only the edits of the copy lack the next file's number.
            if until == Until::Copied && edit.next_file != FileNumber::default() {
                break;
            }
            let is_last = edit.more_in_group == 0;
            group.push(edit);
            if is_last {
                group.drain(..).filter_map(|edit| self.apply(edit)).for_each(&mut *tell);
                start = self.cursor.offset();
            }
        }
        self.cursor.go_to(start);
        Ok(())
    }

    fn apply(&mut self, mut edit: Edit) -> Option<Event> {
        let added = std::mem::take(&mut edit.extents);
        let removed: Vec<_> =
            edit.removed.iter().filter_map(|number| self.tables.remove(number)).collect();
        self.tables.extend(added.iter().map(|table| (table.number, table.clone())));
        if edit.is_drop {
            self.tables.retain(|_, table| table.family != edit.family);
        }
        self.last_sequence = self.last_sequence.max(edit.last_sequence);
        let is_flush = edit.first_log != FileNumber::default();
        self.manifest.apply(edit);
        event(added, removed, is_flush)
    }
}

fn event(added: Vec<Extent>, removed: Vec<Extent>, is_flush: bool) -> Option<Event> {
    // An ingestion may replace a range of tables. A compaction makes nothing newer than it read.
    let is_newer = |new: &Extent| {
        new.lowest == new.highest
            && removed.iter().all(|old| old.epoch != 0 && old.epoch < new.epoch)
    };
    match (added.is_empty(), removed.is_empty()) {
        (_, true) if is_flush => Some(Event::Flushed(added)),
        (true, true) => None,
        (true, false) => Some(Event::Removed(removed)),
        (false, true) => Some(Event::Ingested(added)),
        (false, false) if added.iter().any(is_newer) => {
            Some(Event::Ingested([added, removed].concat()))
        }
        (false, false) => None,
    }
}

fn failed(path: &Path) -> impl Fn(io::Error) -> Error {
    Error::reading(path, "the MANIFEST")
}
