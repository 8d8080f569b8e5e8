//! Scanning the index a page at a time, and laying the rows in memory over those from disk.

use std::ops::Bound;

use super::recent::Recent;
use super::stored::StoredRow;
use super::undo::Overlay;
use crate::record::{Entry, Place, Position, Span, Stamp};

const SPANS_PER_PAGE: usize = 4096;

/// Consecutive entries of the index.
pub(crate) struct IndexPage {
    pub entries: Vec<Entry>,
    /// Rows that failed their checksum.
    pub damaged: Vec<Place>,
}

impl IndexPage {
    pub(super) fn merge(stored: Vec<StoredRow>, newer: Overlay) -> Self {
        let mut page =
            Self { entries: Vec::with_capacity(stored.len() + newer.len()), damaged: Vec::new() };
        let entry = |(place, stamp): (Place, Option<Stamp>)| Some(Entry { place, stamp: stamp? });
        let mut newer = newer.into_iter().peekable();
        for (place, stamp) in stored {
            let mut replaced = false;
            while let Some(row) = newer.next_if(|(next, _)| *next <= place) {
                replaced = row.0 == place;
                page.entries.extend(entry(row));
            }
            match stamp {
                _ if replaced => {}
                Some(stamp) => page.entries.push(Entry { place, stamp }),
                None => page.damaged.push(place),
            }
        }
        page.entries.extend(newer.filter_map(entry));
        page
    }
}

/// What is left of a scan.
pub(crate) struct Cursor<'a> {
    spans: &'a [Span],
    /// The last row read, which lies in the first span.
    after: Option<Place>,
}

impl<'a> Cursor<'a> {
    /// The spans must ascend.
    pub(crate) fn new(spans: &'a [Span]) -> Self {
        Self { spans, after: None }
    }

    pub(crate) fn is_done(&self) -> bool {
        self.spans.is_empty()
    }

    /// How many spans have yet to be read.
    pub(super) fn left(&self) -> usize {
        self.spans.len()
    }

    /// The spans that the next page may cover, and the row after which it begins.
    pub(super) fn next_part(&self) -> (&'a [Span], Option<&Place>) {
        (&self.spans[..self.spans.len().min(SPANS_PER_PAGE)], self.after.as_ref())
    }

    /// Passes a page that was full at the row `through`, or else covered all of its spans.
    pub(super) fn advance(&mut self, through: Option<Place>) {
        let (spans, _) = self.next_part();
        let finished = through.as_ref().map_or(spans.len(), |last| {
            spans.partition_point(|span| span.end <= u64::from(last.position.0))
        });
        *self = Self { spans: &self.spans[finished..], after: through };
    }
}

/// The part of the index that one page covers.
pub(super) struct Extent<'a> {
    pub spans: &'a [Span],
    pub after: Option<&'a Place>,
    pub through: Option<&'a Place>,
}

impl Extent<'_> {
    /// Copies the recent rows that lie here over those in `newer`.
    pub(super) fn copy_recent(&self, recent: &Recent, newer: &mut Overlay) {
        if recent.is_empty() {
            return;
        }
        let resume = self.after.map_or(0, |after| u64::from(after.position.0));
        let rows = (self.spans.iter())
            .flat_map(|span| recent.within(Span { start: span.start.max(resume), ..*span }))
            .skip_while(|(place, _)| self.after.is_some_and(|after| place <= after))
            .take_while(|(place, _)| self.through.is_none_or(|last| place <= last));
        newer.extend(rows.cloned());
    }

    /// Copies the rows of `layer` that lie here over those in `newer`.
    pub(super) fn copy(&self, layer: &Overlay, newer: &mut Overlay) {
        if layer.is_empty() {
            return;
        }
        for (at, span) in self.spans.iter().enumerate() {
            let first = Place::new(Position(span.start as u32), &[]);
            let start = match self.after {
                Some(after) if at == 0 => Bound::Excluded(after),
                _ => Bound::Included(&first),
            };
            let rows = layer.range((start, Bound::Unbounded)).take_while(|(place, _)| {
                span.contains(place.position) && self.through.is_none_or(|last| *place <= last)
            });
            newer.extend(rows.map(|(place, stamp)| (place.clone(), *stamp)));
        }
    }
}
