//! The state machine: commands become a RocksDB batch, which driftless commits.

use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use driftless::{LogIndex, Mode, Settings};
use driftless_openraft::Application;
use driftless_rocksdb::rocksdb::{Options, WriteBatch};
use driftless_rocksdb::{Db, Tracker, column_families};
use openraft::alias::LogIdOf;
use serde::{Deserialize, Serialize};

use crate::{Kv, Result};

/// The one command: some keys, each with its new value, or with none to delete it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Changes(pub Vec<(String, Option<String>)>);

impl fmt::Display for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} changes", self.0.len())
    }
}

/// The database of one node.
#[derive(Debug)]
pub struct Store {
    /// Commits its batches.
    pub tracker: Tracker,
    /// Stands for a bug: the next put of this key stores a wrong value.
    pub misapply: Option<String>,
}

impl Store {
    /// Opens or creates it.
    ///
    /// # Errors
    ///
    /// If RocksDB fails.
    pub fn open(path: &Path) -> Result<Self> {
        let mut options = Options::default();
        options.create_if_missing(true);
        let db = Db::open_cf_descriptors(&options, path, column_families(path, [])?)?;
        let tracker = Tracker::open(Arc::new(db))?;
        // The log orders the writes, so records need no versions.
        tracker.replica().create_collection("default", &Settings::new(Mode::Content))?;
        Ok(Self { tracker, misapply: None })
    }
}

impl Application<Kv> for Store {
    fn apply(
        &mut self,
        commands: Vec<(LogIdOf<Kv>, Changes)>,
        at: LogIndex,
    ) -> io::Result<Vec<()>> {
        let mut batch = WriteBatch::default();
        for (key, value) in commands.iter().flat_map(|(_, changes)| &changes.0) {
            match value {
                Some(_) if self.misapply.take_if(|bad| bad == key).is_some() => batch.put(key, "?"),
                Some(value) => batch.put(key, value),
                None => batch.delete(key),
            }
        }
        self.tracker.at(at).write(batch).map_err(io::Error::other)?;
        Ok(vec![(); commands.len()])
    }
}
