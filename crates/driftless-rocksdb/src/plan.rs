//! All that RocksDB is given to open a surveyed database.

use std::collections::HashSet;
use std::path::Path;

use rocksdb::{ColumnFamilyDescriptor, Options};

use crate::compat;
use crate::disk::names::FileNumber;
use crate::error::Error;
use crate::options::owner::{AS_GUEST, AT_HOME};
use crate::options::restore;
use crate::options::table::Access;
use crate::options::tuning::Tuning;
use crate::survey::Survey;

/// One database keeps at most this part of the process's descriptors open. A command may have two.
const DESCRIPTOR_SHARE: u64 = 4;

pub(crate) struct Plan {
    pub options: Options,
    pub families: Vec<ColumnFamilyDescriptor>,
    /// Those of the column families, in the order of their making.
    pub names: Vec<String>,
    pub tuning: Tuning,
}

impl Plan {
    /// `on_replay` hears of each log that RocksDB finds.
    pub(crate) fn new(
        path: &Path,
        survey: &Survey,
        access: Access,
        on_replay: impl Fn(FileNumber) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let (file, tuning) = (survey.file(), Tuning::new(survey.file()));
        let mut options = file
            .map_or_else(|| Ok(Options::default()), |file| restore::database(path, file, access))?;
        if file.is_none_or(|file| file.db_option("max_total_wal_size") == Some("0")) {
            options.set_max_total_wal_size(tuning.max_log_bytes());
        }
        let is_foreign = survey.origin.as_ref().is_some_and(|origin| origin.is_foreign);
        let label = if is_foreign { AS_GUEST } else { AT_HOME };
        let mut options = restore::with_text(path, &mut options, &format!("db_host_id={label}"))?
            .map_err(Error::engine(path))?;
        options.create_if_missing(file.is_none() && access == Access::Write);
        options.set_max_open_files(max_open_files(survey));
        options.set_stats_dump_period_sec(0);
        options.set_stats_persist_period_sec(0);
        if survey.log_dir != path {
            options.set_wal_dir(&survey.log_dir);
        }
        // Last, since options that are made from others do not keep the callback alive.
        compat::set_logger(&mut options, logger(on_replay));

        let (mut families, mut names) = (Vec::new(), Vec::new());
        for family in survey.manifest.families.values() {
            let name = &family.name;
            let options = match file
                .filter(|file| file.by_family.contains_key(name) && !family.is_own())
            {
                Some(file) => restore::family(path, file, family, &tuning.cache, access)?,
                None => tuning.options_with(name, family.levels()).map_err(Error::engine(path))?,
            };
            families.push(ColumnFamilyDescriptor::new(name, options));
            names.push(name.clone());
        }
        Ok(Self { options, families, names, tuning })
    }

    /// Has the opening create those of these column families that are missing.
    pub(crate) fn add(&mut self, path: &Path, names: &[&str]) -> Result<(), Error> {
        let mut known: HashSet<_> = self.names.iter().cloned().collect();
        for &name in names.iter().filter(|&&name| known.insert(name.into())) {
            let options = self.tuning.options_for(name).map_err(Error::engine(path))?;
            self.families.push(ColumnFamilyDescriptor::new(name, options));
            self.names.push(name.into());
            self.options.create_missing_column_families(true);
        }
        Ok(())
    }
}

/// Sends RocksDB's info log to `tracing`. Left to itself, RocksDB would rename the owner's LOG
/// even before it has the lock, and would start another file at each opening.
fn logger(on_replay: impl Fn(FileNumber) + Send + Sync + 'static) -> impl Fn(&str) + Send + Sync {
    move |line| {
        tracing::trace!(target: "rocksdb", "{line}");
        let log = ["Recovering log #", "Skipping log #"].iter().find_map(|words| {
            line.split_once(words)?.1.split(' ').next()?.parse().ok().map(FileNumber)
        });
        log.into_iter().for_each(&on_replay);
    }
}

/// All of them, where the limit allows: an open table stays readable when a writer deletes it.
fn max_open_files(survey: &Survey) -> i32 {
    const ALL: i32 = -1;
    let families = survey.manifest.families.values();
    // The next flush may add a table to each.
    let files: usize = families.map(|family| family.tables.len() + family.blobs.len() + 1).sum();
    let share = descriptor_limit().map(|limit| limit / DESCRIPTOR_SHARE);
    share
        .filter(|&share| files as u64 > share)
        .and_then(|share| share.try_into().ok())
        .unwrap_or(ALL)
}

/// How many column families one opening may create. RocksDB keeps a descriptor for each of them
/// until it closes, and another for its first table.
pub(crate) fn max_new_families() -> usize {
    (descriptor_share() / 2).max(1)
}

/// How many files one database may keep open.
pub(crate) fn descriptor_share() -> usize {
    let share = descriptor_limit().and_then(|limit| (limit / DESCRIPTOR_SHARE).try_into().ok());
    share.unwrap_or(usize::MAX)
}

#[cfg(unix)]
fn descriptor_limit() -> Option<u64> {
    rustix::process::getrlimit(rustix::process::Resource::Nofile).current
}

#[cfg(not(unix))]
fn descriptor_limit() -> Option<u64> {
    None
}
