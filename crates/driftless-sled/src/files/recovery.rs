//! Finds the state in which sled would open a database, and whether that state is whole.
//!
//! A crash tears only the end of the log: the segments that were begun after the last place known
//! to be written, and the blobs that were never synced. Whatever is missing before the snapshot's
//! end is damage.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io;

use super::blobs::Blob;
use super::log::{Location, Message, Segment};
use super::snapshot::Page;
use super::{Blobs, Fault, Kind, Log, Lsn, Snapshot};

pub(crate) struct Recovery {
    /// The snapshot, brought up to the end of the log.
    pub(crate) table: Snapshot,
    /// The end of the snapshot as it was saved.
    saved: Lsn,
    last_saved_segment: Option<Segment>,
    /// Where the log must be made to end, because sled would recover a part of a batch.
    cut: Option<Location>,
    /// Blobs that were never finished, and that no message names.
    abandoned: Vec<Lsn>,
}

impl Recovery {
    /// Reads the log from the snapshot on, and changes nothing.
    pub(crate) fn run(log: &Log, blobs: &Blobs, snapshot: Snapshot) -> Result<Self, Fault> {
        let segments = log.segments()?;
        let saved = snapshot.end;
        let mut scan = Scan { log, blobs, segments: &segments, saved, seen: HashMap::new() };
        let tail = scan.tail()?;
        let mut abandoned = Vec::new();
        for blob in blobs.list()?.into_iter().filter(|&blob| blob >= tail.end) {
            // If a message names it, the torn file is what makes sled stop there.
            if !scan.seen.contains_key(&blob) && scan.state(blob)? == State::Torn {
                abandoned.push(blob);
            }
        }
        // When a blob cannot be written, sled cancels the start of the batch and keeps the segments
        // that the batch has filled. After any other failure the host may have gone on writing.
        let failed_batch = tail.failed_batch.filter(|_| tail.is_full || !abandoned.is_empty());
        scan.check_length(&snapshot)?;
        let end = failed_batch.map_or(tail.end, |batch| batch.lsn);
        let (table, torn) = scan.replay(snapshot, end)?;
        scan.check_pages(&table)?;
        let last_saved_segment = segments.get(&log.segment_of(saved)).copied();
        Ok(Self { table, saved, last_saved_segment, cut: torn.or(failed_batch), abandoned })
    }

    /// Makes sled find the same state, and frees the space that a failed write holds. The caller
    /// holds the database's lock.
    pub(crate) fn repair(&self, log: &Log, blobs: &Blobs) -> Result<(), Fault> {
        self.check_saved_blobs(log, blobs)?;
        if let Some(message) = self.cut {
            log.end_at(message)?;
        }
        // Only now, since they are the sign that the log needs the cut.
        Ok(self.abandoned.iter().try_for_each(|&blob| blobs.remove(blob))?)
    }

