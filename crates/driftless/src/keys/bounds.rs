//! The range of a scan.

use std::ops::{Bound, RangeBounds};

use crate::backend::KeyRange;

/// A [`KeyRange`] that owns its bounds, and remembers how far a scan has come.
#[derive(Debug)]
pub(crate) struct Bounds {
    pub(super) start: Vec<u8>,
    pub(super) end: Option<Vec<u8>>,
    /// The last key that was read with a zero byte after it, or nothing before the first.
    pub resume_at: Vec<u8>,
}

fn successor(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

impl Bounds {
    pub(crate) fn new<'k>(range: impl RangeBounds<&'k [u8]>) -> Self {
        let start = match range.start_bound() {
            Bound::Included(key) => key.to_vec(),
            Bound::Excluded(key) => successor(key),
            Bound::Unbounded => Vec::new(),
        };
        let end = match range.end_bound() {
            Bound::Included(key) => Some(successor(key)),
            Bound::Excluded(key) => Some(key.to_vec()),
            Bound::Unbounded => None,
        };
        Self { start, end, resume_at: Vec::new() }
    }

    /// What is left, in a space that is in byte order.
    pub(crate) fn range(&self) -> KeyRange<'_> {
        KeyRange { start: (&self.start).max(&self.resume_at), end: self.end.as_deref() }
    }

    /// Whether a key lies within the bounds, whether it has been passed or not.
    pub(crate) fn contains(&self, key: &[u8]) -> bool {
        self.start.as_slice() <= key && self.end.as_deref().is_none_or(|end| key < end)
    }

    /// Leaves only the keys that follow `key`.
    pub(crate) fn pass(&mut self, key: &[u8]) {
        self.resume_at = successor(key);
    }

    pub(crate) fn last_passed(&self) -> Option<&[u8]> {
        self.resume_at.split_last().map(|(_, key)| key)
    }
}
