//! Helps a host that opens its database itself to open driftless's column families too.

use std::path::Path;

use driftless::backend::OWN_SPACES;
use rocksdb::ColumnFamilyDescriptor;

use crate::disk::names::is_database;
use crate::error::Error;
use crate::handle::Database;
use crate::options::judge;
use crate::options::table::Access;
use crate::options::tuning::Tuning;
use crate::survey;

/// Completes a host's list of column families, for its own call of `open_cf_descriptors`.
///
/// RocksDB opens a database only when given every column family. This adds to `known` the
/// others that exist at `path`: driftless's own, with the options that suit them, and any
/// collection that a sync has created.
///
/// Put `default` among the `known` if it has options of yours: unlike `open`,
/// `open_cf_descriptors` does not give it those of the database.
///
/// # Errors
///
/// If the database's files cannot be read, or a column family that is not among the `known` needs
/// options that only its owner has.
pub fn column_families(
    path: impl AsRef<Path>,
    known: impl IntoIterator<Item = ColumnFamilyDescriptor>,
) -> Result<Vec<ColumnFamilyDescriptor>, Error> {
    let path = path.as_ref();
    let mut families: Vec<_> = known.into_iter().collect();
    if !is_database(path) {
        return Ok(families);
    }
    let file = survey::origin(path)?.map(|origin| origin.file);
    let tuning = Tuning::new(file.as_ref());
    for found in survey::manifest(path)?.families.into_values() {
        let (levels, name) = (found.levels(), found.name);
        if families.iter().all(|family| family.name() != name) {
            if let Some(file) = file.as_ref().filter(|_| !OWN_SPACES.contains(&name.as_str())) {
                judge::check_family(path, file, &name, Access::Write)?;
            }
            let options = tuning.options_with(&name, levels).map_err(Error::engine(path))?;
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
/// # Errors
///
/// If the database's OPTIONS file cannot be read, or RocksDB fails to create a column family.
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
    let tuning = Tuning::new(survey::origin(&path)?.map(|origin| origin.file).as_ref());
    for name in OWN_SPACES {
        if db.family(name).is_none() {
            let options = tuning.options_for(name).map_err(Error::engine(&path))?;
            db.create_family_alone(name, &options).map_err(Error::engine(&path))?;
        }
    }
    Ok(())
}
