//! Follows a database that another program writes, from its files alone.
//!
//! | part | job |
//! |---|---|
//! | [`source`] | decides when to read the log, when to pay, and which view to give |
//! | [`payment`] | reads what is owed from a view |
//! | [`tail`] | moves through the manifest and the log, and decides what is owed |
//! | [`intake`], [`families`] | hand the log's rows, and the list of column families, to the digests |
//! | [`view`] | has RocksDB open the database as of one place |
//! | [`ledger`], [`debts`] | what is remembered between runs |
//! | [`edits`], [`logs`], [`history`], [`cursor`] | read files that are still being written |

mod cursor;
mod debts;
mod edits;
mod families;
mod history;
mod intake;
mod ledger;
mod logs;
mod payment;
mod source;
mod tail;
mod view;

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use driftless::backend::{BackendError, OWN_SPACES};
use driftless::{Replica, Settings};

use self::families::Families;
use self::ledger::{Ledger, Plan};
use self::source::{RocksSource, retrying};
use self::tail::Files;
use crate::disk::names::{FOLLOWER_MARK, is_database};
use crate::error::Error;
use crate::open::OpenOptions;
use crate::options::tuning::LEDGER_SPACE;
use crate::survey::followed;

/// In the follower's directory, the folder for those of its views.
const SCRATCH: &str = "views";
const ROWS_PER_SECOND: u64 = 1_000_000;

/// How to follow a RocksDB database that another program writes, or that this one writes without
/// driftless.
///
/// The *follower* is a read-only [`Replica`] in content mode, with a collection for each column
/// family. It keeps its digests in a directory of its own. It changes no file of the database and
/// takes no lock there.
///
/// ```
/// use driftless::backend::MemoryBackend;
/// use driftless::{Replica, SyncOptions};
/// use driftless_rocksdb::FollowOptions;
/// use driftless_rocksdb::rocksdb::DB;
/// # let dir = tempfile::tempdir()?;
/// # let (database, digests) = (dir.path().join("db"), dir.path().join("digests"));
///
/// let db = DB::open_default(&database)?;
/// let follower = FollowOptions::default().follow(&database, &digests)?;
/// let _thread = follower.keep_up()?;
///
/// db.put("ada", "1815")?;
/// let standby = Replica::open(MemoryBackend::new())?;
/// follower.sync_with(&standby, &SyncOptions::default().snapshot(true))?;
/// assert_eq!(standby.collection("default")?.get("ada")?, Some(b"1815".to_vec()));
/// # Ok::<(), Box<dyn std::error::Error + Send + Sync>>(())
/// ```
///
/// The follower remembers its options, and keeps each that a later call leaves out.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct FollowOptions {
    families: Option<BTreeSet<String>>,
    settings: Option<Settings>,
    wal_dir: Option<PathBuf>,
    rows_per_second: Option<u64>,
}

