//! Reads the owner's logs, one after another, while it writes them.
//!
//! Each log is held open from when it is first seen, since an open file stays readable after its
//! owner has deleted it. Whether one was missed all the same shows in the sequence numbers.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io;
use std::ops::ControlFlow;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, SystemTime};

use driftless::backend::BackendError;
use serde::{Deserialize, Serialize};

use super::cursor::{Cursor, Mark};
use crate::disk::batch::Batch;
use crate::disk::manifest::Sequence;
use crate::disk::names::{FileNumber, Kind};
use crate::error::Error;

/// Where an owner that keeps its old logs moves them.
const ARCHIVE: &str = "archive";
/// No more logs are held during a long read, since they take up the owner's disk.
const MAX_HELD: usize = 64;
const HOLD_INTERVAL: Duration = Duration::from_millis(50);

/// How far the log has been read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct LogMark {
    pub at: Mark,
    /// When the file had last been written.
    written: SystemTime,
}

/// What became of the log that was being read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Found {
    /// It is still there, and reaches the mark.
    Same,
    Gone,
    /// A file of its name holds something else.
    Other,
}

/// The start of a file, which may have been deleted.
#[derive(Clone)]
pub(super) struct Prefix {
    pub number: FileNumber,
    pub file: Arc<File>,
    pub bytes: u64,
}

pub(super) struct Logs {
    /// The database's directory, for errors.
    path: PathBuf,
    pub dir: PathBuf,
    may_be_recycled: bool,
    /// With the length that each had when they were last listed.
    held: BTreeMap<FileNumber, Prefix>,
    /// Those that were in the directory then, and that an opening would replay.
    live: BTreeSet<FileNumber>,
    cursor: Option<Cursor>,
    /// No log up to this one is read from its start.
    passed: Option<FileNumber>,
    /// A later log that has a record, which proves that the cursor's will get no more.
    successor: Option<Cursor>,
}

impl Logs {
    pub(super) fn new(path: &Path, dir: PathBuf, may_be_recycled: bool) -> Self {
        let (held, live, cursor, passed, successor) = Default::default();
        Self { path: path.into(), dir, may_be_recycled, held, live, cursor, passed, successor }
    }

    /// Opens the logs that are new. `first` is the oldest that an opening would replay.
    pub(super) fn hold(&mut self, first: FileNumber) -> Result<(), Error> {
        let listed = Kind::Log.list(&self.dir).map_err(Error::io(&self.dir))?;
        let oldest = self.passed.map_or(first, |passed| passed.min(first));
        self.live.clear();
        for number in listed.into_iter().filter(|&number| number >= oldest) {
            if !self.held.contains_key(&number) {
                let Some(file) = self.open(&self.dir, number)? else { continue };
                self.held.insert(number, Prefix { number, file, bytes: 0 });
            }
            self.live.extend((number >= first).then_some(number));
        }
        self.held.retain(|number, _| {
            self.live.contains(number) || *number >= self.passed.unwrap_or(first)
        });
        for log in self.held.values_mut() {
            log.bytes = log.file.metadata().map_err(Error::io(&self.dir))?.len();
        }
        Ok(())
    }

