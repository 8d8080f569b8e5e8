//! The owner's rows as of one place in its manifest and its log.
//!
//! RocksDB can only open a live database as of whenever it gets to each file. So it is given a
//! directory of the follower's instead, with the manifest and the logs cut at those places, and
//! links to the tables. It reads them as it would after a crash, and never sees the owner's
//! directory.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use driftless::backend::source::Rows;
use driftless::backend::{BackendError, DEFAULT_SPACE, KeyRange, Visitor};
use rocksdb::{BoundColumnFamily, Cache, ColumnFamilyDescriptor, Options, ReadOptions};
use tempfile::TempDir;

use super::logs::Prefix;
use crate::disk::manifest::{Family, Manifest, Sequence};
use crate::disk::names::{FileNumber, Kind};
use crate::disk::options_file::OptionsFile;
use crate::error::Error;
use crate::handle::Db;
use crate::options::restore;
use crate::options::table::{Access, BYTE_ORDER};
use crate::plan::descriptor_share;

const CACHE_BYTES: usize = 32 << 20;

/// The files that make a database at one moment.
pub(super) struct Cut<'a> {
    pub manifest: &'a Manifest,
    pub edits: Prefix,
    pub log_dir: &'a Path,
    pub logs: Vec<Prefix>,
    /// A row that the replay must reach, with its log.
    pub last_row: (FileNumber, Sequence),
}

/// What all views of a database have in common.
pub(super) struct Studio {
    /// The owner's directory.
    path: PathBuf,
    /// The follower's, for the views' own.
    scratch: PathBuf,
    cache: Cache,
}

pub(super) struct View {
    path: PathBuf,
    // The database is closed before its files go.
    db: Db,
    _pins: Vec<File>,
    _dir: TempDir,
}

impl Studio {
    pub(super) fn new(path: PathBuf, scratch: PathBuf) -> Self {
        Self { path, scratch, cache: Cache::new_lru_cache(CACHE_BYTES) }
    }

