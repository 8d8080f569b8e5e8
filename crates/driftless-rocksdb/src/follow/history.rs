//! Turns the log's records into changes of rows, and keeps account of what the log left out.
//!
//! RocksDB numbers each row that is written. So wherever one batch does not start at the number
//! after the last, some rows went around the log, or their log is lost. This does no I/O.

use std::collections::BTreeMap;
use std::io;

use serde::{Deserialize, Serialize};

use crate::disk::batch::{Batch, Entry, Row, RowKind};
use crate::disk::manifest::{FamilyId, Sequence};
use crate::disk::names::FileNumber;

/// Beyond so many, the oldest gaps count as one.
const MAX_GAPS: usize = 16;

/// What the log says of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Change<'a> {
    /// It has this value, or none.
    Value(Option<&'a [u8]>),
    /// It was given an operand for the merge operator.
    Merged,
    /// It was written in a way whose result only the row itself tells.
    Written,
    /// It has named columns.
    Entity,
    /// It is gone, with the keys after it and before this one.
    DeletedUpTo(&'a [u8]),
}

impl<'a> From<Row<'a>> for Change<'a> {
    fn from(row: Row<'a>) -> Self {
        match row.kind {
            RowKind::Value => Self::Value(Some(row.value)),
            RowKind::Deletion => Self::Value(None),
            RowKind::Merge => Self::Merged,
            RowKind::Entity if row.has_named_columns() => Self::Entity,
            RowKind::Entity | RowKind::BlobIndex => Self::Written,
            RowKind::RangeDeletion => Self::DeletedUpTo(row.value),
        }
    }
}

/// A transaction that is in the log, and is neither committed nor rolled back.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Prepared {
    log: FileNumber,
    /// Each key, with the end of its range if it starts a range deletion.
    rows: Vec<(FamilyId, Vec<u8>, Option<Vec<u8>>)>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct History {
    /// The number of the first row that the log has shown.
    pub first: Sequence,
    /// The number after the last that the log has shown.
    pub next: Sequence,
    /// The last row that RocksDB is sure to count when it replays the log, with its log.
    pub last_plain: (FileNumber, Sequence),
    /// Ascending ranges of numbers below `next` that the log did not show, without their ends.
    gaps: Vec<(Sequence, Sequence)>,
    prepared: BTreeMap<Vec<u8>, Prepared>,
}

