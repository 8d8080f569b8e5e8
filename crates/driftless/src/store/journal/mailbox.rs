//! How written rows reach the indexer.
//!
//! A writer copies its row into a buffer that all share. Passing the row itself would have one
//! thread free what another has allocated, which is dear with the usual allocators.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::store::disk::Sequence;

/// A buffer that a burst has made larger than this is not kept.
const MAX_IDLE_BYTES: usize = 1 << 20;

#[derive(Default)]
struct Rows {
    bytes: Vec<u8>,
    /// Each row's number, and where it ends.
    ends: Vec<(Sequence, usize)>,
}

/// Writers are held back before they post, which bounds it.
#[derive(Default)]
pub(super) struct Mailbox {
    rows: Mutex<Rows>,
    arrival: Condvar,
}

impl Mailbox {
    #[inline]
    pub(super) fn post(&self, sequence: Sequence, row: &[u8]) {
        let mut rows = self.rows.lock();
        rows.bytes.extend_from_slice(row);
        let end = rows.bytes.len();
        rows.ends.push((sequence, end));
        drop(rows);
        self.arrival.notify_one();
    }
}

/// The rows that the indexer has collected, and not yet taken.
#[derive(Default)]
pub(super) struct Inbox {
    rows: Rows,
    /// How many of those it has looked at.
    seen: usize,
    /// Rows that overtook one still being written.
    early: BTreeMap<Sequence, Vec<u8>>,
}

impl Inbox {
    /// Reads the row with this number, if it has been posted or is within `patience`.
    #[inline]
    pub(super) fn take<T>(
        &mut self,
        mailbox: &Mailbox,
        wanted: Sequence,
        patience: Option<Duration>,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Option<T> {
        if let Some(row) = self.early.remove(&wanted) {
            return Some(read(&row));
        }
        while self.seen < self.rows.ends.len() || self.collect(mailbox, patience) {
            let start = self.seen.checked_sub(1).map_or(0, |last| self.rows.ends[last].1);
            let (sequence, end) = self.rows.ends[self.seen];
            self.seen += 1;
            if sequence == wanted {
                return Some(read(&self.rows.bytes[start..end]));
            }
            self.early.insert(sequence, self.rows.bytes[start..end].to_vec());
        }
        None
    }

    /// Gives whether there was anything.
    fn collect(&mut self, mailbox: &Mailbox, patience: Option<Duration>) -> bool {
        if self.rows.bytes.capacity() > MAX_IDLE_BYTES {
            self.rows = Rows::default();
        }
        self.rows.bytes.clear();
        self.rows.ends.clear();
        self.seen = 0;
        let mut posted = mailbox.rows.lock();
        if let Some(patience) = patience.filter(|_| posted.ends.is_empty()) {
            mailbox.arrival.wait_for(&mut posted, patience);
        }
        std::mem::swap(&mut self.rows, &mut posted);
        !self.rows.ends.is_empty()
    }
}
