//! Reads a follower's rows themselves, where its owner's log does not tell what they hold.
//!
//! The rows are [sorted](crate::store::sort) into the order of the index. They can then be written
//! to it in bulk, or laid beside it so that only the differences are.

use std::ops::{Bound, ControlFlow};

use super::feed::Feeder;
use crate::backend::KeyRange;
use crate::error::{Error, Result};
use crate::keys::Bounds;
use crate::record::{Content, Entry, Place, Span, Stamp, Version};
use crate::store::collection::Tracked;
use crate::store::index::Cursor;
use crate::store::sort::{self, Ended, Sorted, Sorter};

const ROWS_PER_WRITE: usize = 4096;

pub(super) struct Reading<'a, 'f> {
    pub feeder: &'a mut Feeder<'f>,
    pub tracked: &'a Tracked,
}

fn stamped((place, content): (Place, Content)) -> (Place, Option<Stamp>) {
    (place, Some(Stamp::new(true, Version::ZERO, content)))
}

impl<'a> Reading<'a, '_> {
    /// Takes rows from a key on, until `pace` breaks. Gives the key at which to go on, if any.
    pub(super) fn fill(
        mut self,
        from: &[u8],
        pace: &mut dyn FnMut(usize) -> ControlFlow<()>,
    ) -> Result<Option<Vec<u8>>> {
        let (mut sorter, mut bounds) = (self.sorter(), Bounds::new(from..));
        let ended = self.read(&mut sorter, &mut bounds, pace)?;
        // What fits in memory is soon written, so a caller who gives up need not lose it.
        let may_stop = !sorter.runs().is_empty();
        let mut sorted = sorter.sorted()?;
        loop {
            let rows: Vec<_> = sorted.next_few(ROWS_PER_WRITE)?.into_iter().map(stamped).collect();
            if rows.is_empty() {
                break;
            } else if may_stop {
                self.feeder.advance(0)?;
            }
            self.feeder.apply(self.tracked, &rows)?;
            // The thread of the indexer has enough to do with the checkpoints.
            self.feeder.parts.journal.catch_up()?;
        }
        sort::clear(self.feeder.parts.disk, self.tracked.id)?;
        Ok((ended != Ended::Exhausted).then_some(bounds.resume_at))
    }

    /// Makes the index agree with the rows in ascending `ranges`.
    pub(super) fn reread(
        mut self,
        ranges: &[KeyRange<'_>],
        pace: &mut dyn FnMut(usize),
    ) -> Result<()> {
        let mut pace = |rows| {
            pace(rows);
            ControlFlow::Continue(())
        };
        // The ranges that the sorter holds, of which the first may have been begun earlier.
        let (mut sorter, mut read) = (self.sorter(), Vec::new());
        for range in ranges {
            let end = range.end.map_or(Bound::Unbounded, Bound::Excluded);
            let mut bounds = Bounds::new((Bound::Included(range.start), end));
            loop {
                let start = bounds.range().start.to_vec();
                match self.read(&mut sorter, &mut bounds, &mut pace)? {
                    Ended::Exhausted => break read.push((start, range.end.map(<[u8]>::to_vec))),
                    Ended::Stopped => return Err(Error::Cancelled),
                    Ended::Full => read.push((start, Some(bounds.resume_at.clone()))),
                }
                self.compare(sorter.sorted()?, &std::mem::take(&mut read))?;
            }
        }
        self.compare(sorter.sorted()?, &read)
    }

    fn sorter(&self) -> Sorter<'a> {
        Sorter::new(self.tracked, self.feeder.parts.journal.sort_allowance())
    }

    fn read(
        &mut self,
        sorter: &mut Sorter<'_>,
        bounds: &mut Bounds,
        pace: &mut dyn FnMut(usize) -> ControlFlow<()>,
    ) -> Result<Ended> {
        let mut on_read = |rows| match self.feeder.advance(rows) {
            Ok(()) => pace(rows),
            Err(_) => ControlFlow::Break(()),
        };
        sorter.read(bounds, &mut on_read, |_, _| Ok(()))
    }

    /// Takes `rows` for all that these ascending ranges hold.
    fn compare(
        &mut self,
        mut rows: Sorted<'_>,
        ranges: &[(Vec<u8>, Option<Vec<u8>>)],
    ) -> Result<()> {
        let is_within = |entry: &Entry| {
            let key = entry.place.key.as_slice();
            let last = ranges[..ranges.partition_point(|range| *range.0 <= *key)].last();
            last.is_some_and(|(_, end)| end.as_deref().is_none_or(|end| key < end))
        };
        self.feeder.parts.journal.catch_up()?;
        // A change is made only behind the cursor, so the scan never meets one.
        let (mut cursor, mut changes) = (Cursor::new(&[Span::ALL]), Vec::new());
        while !cursor.is_done() {
            let page = self.tracked.index.page(&mut cursor, None)?;
            for Entry { place, stamp } in page.entries.into_iter().filter(is_within) {
                while let Some(new) = rows.next_if(|next| *next < place)? {
                    self.change(&mut changes, stamped(new))?;
                }
                let now = rows.next_if(|next| *next == place)?.map_or((place, None), stamped);
                if now.1 != Some(stamp) {
                    self.change(&mut changes, now)?;
                }
            }
            if !page.damaged.is_empty() {
                self.feeder.mend(self.tracked, &page.damaged, |_, _, _| {})?;
            }
            self.feeder.advance(0)?;
        }
        while let Some(new) = rows.next_if(|_| true)? {
            self.change(&mut changes, stamped(new))?;
        }
        self.feeder.apply(self.tracked, &changes)?;
        sort::clear(self.feeder.parts.disk, self.tracked.id)
    }

    fn change(
        &mut self,
        changes: &mut Vec<(Place, Option<Stamp>)>,
        change: (Place, Option<Stamp>),
    ) -> Result<()> {
        changes.push(change);
        if changes.len() < ROWS_PER_WRITE {
            return Ok(());
        }
        self.feeder.apply(self.tracked, &std::mem::take(changes))?;
        self.feeder.advance(0)
    }
}
