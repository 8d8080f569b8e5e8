//! Removes the blobs of pages that have been replaced.
//!
//! Every tenth change to a page rewrites all of it, so small rows beside a large value leave copy
//! after copy of that value. sled removes some of them once the log has moved on by two segments,
//! and forgets the rest, as well as all that are waiting when it closes.
//!
//! A blob is removed only on proof: the snapshot does not name it, or a durable message has
//! replaced its page. A part of the log that is missed thus costs space, and never data.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::path::Path;

use crate::files::{Blobs, Fault, Kind, LOG_FILE, Log, Lsn, PageId, Settings, Snapshot};

#[derive(Debug)]
pub(crate) struct Sweeper {
    log: Log,
    blobs: Blobs,
    /// The log has been read up to here.
    position: Lsn,
    in_use: HashMap<PageId, Vec<Lsn>>,
}

impl Sweeper {
    /// Removes the blobs that were dead when the open database's snapshot was saved. Gives nothing
    /// if there are no blobs, or only sled can read the files.
    pub(crate) fn start(directory: &Path) -> Result<Option<Self>, Fault> {
        let blobs = Blobs::of(directory);
        let present = blobs.list()?;
        let settings = Settings::read(directory).filter(|found| found.obstacle().is_none());
        let Some(settings) = settings.filter(|_| !present.is_empty()) else { return Ok(None) };
        let snapshot = Snapshot::read(directory)?;
        let named: HashSet<_> = snapshot.blobs().map(|(_, blob)| blob).collect();
        for blob in present.into_iter().filter(|blob| *blob < snapshot.end && !named.contains(blob))
        {
            blobs.remove(blob)?;
        }
        let mut in_use = HashMap::<_, Vec<_>>::new();
        snapshot.blobs().for_each(|(page, blob)| in_use.entry(page).or_default().push(blob));
        let log = Log::new(File::open(directory.join(LOG_FILE))?, settings.segment_size);
        Ok(Some(Self { log, blobs, position: snapshot.end, in_use }))
    }

    /// How many bytes of the log a sweep up to `durable` would read, at most.
    pub(crate) fn cost(&self, durable: Lsn) -> u64 {
        durable.0.saturating_sub(self.position.0).min(self.log.length().unwrap_or(u64::MAX))
    }

    /// Removes the blobs that were replaced before `durable`, up to which the log and its blobs
    /// survive a loss of power. A reader that sled sends to one of them just then tries again.
    pub(crate) fn advance(&mut self, durable: Lsn) -> Result<(), Fault> {
        for (start, segment) in self.log.segments()?.split_off(&self.log.segment_of(self.position))
        {
            if start >= durable {
                break;
            }
            for message in self.log.messages(segment)? {
                let (lsn, blob) = (message.location.lsn, message.location.blob);
                if !(self.position..durable).contains(&lsn) {
                    continue;
                }
                // Kept up for each message: to read one twice would take a newer blob for an older.
                self.position = Lsn(lsn.0 + 1);
                let replaced = match message.kind {
                    Kind::Replace | Kind::Free => self.in_use.remove(&message.page),
                    _ => None,
                };
                if let Some(blob) = blob {
                    self.in_use.entry(message.page).or_default().push(blob);
                }
                // A page that only moves within the log keeps its blob.
                for dead in replaced.into_iter().flatten().filter(|&old| Some(old) != blob) {
                    self.blobs.remove(dead)?;
                }
            }
        }
        Ok(())
    }
}
