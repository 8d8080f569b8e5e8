//! Ranges of the user's keys.

use std::ops::{Bound, RangeBounds};

use crate::backend::KeyRange;

/// A [`KeyRange`] that owns its bounds, and can move on as a scan goes.
#[derive(Debug)]
pub(crate) struct Bounds {
    pub start: Vec<u8>,
    end: Option<Vec<u8>>,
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
        Self { start, end }
    }

    pub(crate) fn range(&self) -> KeyRange<'_> {
        KeyRange { start: &self.start, end: self.end.as_deref() }
    }

    /// Leaves only the keys above `key`.
    pub(crate) fn pass(&mut self, key: &[u8]) {
        self.start = successor(key);
    }
}
