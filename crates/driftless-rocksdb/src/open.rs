//! Recognising and opening a database's directory, with the options that it already has.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use driftless::backend::{DEFAULT_SPACE, OWN_SPACES};
use rocksdb::{ColumnFamilyDescriptor, Env, Options};

use crate::backend::Origin;
use crate::options_file::{Access, OptionsFile};
use crate::tuning::Tuning;
use crate::{Database, Db, Error, RocksBackend, owner_options};

/// Each run of a command opens the database, and each open starts a new info log.
const KEPT_INFO_LOGS: usize = 4;

impl RocksBackend {
    /// Opens the database in a directory, creating both if need be.
    ///
    /// An existing database keeps its options and all of its column families. One that needs
    /// its owner's code is refused untouched, with [`Error::NeedsOwner`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let is_sled = path.join("conf").is_file() && path.join("db").is_file();
        if !Self::detect(path) && (path.is_file() || is_sled) {
            return Err(Error::Occupied { path: path.into() });
        }
        let Plan { mut options, families, tuning, file } = Plan::new(path, Access::Write)?;
        if file.as_ref().is_none_or(|file| file.db_option("max_total_wal_size") == Some("0")) {
            options.set_max_total_wal_size(tuning.max_log_bytes());
        }
        let (key, value) = owner_options::SIGNATURE;
        let options = options
            .get_options_from_string(format!("{key}={value}"))
            .map_err(Error::engine(path))?;

        let foreign = file.as_ref().is_some_and(|file| owner_options::is_foreign(path, file));
        let open =
            || Db::open_cf_descriptors(&options, path, families).map_err(Error::engine(path));
        let db = Arc::new(if foreign { owner_options::keeping(path, open) } else { open() }?);
        Ok(Self::new(Arc::clone(&db), Origin::Adapter { db, foreign }, tuning, file.as_ref()))
    }

    /// Opens a database that exists, as [`open`](Self::open) does. Given any other path, it
    /// creates nothing.
    pub fn open_existing(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open(existing(path.as_ref())?)
    }

    /// Opens a database for reading, as a secondary instance.
    ///
    /// This changes no file and takes no lock, so it works beside a live writer. It shows all
    /// that was in the writer's log when it was called, and does not follow later writes.
    pub fn open_secondary(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = existing(path.as_ref())?;
        retrying(|| {
            let Plan { mut options, families, tuning, file } = Plan::new(path, Access::Read)?;
            let scratch = tempfile::tempdir().map_err(Error::io(&std::env::temp_dir()))?;
            options.set_db_log_dir(scratch.path());
            // An open table stays readable when the writer deletes it.
            options.set_max_open_files(-1);
            let db = Db::open_cf_descriptors_as_secondary(&options, path, scratch.path(), families)
                .map_err(Error::engine(path))?;
            // The writer may have moved a log into a table after the tables were listed.
            db.try_catch_up_with_primary().map_err(Error::engine(path))?;
            Ok(Self::new(
                Arc::new(db),
                Origin::Secondary { _scratch: scratch },
                tuning,
                file.as_ref(),
            ))
        })
    }

    /// Whether a directory holds a RocksDB database. This changes nothing and takes no lock.
    pub fn detect(path: impl AsRef<Path>) -> bool {
        let mut start = [0; 9];
        let read = File::open(path.as_ref().join("CURRENT"))
            .and_then(|mut file| file.read_exact(&mut start));
        read.is_ok() && start == *b"MANIFEST-"
    }
}

/// Completes a host's list of column families, for its own call of `open_cf_descriptors`.
///
/// RocksDB opens a database only when given every column family. This adds to `known` the
/// others that exist at `path`: driftless's own, with the options that suit them, and any
/// collection that a sync has created.
///
/// Put `default` among the `known` if it has options of yours: unlike `open`,
/// `open_cf_descriptors` does not give it those of the database.
pub fn column_families(
    path: impl AsRef<Path>,
    known: impl IntoIterator<Item = ColumnFamilyDescriptor>,
) -> Result<Vec<ColumnFamilyDescriptor>, Error> {
    let path = path.as_ref();
    let mut families: Vec<_> = known.into_iter().collect();
    if !RocksBackend::detect(path) {
        return Ok(families);
    }
    let file = OptionsFile::latest(path)?;
    let tuning = Tuning::new(file.as_ref());
    for name in list_families(path)? {
        if families.iter().all(|family| family.name() != name) {
            file.iter().try_for_each(|file| file.check_safe(path, &name, Access::Write))?;
            let options = tuning.options_for(&name).map_err(Error::engine(path))?;
            families.push(ColumnFamilyDescriptor::new(name, options));
        }
    }
    Ok(families)
}