    /// Opens the column families that are `wanted`.
    pub(super) fn open(
        &self,
        cut: &Cut<'_>,
        file: &OptionsFile,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<View, Error> {
        let path = &self.path;
        // RocksDB opens no database without its default column family.
        let is_opened = |family: &&Family| wanted(&family.name) || family.name == DEFAULT_SPACE;
        let families: Vec<_> = cut.manifest.families.values().filter(is_opened).collect();
        let files: usize = families.iter().map(|one| one.tables.len() + one.blobs.len()).sum();
        // A follower may have three views, each with two descriptors for a file while it opens.
        let share = descriptor_share() / 4;
        let dir = TempDir::new_in(&self.scratch).map_err(Error::io(&self.scratch))?;
        let (mut table_pins, mut blob_pins) = (Vec::new(), Vec::new());
        for family in &families {
            let tables = family.tables.keys().map(|&number| (Kind::Table, number));
            for (kind, number) in tables.chain(family.blobs.keys().map(|&at| (Kind::Blob, at))) {
                let pin =
                    link(&kind.path(path, number), &kind.path(dir.path(), number), files <= share);
                let pins = if kind == Kind::Table { &mut table_pins } else { &mut blob_pins };
                pins.extend(pin.map_err(Error::reading(path, &kind.name(number)))?);
            }
        }
        self.copy(cut, file, dir.path())?;

        let mut options = restore::database(path, file, Access::Read)?;
        options.set_max_open_files(if files <= share {
            -1
        } else {
            share.try_into().unwrap_or(-1)
        });
        options.set_stats_dump_period_sec(0);
        options.set_stats_persist_period_sec(0);
        let describe = |family: &&Family| {
            let options = match wanted(&family.name) {
                true => restore::family(path, file, family, &self.cache, Access::Read)?,
                false => unread(path, family)?,
            };
            Ok(ColumnFamilyDescriptor::new(&family.name, options))
        };
        let described = families.iter().map(describe).collect::<Result<Vec<_>, Error>>()?;
        let db = Db::open_cf_descriptors_read_only(&options, dir.path(), described, false)
            .map_err(Error::engine(path))?;
        // RocksDB has the tables open by now, and opens a blob file when it first needs it.
        drop(table_pins);
        for log in &cut.logs {
            fs::remove_file(Kind::Log.path(dir.path(), log.number))
                .map_err(Error::io(dir.path()))?;
        }
        let (log, last) = cut.last_row;
        let is_replayed = cut.logs.iter().any(|live| live.number == log && live.bytes > 0);
        if is_replayed && db.latest_sequence_number() < last.0 {
            return Err(Error::damaged(path, "the log", "RocksDB stops before its end"));
        }
        Ok(View { path: path.clone(), db, _pins: blob_pins, _dir: dir })
    }

    fn copy(&self, cut: &Cut<'_>, file: &OptionsFile, dir: &Path) -> Result<(), Error> {
        let write = || {
            let manifest = Kind::Manifest.name(cut.edits.number);
            copy_start(&cut.edits, &dir.join(&manifest))?;
            fs::write(dir.join("CURRENT"), format!("{manifest}\n"))?;
            cut.logs
                .iter()
                .try_for_each(|log| copy_start(log, &Kind::Log.path(dir, log.number)))?;
            // RocksDB insists on the length of each log that the manifest tracks, and skips zeros.
            cut.manifest.tracked_logs.iter().try_for_each(|(&number, &bytes)| {
                let log =
                    File::options().append(true).create(true).open(Kind::Log.path(dir, number))?;
                log.set_len(bytes.max(log.metadata()?.len()))
            })
        };
        write().map_err(Error::io(dir))?;
        // A log is renamed before it is overwritten.
        let is_gone =
            |log: &&Prefix| log.bytes > 0 && !Kind::Log.path(cut.log_dir, log.number).exists();
        match cut.logs.iter().find(is_gone).filter(|_| file.recycles_logs()) {
            Some(log) => Err(Error::damaged(
                &self.path,
                Kind::Log.name(log.number),
                "it went while it was read",
            )),
            None => Ok(()),
        }
    }
}

fn copy_start(from: &Prefix, to: &Path) -> io::Result<()> {
    let mut file = &*from.file;
    file.rewind()?;
    io::copy(&mut file.take(from.bytes), &mut File::create(to)?).map(drop)
}

/// Links to a file. With `pins`, and where the system names open files, the link outlasts the
/// file's deletion for as long as the result is kept. A hard link would change the owner's inode.
fn link(file: &Path, name: &Path, pins: bool) -> io::Result<Option<File>> {
    let pin = pins.then(|| File::open(file)).transpose()?;
    let open_name =
        pin.as_ref().map(|pin| PathBuf::from(format!("/proc/self/fd/{}", pin.as_raw_fd())));
    symlink(open_name.as_deref().filter(|name| name.exists()).unwrap_or(file), name).map(|()| pin)
}

/// Options under which RocksDB opens a column family that is never read, whatever its order.
fn unread(path: &Path, family: &Family) -> Result<Options, Error> {
    let unchecked =
        restore::with_text(path, &mut Options::default(), "force_consistency_checks=false")?;
    let mut options = unchecked.map_err(Error::engine(path))?;
    options.set_num_levels(i32::from(family.levels()).max(2));
    if let Some(name) = family.comparator.as_deref().filter(|name| *name != BYTE_ORDER) {
        options.set_comparator(name.replace('\0', "").as_str(), Box::new(<[u8]>::cmp));
    }
    Ok(options)
}

impl View {
    /// Visits the rows of a range as if no range deletion had been made. It shows all that one
    /// deleted for as long as that is only in the log, since no compaction knows of it.
    pub(super) fn scan_under_deletions(
        &self,
        space: &str,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        let mut options = ReadOptions::default();
        #[allow(deprecated, reason = "it is deprecated as a way to read faster, and still works")]
        options.set_ignore_range_deletions(true);
        self.scan_with(options, space, range, visit)
    }

    fn scan_with(
        &self,
        mut options: ReadOptions,
        space: &str,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        let Some(family) = self.family(space) else { return Ok(()) };
        options.set_total_order_seek(true);
        options.fill_cache(false);
        if let Some(end) = range.end {
            options.set_iterate_upper_bound(end);
        }
        let mut cursor = self.db.raw_iterator_cf_opt(&family, options);
        cursor.seek(range.start);
        while let Some((key, value)) = cursor.item() {
            if visit(key, value).is_break() {
                return Ok(());
            }
            cursor.next();
        }
        Ok(cursor.status().map_err(Error::engine(&self.path))?)
    }

    /// `None` if the owner has just dropped it, which leaves it no rows.
    fn family(&self, space: &str) -> Option<Arc<BoundColumnFamily<'_>>> {
        self.db.cf_handle(space)
    }
}

impl Rows for View {
    fn get(&self, space: &str, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        let Some(family) = self.family(space) else { return Ok(None) };
        Ok(self.db.get_cf(&family, key).map_err(Error::engine(&self.path))?)
    }

    fn scan(
        &self,
        space: &str,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        self.scan_with(ReadOptions::default(), space, range, visit)
    }
}
