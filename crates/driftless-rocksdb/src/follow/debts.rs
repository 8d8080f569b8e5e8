//! What has to be read from the database itself, because the log did not tell it, and why.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use driftless::backend::KeyRange;
use serde::{Deserialize, Serialize};

use crate::disk::manifest::{Extent, FamilyId};

/// Beyond so many, neighbours are joined.
const MAX_RANGES: usize = 1024;
/// Beyond so many, a table is owed as its range.
const MAX_TABLES: usize = 1024;

/// Why rows are read again. It is stored, so new kinds go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Cause {
    Merge,
    Transaction,
    RangeDeletion,
    Gap,
    Ingestion,
    RemovedTables,
    NewFamily,
    Reopened,
    ReplacedLog,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Merge => "merges",
            Self::Transaction => "writes whose result the log does not show",
            Self::RangeDeletion => "range deletions",
            Self::Gap => {
                "a gap in the log, from writes without it or a log that was deleted unread"
            }
            Self::Ingestion => "ingested files",
            Self::RemovedTables => "table files that were deleted whole",
            Self::NewFamily => "a new column family",
            Self::Reopened => "a new manifest, as after a restart, a crash or a restore",
            Self::ReplacedLog => "a log that was cut, removed or replaced",
        })
    }
}

/// Ascending ranges of keys that do not touch, each without its end. They may cover more than
/// was added.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Ranges(Vec<(Vec<u8>, Vec<u8>)>);

impl Ranges {
    pub(super) fn add(&mut self, start: &[u8], end: &[u8]) {
        if start >= end {
            return;
        }
        let first = self.0.partition_point(|range| range.1.as_slice() < start);
        let after = self.0.partition_point(|range| range.0.as_slice() <= end);
        let touched = &self.0[first..after];
        let start = touched.first().map_or(start, |range| start.min(&range.0)).to_vec();
        let end = touched.last().map_or(end, |range| end.max(&range.1)).to_vec();
        self.0.splice(first..after, [(start, end)]);
        if self.0.len() > MAX_RANGES {
            let join =
                |pair: &[(Vec<u8>, Vec<u8>)]| (pair[0].0.clone(), pair[pair.len() - 1].1.clone());
            self.0 = self.0.chunks(2).map(join).collect();
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = KeyRange<'_>> {
        self.0.iter().map(|(start, end)| KeyRange::between(start, end))
    }

    pub(super) fn contains(&self, key: &[u8]) -> bool {
        let last = self.0[..self.0.partition_point(|range| *range.0 <= *key)].last();
        last.is_some_and(|range| *key < *range.1)
    }

    pub(super) fn overlaps(&self, table: &Extent) -> bool {
        self.0.iter().any(|(start, end)| *start <= table.last_key && table.first_key < *end)
    }
}

/// The debts that are few. The [ledger](super::ledger) lists single keys and range deletions.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Debts {
    /// The column families whose first read is unfinished, with the key at which it goes on.
    pub unread: BTreeMap<FamilyId, Vec<u8>>,
    /// Tables whose keys may have changed, and no others.
    pub tables: Vec<Extent>,
    /// Ranges in which anything may have changed.
    pub ranges: BTreeMap<FamilyId, Ranges>,
    pub causes: BTreeSet<Cause>,
}

impl Debts {
    pub(super) fn is_empty(&self) -> bool {
        self.unread.is_empty() && self.tables.is_empty() && self.ranges.is_empty()
    }

    pub(super) fn add_keys_of(&mut self, table: Extent) {
        if self.tables.len() < MAX_TABLES {
            self.tables.push(table)
        } else {
            self.add_range_of(&table)
        }
    }

    pub(super) fn add_range_of(&mut self, table: &Extent) {
        let end = [&table.last_key[..], &[0]].concat();
        self.ranges.entry(table.family).or_default().add(&table.first_key, &end);
    }

    /// Keeps only the debts of these column families.
    pub(super) fn retain(&mut self, is_kept: impl Fn(FamilyId) -> bool) {
        self.unread.retain(|&family, _| is_kept(family));
        self.tables.retain(|table| is_kept(table.family));
        self.ranges.retain(|&family, _| is_kept(family));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_stay_few_and_in_order_and_cover_all_that_was_added() {
        let (mut random, mut ranges, mut added) =
            (fastrand::Rng::with_seed(1), Ranges::default(), vec![]);
        for _ in 0..3 * MAX_RANGES {
            let start = random.u32(..1 << 20);
            let range = (start.to_be_bytes(), (start + random.u32(1..100)).to_be_bytes());
            ranges.add(&range.0, &range.1);
            added.push(range);
        }
        assert!((100..=MAX_RANGES).contains(&ranges.0.len()));
        assert!(ranges.0.iter().flat_map(|(start, end)| [start, end]).is_sorted_by(|a, b| a < b));
        for (start, end) in added {
            assert!(
                ranges.0.iter().any(|range| range.0[..] <= start[..] && end[..] <= range.1[..])
            );
        }
    }
}
