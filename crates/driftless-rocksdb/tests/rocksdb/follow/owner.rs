//! A program that owns a database, and does to it all that RocksDB allows.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use driftless::Replica;
use driftless_rocksdb::rocksdb::checkpoint::Checkpoint;
use driftless_rocksdb::rocksdb::{
    BoundColumnFamily, ColumnFamilyDescriptor, Options, SstFileWriter, WriteOptions,
};
use driftless_rocksdb::{Db, FollowOptions};
use tempfile::TempDir;

use crate::creating;

/// So that a flush never comes by itself, and closing is like a kill.
const USUAL: &str = "avoid_flush_during_shutdown=true;disable_auto_compactions=true;\
    merge_operator=PutOperator;max_file_opening_threads=1";

pub(super) struct Owner {
    pub db: Option<Db>,
    pub options: Options,
    pub root: TempDir,
}

impl Owner {
    /// `more` are options, in RocksDB's text.
    pub(super) fn new(more: &str) -> Self {
        Self::with(creating().get_options_from_string(format!("{USUAL};{more}")).unwrap())
    }

    pub(super) fn with(options: Options) -> Self {
        let mut owner = Self { db: None, options, root: tempfile::tempdir().unwrap() };
        owner.start();
        owner
    }

    pub(super) fn path(&self) -> PathBuf {
        self.root.path().join("db")
    }

    pub(super) fn follower_path(&self) -> PathBuf {
        self.root.path().join("follower")
    }

    pub(super) fn follow(&self) -> Replica {
        FollowOptions::default().follow(self.path(), self.follower_path()).unwrap()
    }

    pub(super) fn db(&self) -> &Db {
        self.db.as_ref().unwrap()
    }

    pub(super) fn families(&self) -> Vec<String> {
        Db::list_cf(&self.options, self.path()).unwrap_or(vec!["default".into()])
    }

    pub(super) fn family(&self, name: &str) -> Arc<BoundColumnFamily<'_>> {
        self.db().cf_handle(name).unwrap()
    }

    pub(super) fn start(&mut self) {
        self.db = None;
        let describe = |name| ColumnFamilyDescriptor::new(name, self.options.clone());
        let families = self.families().into_iter().map(describe);
        self.db = Some(Db::open_cf_descriptors(&self.options, self.path(), families).unwrap());
    }

    /// Puts the keys of these numbers in the default column family.
    pub(super) fn put(&self, numbers: impl IntoIterator<Item = u32>, value: &str) {
        numbers.into_iter().for_each(|number| self.db().put(key(number), value).unwrap());
    }

    pub(super) fn compact(&self, name: &str) {
        self.db().compact_range_cf(&self.family(name), None::<&[u8]>, None::<&[u8]>);
    }

    /// Ingests a table of these ascending rows, of which one without a value is a deletion.
    pub(super) fn ingest(
        &self,
        name: &str,
        rows: impl IntoIterator<Item = (Vec<u8>, Option<Vec<u8>>)>,
    ) {
        let (file, mut writer) =
            (self.root.path().join("new.sst"), SstFileWriter::create(&self.options));
        writer.open(&file).unwrap();
        for (key, value) in rows {
            match value {
                Some(value) => writer.put(key, value).unwrap(),
                None => writer.delete(key).unwrap(),
            }
        }
        writer.finish().unwrap();
        self.db().ingest_external_file_cf(&self.family(name), vec![file]).unwrap();
    }

    pub(super) fn newest_log(&self) -> PathBuf {
        let files = fs::read_dir(self.path()).unwrap().map(|file| file.unwrap().path());
        files.filter(|file| file.extension().is_some_and(|end| end == "log")).max().unwrap()
    }

    /// Stops, loses the end of the log, and starts again.
    pub(super) fn lose_power(&mut self, kept: impl FnOnce(u64) -> u64) {
        self.db = None;
        let mut log = fs::read(self.newest_log()).unwrap();
        log.truncate(kept(log.len() as u64) as usize);
        // RocksDB may never again open a database whose log was torn in its very first record.
        let has_record = |&[.., low, high, kind]: &[u8; 7]| {
            kind == 1 && log.len() >= 7 + usize::from(u16::from_le_bytes([low, high]))
        };
        let kept = if log.first_chunk().is_some_and(has_record) { &log[..] } else { &[] };
        fs::write(self.newest_log(), kept).unwrap();
        self.start();
    }

    pub(super) fn back_up(&self) {
        let backup = self.root.path().join("backup");
        fs::remove_dir_all(&backup).ok();
        Checkpoint::new(self.db()).unwrap().create_checkpoint(backup).unwrap();
    }

    /// Does nothing if there is no backup.
    pub(super) fn restore(&mut self) {
        let backup = self.root.path().join("backup");
        if backup.exists() {
            self.db = None;
            fs::remove_dir_all(self.path()).unwrap();
            copy(&backup, &self.path());
            self.start();
        }
    }
}

pub(super) fn key(number: u32) -> Vec<u8> {
    format!("key{number:06}").into()
}

pub(super) fn unlogged() -> WriteOptions {
    let mut options = WriteOptions::default();
    options.disable_wal(true);
    options
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for file in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), to.join(file.file_name())).unwrap();
    }
}