impl History {
    /// Tells `visit` of each change that a record makes. `malformed` makes an error for a record
    /// that cannot be read. After any error, this value is of no more use.
    pub(super) fn read<E>(
        &mut self,
        log: FileNumber,
        record: &[u8],
        malformed: impl Fn(io::Error) -> E,
        mut visit: impl FnMut(FamilyId, &[u8], Change<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut batch = Batch::parse(record).map_err(&malformed)?;
        let (mut stored, mut numbered, mut is_plain) = (0_u64, 0_u64, true);
        let mut preparing: Option<Prepared> = None;
        while let Some(entry) = batch.next().map_err(&malformed)? {
            stored += u64::from(matches!(entry, Entry::Row(..)));
            is_plain &= matches!(entry, Entry::Row(..) | Entry::Ignorable);
            match (entry, &mut preparing) {
                (Entry::Row(family, row), None) => {
                    numbered += 1;
                    visit(family, row.key, row.into())?;
                }
                (Entry::Row(family, row), Some(_)) if row.has_named_columns() => {
                    visit(family, row.key, Change::Entity)?;
                }
                (Entry::Row(family, row), Some(prepared)) => {
                    let end = (row.kind == RowKind::RangeDeletion).then(|| row.value.to_vec());
                    prepared.rows.push((family, row.key.to_vec(), end));
                }
                (Entry::Preparing, _) => preparing = Some(Prepared { log, rows: Vec::new() }),
                (Entry::Prepared(name), _) => {
                    self.prepared.insert(name.into(), preparing.take().unwrap_or_default());
                }
                (Entry::Committed(name), _) => {
                    // If its rows are unknown, their numbers make a gap.
                    for (family, key, end) in self.prepared.remove(name).unwrap_or_default().rows {
                        numbered += 1;
                        visit(
                            family,
                            &key,
                            end.as_deref().map_or(Change::Written, Change::DeletedUpTo),
                        )?;
                    }
                }
                (Entry::RolledBack(name), _) => drop(self.prepared.remove(name)),
                (Entry::PreparingEarly, _) => {
                    let feature = "transactions whose rows are written before their commit";
                    return Err(malformed(io::Error::new(io::ErrorKind::Unsupported, feature)));
                }
                (Entry::Ignorable, _) => {}
            }
        }
        if stored != u64::from(batch.rows) {
            let fault = "a batch has another number of rows than it says";
            return Err(malformed(io::Error::new(io::ErrorKind::InvalidData, fault)));
        }
        if numbered > 0 {
            self.pass(batch.sequence, numbered);
            if is_plain {
                self.last_plain = (log, Sequence(self.next.0 - 1));
            }
        }
        Ok(())
    }

    fn pass(&mut self, first: Sequence, rows: u64) {
        if self.next == Sequence::default() {
            self.first = first;
        }
        if first < self.next {
            // Numbers that were used twice prove nothing.
            self.gaps = vec![(Sequence(0), self.next)];
        } else if first > self.next {
            self.gaps.push((self.next, first));
        }
        if self.gaps.len() > MAX_GAPS {
            self.gaps[0].0 = self.gaps.remove(0).0;
        }
        self.next = Sequence(first.0.saturating_add(rows));
    }

    /// Whether the log has shown every row from `lowest` through `highest`.
    pub(super) fn covers(&self, lowest: Sequence, highest: Sequence) -> bool {
        highest < self.next
            && self.gaps.iter().all(|&(start, end)| highest < start || end <= lowest)
    }

    /// Forgets the transactions in logs that the owner no longer needs, since those have ended.
    pub(super) fn forget_before(&mut self, log: FileNumber) {
        self.prepared.retain(|_, prepared| prepared.log >= log);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DELETE_K: &[u8] = b"\x00\x01k";

    fn read(history: &mut History, first: u64, rows: u32, entries: &[u8]) -> io::Result<usize> {
        let record = [&first.to_le_bytes()[..], &rows.to_le_bytes(), entries].concat();
        let mut changes = 0;
        let count = |_, _: &[u8], _: Change<'_>| {
            changes += 1;
            Ok(())
        };
        history.read(FileNumber(4), &record, |error| error, count).map(|()| changes)
    }

    #[test]
    fn a_number_that_the_log_skipped_is_never_covered() {
        let mut history = History::default();
        for first in (1..100).map(|batch| batch * 2) {
            read(&mut history, first, 1, DELETE_K).unwrap();
        }
        let covers = |number| history.covers(Sequence(number), Sequence(number));
        assert!((0..300).filter(|number| number % 2 == 1).all(|number| !covers(number)));
        assert!(covers(198) && !covers(200) && history.gaps.len() == MAX_GAPS);
    }

    #[test]
    fn a_transaction_counts_from_its_commit() {
        let mut history = History::default();
        for name in [b"a", b"b"] {
            let prepare = [b"\x09", DELETE_K, b"\x0a\x01", name].concat();
            assert_eq!(read(&mut history, 1, 1, &prepare).unwrap(), 0);
        }
        assert_eq!(read(&mut history, 1, 0, b"\x0c\x01a\x0b\x01a").unwrap(), 0);
        assert_eq!(read(&mut history, 1, 0, b"\x0b\x01b").unwrap(), 1);
        assert_eq!(read(&mut history, 2, 1, DELETE_K).unwrap(), 1);
        assert!(history.covers(Sequence(1), Sequence(2)));
    }

    #[test]
    fn a_batch_that_miscounts_its_rows_is_damaged() {
        let error = read(&mut History::default(), 1, 2, DELETE_K).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::InvalidData);
    }
}