    /// Runs `work`, and meanwhile holds the logs that the owner begins.
    pub(super) fn holding<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let (working, done) = mpsc::channel::<()>();
        let hold = move || {
            while done.recv_timeout(HOLD_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let first = self.live.first().copied().or(self.passed).unwrap_or_default();
                // The next reading meets any lasting failure again, and reports it.
                if self.held.len() >= MAX_HELD || self.hold(first).is_err() {
                    break;
                }
            }
        };
        thread::scope(|scope| {
            // Without the thread, a log may be missed, which costs only time.
            let _ = thread::Builder::new().spawn_scoped(scope, hold);
            let _working = working;
            work()
        })
    }

    /// What an opening must replay to see all that has been read, and no more.
    pub(super) fn read_so_far(&self) -> Vec<Prefix> {
        let bytes = |log: &Prefix| match &self.cursor {
            Some(cursor) if cursor.number == log.number => cursor.offset(),
            _ if Some(log.number) <= self.passed => log.bytes,
            _ => 0,
        };
        self.all_live().into_iter().map(|log| Prefix { bytes: bytes(&log), ..log }).collect()
    }

    pub(super) fn all_live(&self) -> Vec<Prefix> {
        self.live.iter().filter_map(|number| self.held.get(number).cloned()).collect()
    }

    pub(super) fn mark(&self) -> Result<Option<LogMark>, Error> {
        let of = |cursor: &Cursor| {
            Ok(LogMark { at: cursor.mark()?, written: cursor.file.metadata()?.modified()? })
        };
        self.cursor
            .as_ref()
            .map(|cursor| of(cursor).map_err(self.failed(cursor.number)))
            .transpose()
    }

    /// Makes sure that reading goes on from `mark`, or from the next log if that one is gone.
    pub(super) fn find(&mut self, mark: LogMark) -> Result<Found, Error> {
        let (number, failed) = (mark.at.number, self.failed(mark.at.number));
        self.passed = Some(number);
        let named = self.open(&self.dir, number)?;
        if named.as_ref().map(|file| mark.at.is_in(file)).transpose().map_err(&failed)?
            == Some(false)
        {
            return Ok(Found::Other);
        }
        if let Some(cursor) = &self.cursor {
            let inode = |file: &File| file.metadata().map(|file| file.ino()).ok();
            let is_replaced = named.is_some_and(|file| inode(&file) != inode(&cursor.file));
            return Ok(if is_replaced { Found::Other } else { Found::Same });
        }
        let file = named
            .map_or_else(|| self.open(&self.dir.join(ARCHIVE), number), |file| Ok(Some(file)))?;
        let Some(file) = file.filter(|file| mark.at.is_in(file).is_ok_and(|is_in| is_in)) else {
            return Ok(Found::Gone);
        };
        let mut cursor = Cursor::at_start(number, &file).map_err(&failed)?;
        let is_untouched =
            file.metadata().and_then(|file| file.modified()).ok() == Some(mark.written);
        // If the file has changed, all of it is checked again: its owner would stop at damage.
        while cursor.offset() < mark.at.offset {
            if cursor.next().map_err(&failed)?.is_none() {
                return Err(self.damaged(number));
            } else if is_untouched {
                cursor.go_to(mark.at.offset);
            }
        }
        if cursor.offset() != mark.at.offset {
            return Ok(Found::Other);
        }
        let bytes = file.metadata().map_err(&failed)?.len();
        self.held.entry(number).or_insert(Prefix { number, file, bytes });
        self.cursor = Some(cursor);
        Ok(Found::Same)
    }

    /// If no log has had a record yet, begins at the oldest, so that there is a place to mark.
    pub(super) fn begin(&mut self) -> Result<(), Error> {
        if let Some(log) = self.all_live().first().filter(|_| self.passed.is_none()) {
            let cursor = Cursor::at_start(log.number, &log.file).map_err(self.failed(log.number));
            self.cursor = Some(cursor?);
            self.passed = Some(log.number);
        }
        Ok(())
    }

    /// Lets go of everything, so that reading starts at the oldest log that an opening replays.
    pub(super) fn start_over(&mut self) {
        *self = Self::new(&self.path, std::mem::take(&mut self.dir), self.may_be_recycled);
    }

    /// Visits some records of one log, and gives whether more may follow. It ends with what had
    /// been written at the last [`hold`](Self::hold). `expected` is the next sequence number.
    ///
    /// A look for damage at the very end is dear in a recycled log, so it needs `is_thorough`.
    pub(super) fn read(
        &mut self,
        expected: Sequence,
        is_thorough: bool,
        mut visit: impl FnMut(FileNumber, &[u8]) -> Result<ControlFlow<()>, BackendError>,
    ) -> Result<bool, BackendError> {
        let mut is_stuck = false;
        if let Some(cursor) = &mut self.cursor {
            let (number, start) = (cursor.number, cursor.offset());
            let listed = self.held.get(&number).map_or(0, |log| log.bytes);
            let end = if self.successor.is_some() { u64::MAX } else { listed };
            let name = Kind::Log.name(number);
            while cursor.offset() < end && !is_stuck {
                match cursor.next().map_err(Error::reading(&self.path, &name))? {
                    Some(record) if visit(number, record)?.is_break() => break,
                    record => is_stuck = record.is_none(),
                }
            }
            if cursor.offset() > start {
                return Ok(true);
            }
        }
        if is_stuck
            && (is_thorough || self.successor.is_some())
            && let Some(mut cursor) = self.cursor.take()
        {
            self.check(&mut cursor)?;
            self.cursor = Some(cursor);
        }
        if let Some(next) = self.successor.take() {
            if let Some(last) = self.cursor.take()
                && let Some(log) = self.held.get_mut(&last.number)
            {
                log.bytes = last.offset();
            }
            (self.passed, self.cursor) = (Some(next.number), Some(next));
            return Ok(true);
        }
        self.successor = self.find_successor(expected, is_thorough)?;
        Ok(self.successor.is_some())
    }

    fn find_successor(
        &mut self,
        expected: Sequence,
        is_thorough: bool,
    ) -> Result<Option<Cursor>, Error> {
        let is_later = |number: &FileNumber| Some(*number) > self.passed;
        let mut later: BTreeSet<_> = self.held.keys().copied().filter(is_later).collect();
        let archive = self.dir.join(ARCHIVE);
        if let Some(&newest) = later.last().filter(|_| self.passed.is_some()) {
            let archived = Kind::Log.list(&archive).unwrap_or_default().into_iter();
            later.extend(archived.filter(is_later).filter(|&number| number < newest));
        }
        for number in later {
            let (held, failed) = (self.held.get(&number).cloned(), self.failed(number));
            let file = match &held {
                Some(log) => Arc::clone(&log.file),
                None => match self.open(&archive, number)? {
                    Some(file) => file,
                    None => continue,
                },
            };
            let mut cursor = Cursor::at_start(number, &file).map_err(&failed)?;
            let first = cursor.next().map_err(&failed)?.map(Batch::parse).transpose();
            let first = first.map_err(&failed)?.map(|batch| batch.sequence);
            cursor.go_to(0);
            match first {
                None if is_thorough || !self.may_be_recycled => self.check(&mut cursor)?,
                // A restored database may have the archive of another history beside it.
                Some(first) if held.is_some() || first == expected => {
                    let bytes = file.metadata().map_err(&failed)?.len();
                    self.held.insert(number, Prefix { number, file, bytes });
                    return Ok(Some(cursor));
                }
                _ => {}
            }
        }
        Ok(None)
    }

    /// Fails on damage in a log whose rows are nowhere else. Tables make good any other.
    fn check(&self, cursor: &mut Cursor) -> Result<(), Error> {
        let number = cursor.number;
        let is_damaged = self.live.contains(&number)
            && cursor.is_at_damage(self.may_be_recycled).map_err(self.failed(number))?;
        if is_damaged { Err(self.damaged(number)) } else { Ok(()) }
    }

    fn open(&self, dir: &Path, number: FileNumber) -> Result<Option<Arc<File>>, Error> {
        match File::open(Kind::Log.path(dir, number)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            file => Ok(Some(file.map_err(self.failed(number))?.into())),
        }
    }

    fn failed(&self, number: FileNumber) -> impl Fn(io::Error) -> Error + use<> {
        let path = self.path.clone();
        move |cause| Error::reading(&path, &Kind::Log.name(number))(cause)
    }

    fn damaged(&self, number: FileNumber) -> Error {
        Error::damaged(&self.path, Kind::Log.name(number), "one of its records is damaged")
    }
}
