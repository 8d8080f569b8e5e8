//! Reading the values that a turn will send, a batch at a time.
//!
//! Records travel in the order of their keys. Where the wanted keys lie close together, one scan
//! reads many; elsewhere several threads get them, which overlaps the waits of a cold disk.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::participant::Participant;
use crate::error::Result;
use crate::keys::Bounds;
use crate::limits::MAX_VALUE_BYTES;
use crate::parallel::{self, READS_PER_TASK};
use crate::record::Entry;

const BATCH_RECORDS: usize = 4096;
const BATCH_BYTES: usize = 1 << 20;
/// Fewer records than this are simply read as they are sent.
const MIN_RECORDS: usize = 64;
/// The unwanted rows that a scan may pass for each wanted one, and at its start.
const SKIPS_A_RECORD: usize = 10;
const FREE_SKIPS: usize = 48;
/// So many bytes of a value weigh as much as passing a row.
const BYTES_A_SKIP: usize = 1024;

/// What a key holds, if anything.
type Value = Option<Vec<u8>>;

pub(in crate::sync) struct ReadAhead<'a> {
    /// The records whose values are due, in order of key.
    wanted: &'a [&'a Entry],
    /// What was found for the first of them.
    values: VecDeque<Value>,
    /// The last scan met too many unwanted rows.
    is_sparse: bool,
    /// Where there is one large value there are likely more, and each thread would hold one.
    has_met_large: bool,
}

impl<'a> ReadAhead<'a> {
    pub(in crate::sync) fn new(wanted: &'a [&'a Entry]) -> Self {
        Self { wanted, values: VecDeque::new(), is_sparse: false, has_met_large: false }
    }

    /// The value of `entry`, if it was read ahead and is the one that the stamp describes.
    /// Entries must come in order of key.
    pub(in crate::sync) fn take(
        &mut self,
        participant: &Participant,
        entry: &Entry,
    ) -> Result<Option<Vec<u8>>> {
        let key = &entry.place.key;
        let passed = self.wanted.iter().take_while(|next| next.place.key < *key).count();
        self.wanted = &self.wanted[passed..];
        self.values.drain(..passed.min(self.values.len()));
        if self.wanted.first().is_none_or(|next| next.place.key != *key) {
            return Ok(None);
        }
        if self.values.is_empty() && self.wanted.len() >= MIN_RECORDS {
            let batch = &self.wanted[..self.wanted.len().min(BATCH_RECORDS)];
            if std::mem::take(&mut self.is_sparse) || !participant.tracked.data.is_in_byte_order {
                self.get(participant, batch)?;
            } else {
                self.scan(participant, batch)?;
            }
        }
        self.wanted = &self.wanted[1..];
        let hasher = participant.tracked.hasher;
        let value =
            self.values.pop_front().flatten().filter(|value| value.len() <= MAX_VALUE_BYTES);
        Ok(value.filter(|value| hasher.describes(Some(&entry.stamp), key, Some(value))))
    }

    fn scan(&mut self, participant: &Participant, batch: &[&Entry]) -> Result<()> {
        let Self { values, is_sparse, has_met_large, .. } = self;
        let (mut bytes, mut skips) = (0, 0);
        let bounds = Bounds::new(batch[0].place.key.as_slice()..);
        participant.tracked.data.scan(&bounds, &mut |key, value| {
            let order = loop {
                match batch.get(values.len()).map(|next| next.place.key.as_slice().cmp(key)) {
                    None => return ControlFlow::Break(()),
                    Some(order) if order.is_lt() => values.push_back(None),
                    Some(order) => break order,
                }
            };
            *has_met_large |= value.len() >= BATCH_BYTES;
            if order.is_eq() {
                bytes += value.len();
                values.push_back(Some(value.to_vec()));
            } else {
                skips += 1 + value.len() / BYTES_A_SKIP;
                *is_sparse = skips > FREE_SKIPS + SKIPS_A_RECORD * values.len();
            }
            let is_done = *is_sparse || bytes >= BATCH_BYTES || values.len() == batch.len();
            if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })
    }

    /// Large values may fill the batch early. What that leaves out before the last one that was
    /// read is read as it is sent.
    fn get(&mut self, participant: &Participant, batch: &[&Entry]) -> Result<()> {
        let (data, bytes) = (&participant.tracked.data, AtomicUsize::new(0));
        let mut values = vec![None; batch.len()];
        let mut tasks = batch.chunks(READS_PER_TASK).zip(values.chunks_mut(READS_PER_TASK));
        let read = |(entries, values): (&[&Entry], &mut [Option<Value>])| {
            let has_room = |_: &_| bytes.load(Relaxed) < BATCH_BYTES;
            for (entry, slot) in entries.iter().zip(values).take_while(has_room) {
                let value = slot.insert(data.get(&entry.place.key)?);
                bytes.fetch_add(value.as_ref().map_or(0, Vec::len), Relaxed);
            }
            Result::<()>::Ok(())
        };
        match self.has_met_large {
            true => tasks.try_for_each(read),
            false => parallel::read_each(tasks, || data.prefetch(self.wanted.len()), read),
        }?;
        values.truncate(values.iter().rposition(Option::is_some).map_or(0, |last| last + 1));
        self.values = values.into_iter().map(Option::flatten).collect();
        self.has_met_large |= self.values.iter().flatten().any(|value| value.len() >= BATCH_BYTES);
        Ok(())
    }
}
