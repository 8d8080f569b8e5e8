//! Reads what is [owed](super::debts) from a view that is exactly at the follower's place.
//!
//! Each debt goes only after its rows are in the digests, so a crash costs at most one again.

use std::collections::BTreeMap;
use std::io;
use std::ops::ControlFlow;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use driftless::backend::BackendError;
use driftless::backend::KeyRange;
use driftless::backend::source::{Feed, Rows};

use super::debts::Ranges;
use super::edits::Tables;
use super::ledger::{Ledger, List, State};
use super::view::View;
use crate::disk::manifest::{Extent, FamilyId};
use crate::disk::names::{FileNumber, Kind};
use crate::disk::table::Table;
use crate::error::Error;
use crate::survey::{Logs, ManifestCache, entities};

const ROWS_PER_COMMIT: usize = 4096;
/// A reread passes so many rows in the time that it takes to get and index one.
const ROWS_A_GET: u64 = 12;
/// Tables of less than this are soon read either way, and their keys are the least to read.
const MIN_WIDENED_BYTES: u64 = 4 << 20;
/// A first read stops this often for the log, which would otherwise run far ahead of it.
const FIRST_READ_SLICE: Duration = Duration::from_secs(30);

/// Keeps reads to a rate, so that they leave the disk to its owner.
pub(super) struct Pace {
    rows_per_second: u64,
    due: Instant,
}

impl Pace {
    /// Zero is no limit.
    pub(super) fn new(rows_per_second: u64) -> Self {
        Self { rows_per_second, due: Instant::now() }
    }

    fn spend(&mut self, rows: usize) {
        if self.rows_per_second > 0 {
            let now = Instant::now();
            thread::sleep(self.due.saturating_duration_since(now));
            let cost = Duration::from_secs_f64(rows as f64 / self.rows_per_second as f64);
            self.due = self.due.max(now) + cost;
        }
    }
}

pub(super) struct Payment<'a> {
    pub path: &'a Path,
    pub view: &'a View,
    /// Those of the view.
    pub tables: &'a Tables,
    /// By column family, the oldest log that the view has replayed for it.
    pub first_logs: BTreeMap<FamilyId, FileNumber>,
    pub state: &'a mut State,
    pub ledger: &'a Ledger,
    pub feed: &'a mut dyn Feed,
    pub pace: Pace,
    /// The rows that were taken since the last commit.
    pub taken: usize,
}