/// Creates driftless's own column families, where they are missing, for a handle that cannot do
/// that once it is shared.
///
/// Such a host also creates the column family of each collection itself. Dropping a collection,
/// or detaching, through its handle empties column families and cannot remove them.
///
/// ```
/// use std::sync::Arc;
///
/// use driftless::Replica;
/// use driftless_rocksdb::rocksdb::{ColumnFamilyDescriptor, DB, Options};
/// use driftless_rocksdb::{RocksBackend, column_families, create_own_column_families};
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path();
///
/// let mut options = Options::default();
/// options.create_if_missing(true);
/// let known = [ColumnFamilyDescriptor::new("default", options.clone())];
/// let mut db = DB::open_cf_descriptors(&options, path, column_families(path, known)?)?;
/// create_own_column_families(&mut db)?;
///
/// let db = Arc::new(db);
/// let replica = Replica::open(RocksBackend::from_db(Arc::clone(&db)))?;
/// replica.collection("default")?.put("ada", "1815")?;
/// assert_eq!(db.get("ada")?, Some(b"1815".to_vec()));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn create_own_column_families(db: &mut impl Database) -> Result<(), Error> {
    let path = db.directory().to_owned();
    let tuning = Tuning::new(OptionsFile::latest(&path)?.as_ref());
    for name in OWN_SPACES {
        if db.family(name).is_none() {
            let options = tuning.options_for(name).map_err(Error::engine(&path))?;
            db.create_family_alone(name, &options).map_err(Error::engine(&path))?;
        }
    }
    Ok(())
}

/// How to open a database as it was last opened.
struct Plan {
    options: Options,
    families: Vec<ColumnFamilyDescriptor>,
    tuning: Tuning,
    file: Option<OptionsFile>,
}

impl Plan {
    fn new(path: &Path, access: Access) -> Result<Self, Error> {
        let exists = RocksBackend::detect(path);
        let file = if exists { OptionsFile::latest(path)? } else { None };
        let names = if exists { list_families(path)? } else { vec![DEFAULT_SPACE.into()] };
        let tuning = Tuning::new(file.as_ref());
        let (mut options, stored) = match &file {
            Some(file) => {
                names.iter().try_for_each(|name| file.check_safe(path, name, access))?;
                stored_options(path, file, &tuning)?
            }
            // A creation that was cut short has no options yet, but no rows either.
            None if exists && has_file(path, &["sst", "ldb", "log"], 1) => {
                return Err(Error::NoOptions { path: path.into() });
            }
            None => {
                let mut options = Options::default();
                options.set_keep_log_file_num(KEPT_INFO_LOGS);
                (options, Vec::new())
            }
        };
        options.create_if_missing(!exists);
        options.set_error_if_exists(false);

        let mut stored: HashMap<_, _> =
            stored.into_iter().map(|family| (family.name().to_owned(), family)).collect();
        let describe = |name: String| match stored.remove(&name) {
            Some(family) if !OWN_SPACES.contains(&name.as_str()) => Ok(family),
            _ => {
                tuning.options_for(&name).map(|options| ColumnFamilyDescriptor::new(name, options))
            }
        };
        let families = names.into_iter().map(describe).collect::<Result<_, _>>();
        Ok(Self { options, families: families.map_err(Error::engine(path))?, tuning, file })
    }
}

fn stored_options(
    path: &Path,
    file: &OptionsFile,
    tuning: &Tuning,
) -> Result<(Options, Vec<ColumnFamilyDescriptor>), Error> {
    let (mut options, families) = Env::new()
        .and_then(|env| Options::load_latest(path, env, true, tuning.cache.clone()))
        .map_err(Error::engine(path))?;
    // In a copied directory this setting still names the original, whose log is not ours to take.
    if file.db_option("wal_dir").is_some_and(|dir| !dir.is_empty()) && has_file(path, &["log"], 0) {
        options.set_wal_dir(path);
    }
    Ok((options, families))
}

fn has_file(directory: &Path, extensions: &[&str], min_bytes: u64) -> bool {
    fs::read_dir(directory).into_iter().flatten().flatten().any(|entry| {
        let path = entry.path();
        let numbered = path.file_stem().and_then(|stem| stem.to_str()?.parse::<u64>().ok());
        numbered.is_some()
            && extensions.iter().any(|extension| path.extension() == Some(extension.as_ref()))
            && entry.metadata().is_ok_and(|metadata| metadata.len() >= min_bytes)
    })
}

fn existing(path: &Path) -> Result<&Path, Error> {
    if RocksBackend::detect(path) { Ok(path) } else { Err(Error::NotFound { path: path.into() }) }
}

pub(crate) fn list_families(path: &Path) -> Result<Vec<String>, Error> {
    Db::list_cf(&Options::default(), path).map_err(Error::engine(path))
}

/// Reads files that a live writer may be replacing at that moment.
pub(crate) fn retrying<T>(mut read: impl FnMut() -> Result<T, Error>) -> Result<T, Error> {
    const RETRIES: u32 = 8;
    for attempt in 0..RETRIES {
        match read() {
            Err(Error::Io { .. } | Error::Engine { .. }) => {
                thread::sleep(Duration::from_millis(1 << attempt))
            }
            outcome => return outcome,
        }
    }
    read()
}
