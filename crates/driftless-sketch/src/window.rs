//! A run of consecutive entries of an endless sequence, as the extensible sketches keep.

use std::ops::Range;

/// How many entries a sequence has. No machine holds as many, and every `usize` can count them.
const LIMIT: usize = u32::MAX as usize;

/// The entries `first..first + entries.len()` of a sequence.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Window<T> {
    first: usize,
    pub(crate) entries: Vec<T>,
}

impl<T: Copy> Window<T> {
    pub(crate) fn filled(range: Range<usize>, entry: T) -> Self {
        let range = range.start.min(LIMIT)..range.end.min(LIMIT);
        Window { first: range.start, entries: vec![entry; range.len()] }
    }

    /// Entries past the end of the sequence are dropped.
    pub(crate) fn from_entries(first: usize, mut entries: Vec<T>) -> Self {
        let first = first.min(LIMIT);
        entries.truncate(LIMIT - first);
        Window { first, entries }
    }

    pub(crate) fn range(&self) -> Range<usize> {
        self.first..self.first + self.entries.len()
    }

    /// Narrows this window to the part that `other` covers, and returns `other`'s entries there.
    pub(crate) fn overlap<'a>(&mut self, other: &'a Self) -> &'a [T] {
        let start = self.first.max(other.first);
        let end = self.range().end.min(other.range().end);
        if start >= end {
            self.entries.clear();
            return &[];
        }
        self.entries.truncate(end - self.first);
        self.entries.drain(..start - self.first);
        self.first = start;
        &other.entries[start - other.first..end - other.first]
    }
}