    /// sled reads the snapshot's last segment again, and would erase it from a torn blob on.
    fn check_saved_blobs(&self, log: &Log, blobs: &Blobs) -> Result<(), Fault> {
        let Some(segment) = self.last_saved_segment else { return Ok(()) };
        let saved = log.messages(segment)?.into_iter().map(|message| message.location);
        for blob in saved.filter(|found| found.lsn < self.saved).filter_map(|found| found.blob) {
            if matches!(blobs.read(blob)?, Blob::Torn) {
                if self.table.blobs().any(|(_, in_use)| in_use == blob) {
                    return Err(Blobs::lost(blob));
                }
                blobs.remove(blob)?;
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Whole,
    Torn,
    Missing,
}

#[derive(Default)]
struct Tail {
    /// The place after the last sound message.
    end: Lsn,
    /// Whether the last segment was filled.
    is_full: bool,
    /// The start of the last batch, if it failed and nothing was written out after it had ended.
    failed_batch: Option<Location>,
}

struct Scan<'a> {
    log: &'a Log,
    blobs: &'a Blobs,
    segments: &'a BTreeMap<Lsn, Segment>,
    /// The snapshot's end.
    saved: Lsn,
    seen: HashMap<Lsn, State>,
}

impl Scan<'_> {
    fn state(&mut self, blob: Lsn) -> io::Result<State> {
        if let Some(&state) = self.seen.get(&blob) {
            return Ok(state);
        }
        let state = match self.blobs.read(blob)? {
            Blob::Whole(_) => State::Whole,
            Blob::Torn => State::Torn,
            Blob::Missing => State::Missing,
        };
        self.seen.insert(blob, state);
        Ok(state)
    }

    /// The state of a message's body. One that the snapshot holds is checked when it is read.
    fn body_state(&mut self, location: Location) -> Result<State, Fault> {
        let Some(blob) = location.blob.filter(|_| location.lsn >= self.saved) else {
            return Ok(State::Whole);
        };
        match self.state(blob)? {
            // The message only moves an old blob, which no crash has torn.
            State::Torn if blob < self.saved => Err(Blobs::lost(blob)),
            state => Ok(state),
        }
    }

    /// Follows the log from the last place that is known to be written, up to the first tear.
    fn tail(&mut self) -> Result<Tail, Fault> {
        let written = self.segments.values().map(|found| found.written).fold(self.saved, Lsn::max);
        let (mut tail, mut next) = (Tail::default(), self.log.segment_of(written));
        while let Some(&segment) = self.segments.get(&next) {
            (tail.end, tail.is_full) = (segment.first_message(), false);
            for Message { kind, location, .. } in self.log.messages(segment)? {
                if self.body_state(location)? == State::Torn {
                    // The replay stops at this message, and finds the batch that holds it.
                    return Ok(Tail { end: location.end(), ..Tail::default() });
                }
                match kind {
                    Kind::Batch(_) => tail.failed_batch = None,
                    Kind::FailedBatch if location.lsn >= written => {
                        tail.failed_batch = Some(location);
                    }
                    Kind::Padding => {
                        tail.is_full = true;
                        break;
                    }
                    _ => {}
                }
                tail.end = location.end();
            }
            tail.is_full |= !self.log.has_room_at(tail.end);
            if !tail.is_full {
                break;
            }
            next.0 += self.log.segment_size;
        }
        // A segment that is full counts as written to its end.
        if tail.end.max(next) >= written { Ok(tail) } else { Err(cut_short()) }
    }

    /// On opening, sled fills the segment that it goes on writing in, all but its last byte.
    fn check_length(&self, snapshot: &Snapshot) -> Result<(), Fault> {
        // That no longer holds once the log has moved on, and the segment may have been freed.
        let is_active = self.segments.range(snapshot.end..).next().is_none();
        let needed = snapshot.active_segment.map_or(0, |offset| offset + self.log.segment_size - 1);
        if is_active && self.log.length()? < needed { Err(cut_short()) } else { Ok(()) }
    }

    /// Takes in the messages from the table's end up to `end`, less a batch that reaches beyond.
    /// A torn blob ends the log sooner: then this also gives the first message that is left out.
    fn replay(
        &mut self,
        mut table: Snapshot,
        end: Lsn,
    ) -> Result<(Snapshot, Option<Location>), Fault> {
        // Messages wait here until their batch, which ends at `last`, has proved whole.
        let (mut waiting, mut last) = (Vec::<Message>::new(), Lsn::default());
        let start = self.log.segment_of(self.saved);
        for (_, &segment) in self.segments.range(start..end.max(start)) {
            for message in self.log.messages(segment)? {
                let location = message.location;
                if location.lsn < self.saved {
                    continue;
                }
                if location.lsn > last {
                    waiting.drain(..).try_for_each(|whole| table.apply(whole))?;
                }
                if let Kind::Batch(batch_end) = message.kind {
                    last = batch_end;
                }
                if location.lsn.max(last) >= end {
                    table.end = location.lsn;
                    return Ok((table, None));
                }
                match self.body_state(location)? {
                    State::Whole => waiting.push(message),
                    // A later message has replaced that page, unless the power failed.
                    State::Missing => {}
                    State::Torn => {
                        let first = waiting.first().map_or(location, |first| first.location);
                        table.end = first.lsn;
                        return Ok((table, Some(first)));
                    }
                }
            }
        }
        waiting.into_iter().try_for_each(|whole| table.apply(whole))?;
        table.end = self.saved.max(end);
        Ok((table, None))
    }

    /// Checks that each page's messages lie in the file, in segments that have not been reused.
    fn check_pages(&self, table: &Snapshot) -> Result<(), Fault> {
        let length = self.log.length()?;
        let blobs: HashSet<_> = self.blobs.list()?.into_iter().collect();
        let is_in_place = |location: &Location| {
            let base = location.offset - location.offset % self.log.segment_size;
            let segment = self.segments.get(&self.log.segment_of(location.lsn));
            segment.is_some_and(|segment| segment.offset == base)
                && location.offset.saturating_add(location.length) <= length
        };
        for page in &table.pages {
            let locations = match page {
                Page::Unknown => return Err(cut_short()),
                // Nobody reads this message, but sled counts it to its segment.
                Page::Free(location) if location.offset >= length => return Err(cut_short()),
                Page::Free(_) => continue,
                Page::Present(locations) => locations,
            };
            for location in locations {
                match location.blob {
                    Some(blob) if !blobs.contains(&blob) => return Err(Blobs::lost(blob)),
                    // The same goes for a message that only names a blob.
                    Some(_) if location.offset < length => {}
                    None if is_in_place(location) => {}
                    _ => return Err(cut_short()),
                }
            }
        }
        Ok(())
    }
}

fn cut_short() -> Fault {
    Fault::Damaged("its file db is cut short, or a part of it is lost".into())
}