impl Payment<'_> {
    /// Gives whether all is paid. If not, the log is to be read before the next call.
    pub(super) fn run(mut self) -> Result<bool, BackendError> {
        if !self.read_unread()? {
            return Ok(false);
        }
        // These two may turn a debt into a range.
        self.find_deleted()?;
        self.widen_large_tables();
        self.read_tables()?;
        let reread = self.state.debts.ranges.clone();
        self.read_ranges()?;
        let ledger = self.ledger;
        ledger.each(List::Owed, None, |page| {
            if let Some(name) = self.state.families.get(&page.family).cloned() {
                let ranges = reread.get(&page.family);
                let is_due = |key: &&[u8]| !ranges.is_some_and(|ranges| ranges.contains(key));
                page.items().filter(is_due).try_for_each(|key| self.read(&name, key))?;
                self.commit()?;
            }
            ledger.remove(List::Owed, &page)
        })?;
        if !self.state.debts.causes.is_empty() {
            self.state.rereads += 1;
            self.state.last_causes = std::mem::take(&mut self.state.debts.causes);
        }
        ledger.save(self.state).map(|()| true)
    }

    fn name(&self, id: FamilyId) -> String {
        self.state.families.get(&id).cloned().unwrap_or_default()
    }

    fn read(&mut self, name: &str, key: &[u8]) -> Result<(), BackendError> {
        self.feed.take(name, key, self.view.get(name, key)?.as_deref())?;
        self.taken += 1;
        if self.taken < ROWS_PER_COMMIT { Ok(()) } else { self.commit() }
    }

    fn commit(&mut self) -> Result<(), BackendError> {
        self.pace.spend(std::mem::take(&mut self.taken));
        self.feed.commit()
    }

    fn read_unread(&mut self) -> Result<bool, BackendError> {
        let began = Instant::now();
        let is_over = || began.elapsed() > FIRST_READ_SLICE;
        while let Some((&id, from)) = self.state.debts.unread.first_key_value() {
            let name = self.name(id);
            if from.is_empty() {
                self.check_all_for_entities(&name)?;
            }
            let mut pace = |rows| {
                self.pace.spend(rows);
                if is_over() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            match self.feed.fill(&name, from, &mut pace)? {
                Some(next) => self.state.debts.unread.insert(id, next),
                None => self.state.debts.unread.remove(&id),
            };
            self.ledger.save(self.state)?;
            if is_over() && !self.state.debts.unread.is_empty() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Finds the keys under each range deletion that no compaction can have seen yet.
    fn find_deleted(&mut self) -> Result<(), BackendError> {
        let (ledger, mut recent) = (self.ledger, BTreeMap::<_, Ranges>::new());
        ledger.each(List::OwedRanges, None, |page| {
            if let Some(&first) = self.first_logs.get(&page.family) {
                let all =
                    if page.log >= first { &mut recent } else { &mut self.state.debts.ranges };
                let ranges = all.entry(page.family).or_default();
                page.ranges().for_each(|(start, end)| ranges.add(start, end));
            }
            Ok(())
        })?;
        for (id, ranges) in recent {
            let (name, view) = (self.name(id), self.view);
            for range in ranges.iter() {
                let mut outcome = Ok(());
                view.scan_under_deletions(&name, range, &mut |key, _| {
                    outcome = self.read(&name, key);
                    if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
                })?;
                outcome?;
            }
        }
        self.commit()?;
        ledger.save(self.state)?;
        ledger.each(List::OwedRanges, None, |page| ledger.remove(List::OwedRanges, &page))
    }

    /// Owes the ranges of a column family's tables instead of their keys, if those are so many that
    /// reading all of it in order is quicker than reading each.
    fn widen_large_tables(&mut self) {
        let bytes = |tables: &mut dyn Iterator<Item = &Extent>| {
            let mut sums = BTreeMap::<FamilyId, u64>::new();
            tables.for_each(|table| *sums.entry(table.family).or_default() += table.bytes);
            sums
        };
        let debts = &mut self.state.debts;
        let (owed, all) = (bytes(&mut debts.tables.iter()), bytes(&mut self.tables.values()));
        let is_large = |table: &mut Extent| {
            let (owed, all) = (owed[&table.family], all.get(&table.family).copied());
            owed >= MIN_WIDENED_BYTES && owed * ROWS_A_GET >= all.unwrap_or_default()
        };
        let large: Vec<_> = debts.tables.extract_if(.., is_large).collect();
        large.iter().for_each(|table| debts.add_range_of(table));
    }

    fn read_tables(&mut self) -> Result<(), BackendError> {
        while let Some(table) = self.state.debts.tables.last().cloned() {
            if !self.read_keys_of(&table)? {
                self.state.debts.add_range_of(&table);
            }
            self.commit()?;
            self.state.debts.tables.pop();
            self.ledger.save(self.state)?;
        }
        Ok(())
    }

    /// Gives false if the table is gone.
    fn read_keys_of(&mut self, extent: &Extent) -> Result<bool, BackendError> {
        let (name, mut outcome) = (self.name(extent.family), Ok(()));
        let Some(mut table) = self.open(extent)? else { return Ok(false) };
        let (path, file) = (self.path, Kind::Table.name(extent.number));
        for (start, end) in table.deleted_ranges().map_err(Error::reading(path, &file))? {
            self.state.debts.ranges.entry(extent.family).or_default().add(&start, &end);
        }
        let read = table.each_row(|row| match outcome {
            Ok(()) if row.has_named_columns() => {
                outcome = Err(entities::refusal(path, &name, row.key).into())
            }
            Ok(()) => outcome = self.read(&name, row.key),
            Err(_) => {}
        });
        read.map_err(Error::reading(path, &file))?;
        outcome.map(|()| true)
    }

    fn open(&self, table: &Extent) -> Result<Option<Table>, Error> {
        match Table::open(&Kind::Table.path(self.path, table.number)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            opened => {
                opened.map(Some).map_err(Error::reading(self.path, &Kind::Table.name(table.number)))
            }
        }
    }

    fn read_ranges(&mut self) -> Result<(), BackendError> {
        while let Some((id, ranges)) = self.state.debts.ranges.pop_first() {
            let name = self.name(id);
            self.check_for_entities(id, &ranges)?;
            let ranges: Vec<KeyRange<'_>> = ranges.iter().collect();
            if !ranges.is_empty() {
                self.feed.reread(&name, &ranges, &mut |rows| self.pace.spend(rows))?;
            }
            self.ledger.save(self.state)?;
        }
        Ok(())
    }

    fn check_for_entities(&self, id: FamilyId, ranges: &Ranges) -> Result<(), Error> {
        let name = self.name(id);
        for extent in
            self.tables.values().filter(|table| table.family == id && ranges.overlaps(table))
        {
            let Some(table) = self.open(extent)? else { return self.check_all_for_entities(&name) };
            let mut entity = None;
            let read = table.each_row(|row| {
                if row.has_named_columns() {
                    entity.get_or_insert_with(|| row.key.to_vec());
                }
            });
            read.map_err(Error::reading(self.path, &Kind::Table.name(extent.number)))?;
            entity.map_or(Ok(()), |key| Err(entities::refusal(self.path, &name, &key)))?;
        }
        Ok(())
    }

    /// The rows of the log are checked as they are taken.
    fn check_all_for_entities(&self, name: &str) -> Result<(), Error> {
        entities::check(self.path, name, &Logs::default(), &ManifestCache::default())
    }
}