impl FollowOptions {
    /// Follows only these column families. With none, as by default, it follows all of them, and
    /// those that are made later.
    pub fn column_families(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.families = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// A secret or a scope of keys for each collection, in [content
    /// mode](driftless::Mode::Content). They cannot be changed later.
    pub fn settings(mut self, settings: Settings) -> Self {
        self.settings = Some(settings);
        self
    }

    /// Says that the database's write-ahead log is in this directory, and is no other database's.
    pub fn wal_dir(mut self, directory: impl Into<PathBuf>) -> Self {
        self.wal_dir = Some(directory.into());
        self
    }

    /// The most rows to read from the database in a second, where its log does not suffice. A
    /// million by default, and zero is no limit.
    pub fn max_read_rate(mut self, rows_per_second: u64) -> Self {
        self.rows_per_second = Some(rows_per_second);
        self
    }

    /// Makes `directory` a follower of `database`, or opens the one that it is. This reads no row:
    /// [`Replica::catch_up`] does, and so does the first sync.
    ///
    /// # Errors
    ///
    /// [`Error::NotFound`] if there is no database, and [`Error::Unfollowable`] if a column family
    /// needs its owner's code. [`Error::CannotFollow`] if `directory` holds anything else, or a
    /// column family that is named does not exist. Nothing is created then. Also as
    /// [`open`](Self::open).
    pub fn follow(
        &self,
        database: impl AsRef<Path>,
        directory: impl AsRef<Path>,
    ) -> Result<Replica, BackendError> {
        let (database, dir) = (database.as_ref(), directory.as_ref());
        if Self::is_follower(database) {
            return Err(Error::Follower { path: database.into() }.into());
        } else if !is_database(database) {
            return Err(Error::NotFound { path: database.into() }.into());
        }
        let database = database.canonicalize().map_err(Error::io(database))?;
        if !Self::is_follower(dir) {
            self.check(&self.plan(&database, None)?, dir)?;
            claim(dir, &database)?;
        }
        self.open_as(dir, Some(&database))
    }

    /// Opens the follower in a directory.
    ///
    /// # Errors
    ///
    /// [`Error::CannotFollow`] if it holds none, [`Error::Locked`] if it is open elsewhere, and
    /// otherwise as [`Replica::follow`].
    pub fn open(&self, directory: impl AsRef<Path>) -> Result<Replica, BackendError> {
        match Self::is_follower(&directory) {
            true => self.open_as(directory.as_ref(), None),
            false => {
                Err(refusal(directory.as_ref(), "it holds none; follow a database first".into()))
            }
        }
    }

    /// Whether a directory holds a follower. This changes nothing and takes no lock.
    pub fn is_follower(directory: impl AsRef<Path>) -> bool {
        directory.as_ref().join(FOLLOWER_MARK).exists()
    }

    fn open_as(&self, dir: &Path, database: Option<&Path>) -> Result<Replica, BackendError> {
        let own = OpenOptions::default().open_with(dir, &[OWN_SPACES, &[LEDGER_SPACE]].concat())?;
        let ledger = Ledger::open(own.clone())?;
        let old = ledger.plan()?;
        let plan = match (database, &old) {
            (Some(database), Some(old)) if database != old.database => {
                return Err(refusal(
                    dir,
                    format!("it follows {:?}; give a new directory", old.database),
                ));
            }
            (_, Some(old)) => self.plan(&old.database, Some(old))?,
            (Some(database), None) => self.plan(database, None)?,
            (None, None) => {
                return Err(refusal(dir, "it is only half made; follow the database again".into()));
            }
        };
        if old.as_ref() != Some(&plan) {
            self.check(&plan, dir)?;
            let mut state = ledger.state()?;
            // The rows of a column family that was left out were never listed as unflushed.
            state.manifest =
                state.manifest.filter(|_| old.is_some_and(|old| old.families == plan.families));
            ledger.save(&state)?;
            ledger.save_plan(&plan)?;
        }
        // RocksDB's lock is held by now, so whatever is there was left by a crash.
        let scratch = dir.join(SCRATCH);
        let cleared = if scratch.exists() { fs::remove_dir_all(&scratch) } else { Ok(()) };
        cleared.and_then(|()| fs::create_dir(&scratch)).map_err(Error::io(dir))?;
        Ok(Replica::follow(RocksSource::new(plan, ledger, scratch), own, self.settings.as_ref())?)
    }

    fn plan(&self, database: &Path, old: Option<&Plan>) -> Result<Plan, Error> {
        let real = |dir: &PathBuf| dir.canonicalize().map_err(Error::io(dir));
        let wal_dir = self.wal_dir.as_ref().map(real).transpose()?;
        Ok(Plan {
            database: database.into(),
            families: self
                .families
                .as_ref()
                .or(old.map(|old| &old.families))
                .cloned()
                .unwrap_or_default(),
            wal_dir: wal_dir.or(old.map(|old| old.wal_dir.clone())).unwrap_or_default(),
            rows_per_second: self
                .rows_per_second
                .or(old.map(|old| old.rows_per_second))
                .unwrap_or(ROWS_PER_SECOND),
        })
    }

    /// Finds what would stop the plan, as far as the manifest and the options tell.
    fn check(&self, plan: &Plan, dir: &Path) -> Result<(), BackendError> {
        let path = &plan.database;
        let manifest = retrying(|| {
            let mut files = Files::open(plan)?;
            files.capture(path, &mut Vec::new())?;
            let (file, manifest) = (files.options, files.edits.manifest);
            for id in Families::judge(plan, &file, &manifest)?.ids() {
                followed::check_operands(path, &file, (id, &manifest.families[&id]))?;
            }
            Ok(manifest)
        })?;
        match self.families.iter().flatten().find(|name| manifest.find(name).is_none()) {
            Some(name) => Err(refusal(dir, format!("{path:?} has no column family {name:?}"))),
            None => Ok(()),
        }
    }
}

fn refusal(dir: &Path, reason: String) -> BackendError {
    Box::new(Error::CannotFollow { path: dir.into(), reason })
}

/// Marks a new or empty directory as a follower's, before anything else is put there.
fn claim(dir: &Path, database: &Path) -> Result<(), BackendError> {
    let absolute = std::path::absolute(dir).map_err(Error::io(dir))?;
    let nearest = absolute.ancestors().find_map(|folder| folder.canonicalize().ok());
    if nearest.is_some_and(|folder| folder.starts_with(database)) {
        return Err(refusal(
            dir,
            "it lies in the database's directory, which stays as it is; give another".into(),
        ));
    }
    let make = || -> io::Result<bool> {
        fs::create_dir_all(dir)?;
        // A fresh file system has a lost+found.
        let is_empty =
            fs::read_dir(dir)?.all(|file| file.is_ok_and(|file| file.file_name() == "lost+found"));
        if is_empty {
            File::create(dir.join(FOLLOWER_MARK))?;
            File::open(dir)?.sync_all()?;
        }
        Ok(is_empty)
    };
    match make().map_err(Error::io(dir))? {
        true => Ok(()),
        false => Err(refusal(dir, "it holds other files; give a new or empty directory".into())),
    }
}
