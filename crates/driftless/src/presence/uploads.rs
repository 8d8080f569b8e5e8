//! Storing what a client sends to a content collection. It goes through repair, so the
//! collection's hooks see it, and a value that is already here is never overwritten.

use std::collections::BTreeSet;

use crate::error::Result;
use crate::record::{Place, Stamp, Version};
use crate::store::{Incoming, Outcome, Sender, Store, Tracked};
use crate::sync::NoticeKind;

const BATCH_RECORDS: usize = 1024;
const BATCH_BYTES: usize = 2 << 20;

/// Gathers records, and applies them in bounded batches.
pub(super) struct Uploads<'a> {
    store: &'a Store,
    tracked: &'a Tracked,
    sender: &'a Sender,
    batch: Vec<Incoming>,
    places: BTreeSet<Place>,
    bytes: usize,
    /// How many records came before the batch.
    earlier: u32,
    pub stored: u64,
    /// The records that the collection does not hold now, each with its number.
    pub left: Vec<(u32, Place, NoticeKind)>,
}

impl<'a> Uploads<'a> {
    pub(super) fn new(store: &'a Store, tracked: &'a Tracked, sender: &'a Sender) -> Self {
        let (batch, places, left) = Default::default();
        Self { store, tracked, sender, batch, places, bytes: 0, earlier: 0, stored: 0, left }
    }

    pub(super) fn push(&mut self, key: &[u8], value: Vec<u8>) -> Result<()> {
        let place = self.tracked.hasher.place(key);
        // Repair takes each key once in a batch.
        if self.batch.len() == BATCH_RECORDS
            || self.bytes >= BATCH_BYTES
            || self.places.contains(&place)
        {
            self.apply()?;
        }
        self.places.insert(place.clone());
        self.bytes += key.len() + value.len();
        let stamp = Stamp::new(true, Version::ZERO, self.tracked.hasher.content(key, Some(&value)));
        let (stamp, value) = (Some(stamp), Some(value));
        self.batch.push(Incoming { place, stamp, value, expected: None, preferred: false });
        Ok(())
    }

    pub(super) fn apply(&mut self) -> Result<()> {
        let Self { store, tracked, sender, .. } = *self;
        let mut batch = std::mem::take(&mut self.batch);
        (self.places, self.bytes) = Default::default();
        if batch.is_empty() {
            return Ok(());
        }
        let outcomes = store.writer.repair(tracked, sender, &mut batch)?.outcomes;
        for (record, outcome) in batch.into_iter().zip(outcomes) {
            let kind = match outcome {
                Outcome::Applied | Outcome::Superseded | Outcome::Merged { .. } => None,
                Outcome::Conflict => Some(NoticeKind::Conflict),
                Outcome::TooLarge => Some(NoticeKind::TooLarge),
                Outcome::Damaged => Some(NoticeKind::Damaged),
                Outcome::Missed | Outcome::Stale | Outcome::Refused => Some(NoticeKind::Refused),
            };
            self.stored += u64::from(outcome.is_change());
            self.left.extend(kind.map(|kind| (self.earlier, record.place, kind)));
            self.earlier += 1;
        }
        Ok(())
    }
}
