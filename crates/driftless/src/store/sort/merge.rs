//! Reads several sorted runs as one.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use super::Runs;
use super::pages::{Pages, damaged};
use super::run::read_row;
use crate::codec::Reader;
use crate::error::Result;
use crate::record::{Content, Place};

/// The rows of all runs, in order of place. A page that is lost or spoilt gives
/// [`Damaged`](crate::Error::Damaged).
pub(crate) struct Sorted<'a> {
    pages: Pages<'a>,
    /// One for each stored run, and then one for the run in memory.
    cursors: Vec<Cursor>,
    /// The first row of each run that has one left, with the run's number.
    heads: BinaryHeap<Reverse<(Place, usize, Content)>>,
}

#[derive(Default)]
struct Cursor {
    page: Vec<u8>,
    offset: usize,
    /// The stored pages that follow it, or those in memory.
    stored: Range<u32>,
    held: std::vec::IntoIter<Vec<u8>>,
}

impl Cursor {
    fn next(&mut self, pages: &Pages<'_>, run: usize) -> Result<Option<(Place, Content)>> {
        if self.offset == self.page.len() {
            let stored = self.stored.next().map(|page| pages.load(run, page)).transpose()?;
            (self.page, self.offset) = (stored.or_else(|| self.held.next()).unwrap_or_default(), 0);
            if self.page.is_empty() {
                return Ok(None);
            }
        }
        let mut reader = Reader(&self.page[self.offset..]);
        let row = read_row(&mut reader).ok_or_else(damaged)?;
        self.offset = self.page.len() - reader.0.len();
        Ok(Some(row))
    }
}

impl<'a> Sorted<'a> {
    pub(super) fn new(pages: Pages<'a>, runs: Runs, held: Vec<Vec<u8>>) -> Result<Self> {
        let stored = runs.into_iter().map(|stored| Cursor { stored, ..Cursor::default() });
        let mut cursors: Vec<_> =
            stored.chain([Cursor { held: held.into_iter(), ..Cursor::default() }]).collect();
        let mut heads = BinaryHeap::new();
        for (run, cursor) in cursors.iter_mut().enumerate() {
            let head = cursor.next(&pages, run)?;
            heads.extend(head.map(|(place, content)| Reverse((place, run, content))));
        }
        Ok(Self { pages, cursors, heads })
    }

    /// Takes the next row, if there is one and it `is_due`.
    #[inline]
    pub(crate) fn next_if(
        &mut self,
        is_due: impl FnOnce(&Place) -> bool,
    ) -> Result<Option<(Place, Content)>> {
        let Some(mut head) = self.heads.peek_mut().filter(|head| is_due(&head.0.0)) else {
            return Ok(None);
        };
        let run = head.0.1;
        let Reverse((place, _, content)) = match self.cursors[run].next(&self.pages, run)? {
            Some((place, content)) => std::mem::replace(&mut *head, Reverse((place, run, content))),
            None => PeekMut::pop(head),
        };
        Ok(Some((place, content)))
    }

    /// Takes up to so many rows, or fewer if their keys are long. None means that it has ended.
    pub(crate) fn next_few(&mut self, count: usize) -> Result<Vec<(Place, Content)>> {
        let (mut rows, mut key_bytes) = (Vec::with_capacity(count), 0);
        while let Some(row) = self.next_if(|_| rows.len() < count && key_bytes < 128 * count)? {
            key_bytes += row.0.key.len();
            rows.push(row);
        }
        Ok(rows)
    }

    /// The stored pages that hold a row which has not been taken. They may hold earlier ones too.
    pub(crate) fn left(&self) -> Runs {
        let left = |Cursor { stored, page, .. }: &Cursor| {
            stored.start - u32::from(!page.is_empty())..stored.end
        };
        self.cursors[..self.cursors.len() - 1].iter().map(left).collect()
    }
}
