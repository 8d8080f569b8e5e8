//! The batches in which a side applies the changes of a sync.

use super::participant::Participant;
use crate::error::Result;
use crate::record::{Place, is_visible};
use crate::store::{Applied, Incoming, Outcome};

/// A batch holds its keys' locks, which a larger one would share with many a local write.
const BATCH_RECORDS: usize = 256;
const BATCH_BYTES: usize = 2 << 20;

/// A change that was not simply applied.
pub(in crate::sync) struct Unapplied {
    /// The caller's number for it, if it gave one.
    pub number: Option<usize>,
    pub place: Place,
    pub outcome: Outcome,
}

/// What one batch did.
#[derive(Default)]
pub(in crate::sync) struct Batch {
    pub unapplied: Vec<Unapplied>,
    /// The records that arrived, or that a mirror removed.
    pub repaired: u64,
    /// The keys that lost their value.
    pub deleted: u64,
}

/// Gathers changes to distinct keys, and applies them in bounded batches.
#[derive(Default)]
pub(in crate::sync) struct Batcher {
    records: Vec<Incoming>,
    numbers: Vec<Option<usize>>,
    bytes: usize,
}

impl Batcher {
    /// Adds a change, and applies the batch if that fills it.
    pub(in crate::sync) fn push(
        &mut self,
        participant: &mut Participant,
        number: Option<usize>,
        record: Incoming,
    ) -> Result<Batch> {
        self.bytes += record.place.key.len() + record.value.as_ref().map_or(0, Vec::len);
        self.records.push(record);
        self.numbers.push(number);
        if self.records.len() < BATCH_RECORDS && self.bytes < BATCH_BYTES {
            Ok(Batch::default())
        } else {
            self.apply(participant)
        }
    }

    pub(in crate::sync) fn apply(&mut self, participant: &mut Participant) -> Result<Batch> {
        if self.records.is_empty() {
            return Ok(Batch::default());
        }
        let Applied { outcomes, deleted } = participant.apply(&mut self.records)?;
        let mut batch = Batch { deleted, ..Batch::default() };
        self.bytes = 0;
        for ((record, number), outcome) in
            self.records.drain(..).zip(self.numbers.drain(..)).zip(outcomes)
        {
            let is_drop = record.stamp.is_none() && !participant.permissions.rules.mirror;
            let is_counted = outcome.is_change() && !is_drop && !record.is_relabelling();
            batch.repaired += u64::from(is_counted);
            // A value that lost to a delete made meanwhile is in dispute until that has spread.
            let is_settled = outcome == Outcome::Superseded
                && (participant.permissions.rules.mirror || !is_visible(record.stamp));
            if !outcome.is_change() && !is_settled {
                participant.dispute(record.expected, record.stamp);
            }
            if outcome != Outcome::Applied {
                batch.unapplied.push(Unapplied { number, place: record.place, outcome });
            }
        }
        Ok(batch)
    }
}
