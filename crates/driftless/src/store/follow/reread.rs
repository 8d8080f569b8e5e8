//! Makes a follower's index agree with its rows in some ranges of keys.
//!
//! The rows are in order of key and the index in order of hash, so neither can be laid beside the
//! other. One scan of each sums the hashes by bucket, and only the buckets whose sums differ are
//! looked at key by key.

use std::ops::Bound;

use super::feed::{Feeder, read_page};
use crate::backend::KeyRange;
use crate::error::Result;
use crate::keys::Bounds;
use crate::record::{Content, Entry, Position, Span};
use crate::store::collection::Tracked;
use crate::store::index::Cursor;

const BUCKET_BITS: u32 = 18;

/// By bucket, the XOR of the content hashes in the index and of those of the rows.
struct Sums(Vec<u128>);

impl Sums {
    fn bucket(position: Position) -> usize {
        (position.0 >> (u32::BITS - BUCKET_BITS)) as usize
    }

    fn toggle(&mut self, position: Position, content: Content) {
        self.0[Self::bucket(position)] ^= u128::from_le_bytes(content.0);
    }

    fn differ_at(&self, position: Position) -> bool {
        self.0[Self::bucket(position)] != 0
    }
}

pub(super) fn run(
    feeder: &mut Feeder<'_>,
    tracked: &Tracked,
    ranges: &[KeyRange<'_>],
    pace: &mut dyn FnMut(usize),
) -> Result<()> {
    let (hasher, mut sums) = (tracked.hasher, Sums(vec![0; 1 << BUCKET_BITS]));
    let mut scans = Scans { feeder, tracked, ranges, pace };
    scans.rows(|key, value| {
        sums.toggle(hasher.position(key), hasher.content(key, Some(value)));
        false
    })?;
    scans.index(|Entry { place, stamp }| {
        sums.toggle(place.position, stamp.content);
        false
    })?;
    if sums.0.iter().any(|&sum| sum != 0) {
        scans.index(|entry| sums.differ_at(entry.place.position))?;
        scans.rows(|key, _| sums.differ_at(hasher.position(key)))?;
    }
    Ok(())
}

/// Each scan mends the keys that its caller suspects.
struct Scans<'a, 'f> {
    feeder: &'a mut Feeder<'f>,
    tracked: &'a Tracked,
    ranges: &'a [KeyRange<'a>],
    pace: &'a mut dyn FnMut(usize),
}

impl Scans<'_, '_> {
    fn rows(&mut self, mut is_suspect: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        for range in self.ranges {
            let end = range.end.map_or(Bound::Unbounded, Bound::Excluded);
            let (mut bounds, mut has_more) =
                (Bounds::new((Bound::Included(range.start), end)), true);
            while has_more {
                let (mut suspects, rows);
                suspects = Vec::new();
                (rows, has_more) = read_page(self.tracked, &mut bounds, |key, value| {
                    suspects.extend(is_suspect(key, value).then(|| self.tracked.hasher.place(key)));
                })?;
                self.feeder.mend(self.tracked, &suspects, |_, _, _| {})?;
                self.feeder.advance(rows)?;
                (self.pace)(rows);
            }
        }
        Ok(())
    }

    fn index(&mut self, mut is_suspect: impl FnMut(&Entry) -> bool) -> Result<()> {
        let (tracked, ranges) = (self.tracked, self.ranges);
        let is_within = |entry: &Entry| {
            let key = entry.place.key.as_slice();
            let last = ranges[..ranges.partition_point(|range| range.start <= key)].last();
            last.is_some_and(|range| range.end.is_none_or(|end| key < end))
        };
        self.feeder.parts.journal.catch_up()?;
        let mut cursor = Cursor::new(&[Span::ALL]);
        while !cursor.is_done() {
            let page = tracked.index.page(&mut cursor, None)?;
            let within = page.entries.into_iter().filter(is_within);
            let suspects = within.filter(&mut is_suspect).map(|entry| entry.place);
            let suspects: Vec<_> = suspects.chain(page.damaged).collect();
            self.feeder.mend(tracked, &suspects, |_, _, _| {})?;
            self.feeder.advance(0)?;
        }
        Ok(())
    }
}
