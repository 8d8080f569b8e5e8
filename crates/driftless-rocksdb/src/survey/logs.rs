//! Reads the write-ahead log through, as an opening would replay it.
//!
//! RocksDB stops at the first damage in a log, and goes on as if the rows after it had never been.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io;
use std::path::Path;

use crate::disk::batch::{Batch, Entry, RowKind};
use crate::disk::log::{Ending, LogReader};
use crate::disk::manifest::{FamilyId, Manifest, Sequence};
use crate::disk::names::{FileNumber, Kind};
use crate::disk::options_file::OptionsFile;
use crate::error::Error;

/// What the log holds for one column family, and its tables do not.
#[derive(Clone, Debug, Default)]
pub(crate) struct Logged {
    pub has_rows: bool,
    pub has_operands: bool,
    /// The key of a row with named columns.
    pub entity: Option<Vec<u8>>,
}

#[derive(Debug, Default)]
pub(crate) struct Logs {
    /// The files that an opening must replay.
    pub numbers: Vec<FileNumber>,
    /// Whether the owner overwrites old logs.
    pub are_recycled: bool,
    /// An opening that has read them whole reaches at least this.
    pub last_sequence: Sequence,
    /// The names of the transactions that are prepared, and no more.
    pub uncommitted: BTreeSet<Vec<u8>>,
    by_family: BTreeMap<FamilyId, Logged>,
    /// The number that the next write has, unless some are missing.
    next_sequence: Option<Sequence>,
    /// The last log, if it did not end with a whole record.
    torn: Option<FileNumber>,
    /// A torn log after which writes are missing.
    before_gap: Option<FileNumber>,
}

impl Logs {
    /// With `may_recover`, damage is left to RocksDB's recovery.
    pub(super) fn read(
        path: &Path,
        log_dir: &Path,
        file: &OptionsFile,
        manifest: &Manifest,
        may_recover: bool,
    ) -> Result<Self, Error> {
        let first = manifest.first_log(file.has_transactions());
        let mut numbers = Kind::Log.list(log_dir).map_err(Error::io(log_dir))?;
        numbers.retain(|&number| number >= first);
        for (&number, &bytes) in manifest.tracked_logs.range(first..) {
            let name = Kind::Log.name(number);
            if log_dir.join(&name).metadata().map_err(Error::reading(path, &name))?.len() < bytes {
                return Err(Error::damaged(path, name, "it is cut short"));
            }
        }
        let mut logs = Self { are_recycled: file.recycles_logs(), ..Self::default() };
        for &number in &numbers {
            let name = Kind::Log.name(number);
            let ending =
                logs.read_one(log_dir, number, manifest).map_err(Error::reading(path, &name))?;
            // What follows the last record of a recycled log is left from its earlier life.
            let is_damaged =
                ending == Ending::Broken || (ending == Ending::Garbled && !logs.are_recycled);
            if let Some(number) = logs.before_gap.or(is_damaged.then_some(number)) {
                let name = Kind::Log.name(number);
                if !may_recover {
                    return Err(Error::damaged(path, name, "one of its records is damaged"));
                }
                tracing::warn!(?path, log = name, "the writes after a damaged one are lost");
                break;
            }
            logs.torn = logs.torn.or((ending != Ending::Clean).then_some(number));
        }
        Ok(Self { numbers, ..logs })
    }

    pub(crate) fn of(&self, family: FamilyId) -> Logged {
        self.by_family.get(&family).cloned().unwrap_or_default()
    }

    fn read_one(
        &mut self,
        log_dir: &Path,
        number: FileNumber,
        manifest: &Manifest,
    ) -> io::Result<Ending> {
        let mut log = LogReader::new(File::open(Kind::Log.path(log_dir, number))?, number)?;
        while let Some(record) = log.next()? {
            let batch = Batch::parse(record)?;
            // RocksDB goes on after a torn log only if the next one starts where that ended.
            if let Some(torn) = self.torn.take()
                && self.next_sequence != Some(batch.sequence)
            {
                self.before_gap = Some(torn);
            }
            self.note(batch, number, manifest)?;
        }
        self.are_recycled |= log.is_recyclable();
        log.ending()
    }

    fn note(
        &mut self,
        mut batch: Batch<'_>,
        log: FileNumber,
        manifest: &Manifest,
    ) -> io::Result<()> {
        let mut is_plain = true;
        while let Some(entry) = batch.next()? {
            is_plain &= matches!(entry, Entry::Row(..) | Entry::Ignorable);
            match entry {
                Entry::Row(id, row) => {
                    // A transaction's rows count from its commit, which may be in a later log.
                    let is_unflushed = |first_log| log >= first_log || !is_plain;
                    if manifest.families.get(&id).is_some_and(|one| is_unflushed(one.first_log)) {
                        let logged = self.by_family.entry(id).or_default();
                        logged.has_rows = true;
                        logged.has_operands |= row.kind == RowKind::Merge;
                        if row.has_named_columns() {
                            logged.entity.get_or_insert_with(|| row.key.into());
                        }
                    }
                }
                Entry::Prepared(name) => drop(self.uncommitted.insert(name.into())),
                Entry::Committed(name) | Entry::RolledBack(name) => {
                    self.uncommitted.remove(name);
                }
                Entry::PreparingEarly => {
                    let feature = "transactions whose rows are written before their commit";
                    return Err(io::Error::new(io::ErrorKind::Unsupported, feature));
                }
                Entry::Preparing | Entry::Ignorable => {}
            }
        }
        let next = batch.sequence.0.saturating_add(batch.rows.into());
        self.next_sequence = is_plain.then_some(Sequence(next));
        if is_plain && batch.rows > 0 {
            self.last_sequence = self.last_sequence.max(Sequence(next - 1));
        }
        Ok(())
    }
}
