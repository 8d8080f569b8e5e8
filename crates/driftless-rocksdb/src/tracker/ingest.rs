//! Ingesting table files, which carry no journal row.

use std::io;
use std::path::Path;

use driftless::limits::MAX_KEY_BYTES;
use driftless::{Collection, Touched};
use rocksdb::{ErrorKind, IngestExternalFileOptions};

use super::error::declined;
use super::{Tracker, WriteError};
use crate::disk::batch::unfollowable;
use crate::disk::table::Table;
use crate::error::Error;
use crate::handle::{Database, Target};

impl<D: Database> Tracker<D> {
    /// Ingests table files into a column family, as `ingest_external_file_cf_opts` does.
    ///
    /// Other writes to collections wait until each of the files' keys has been read again. If the
    /// process dies in between, the next opening reads the column family's collections whole.
    /// A [log index](Self::at) is stored after the files, by a write of its own.
    ///
    /// # Errors
    ///
    /// [`NotUnderstood`](WriteError::NotUnderstood) if a file cannot be read, or holds what a
    /// collection cannot, and [`Engine`](WriteError::Engine) if RocksDB refuses the files. Neither
    /// changes anything. A `TransactionDB` cannot ingest.
    pub fn ingest(
        &self,
        column_family: &str,
        options: &IngestExternalFileOptions,
        paths: Vec<impl AsRef<Path>>,
    ) -> Result<(), WriteError> {
        let (backend, replica) = (&self.open.backend, self.replica());
        let space = backend.existing_space(column_family).map_err(driftless::Error::Backend)?;
        let mut collections = replica.collections()?;
        collections.retain(|collection| collection.space() == column_family);
        let paths: Vec<&Path> = paths.iter().map(AsRef::as_ref).collect();
        let (mut tables, mut ranges) = (Vec::new(), Vec::new());
        for path in &paths {
            let named = |cause: io::Error| {
                WriteError::NotUnderstood(io::Error::new(
                    cause.kind(),
                    format!("{path:?}: {cause}"),
                ))
            };
            check(path, &collections).map_err(named)?;
            // Opened now, since RocksDB may move the file.
            let mut table = Table::open(path).map_err(named)?;
            ranges.extend(table.deleted_ranges().map_err(named)?);
            tables.push(table);
        }
        let ingest = || match backend.db().ingest(space.family(), options, paths) {
            Some(Ok(())) => Ok(()),
            // RocksDB takes all of the files or none. Only a failing disk leaves it unknown which.
            Some(Err(cause)) if cause.kind() == ErrorKind::IOError => Err(cause.into()),
            Some(Err(cause)) => Err(declined(cause)),
            None => {
                let feature = "transactions with locks, beside which no file is ingested".into();
                let cause = Error::Unsupported { path: backend.path().into(), feature };
                Err(driftless::backend::Declined(cause.into()).into())
            }
        };
        let name_keys = |touched: &mut Touched<'_>| {
            let mut named = Ok(());
            for table in tables {
                table.each_row(|row| {
                    if named.is_ok() {
                        named = touched.key(row.key);
                    }
                })?;
            }
            Ok(named?)
        };
        let ranges: Vec<_> = ranges.iter().map(|(start, end)| (&start[..], &end[..])).collect();
        replica.change_in_bulk(column_family, &ranges, ingest, name_keys)?;
        if self.log_index.is_some() { self.write(D::Batch::default()) } else { Ok(()) }
    }
}

/// Reads a file through, so that nothing in it can stop the reading that follows the ingestion.
fn check(path: &Path, collections: &[Collection]) -> io::Result<()> {
    let mut fault = None;
    Table::open(path)?.each_row(|row| {
        if fault.is_none() && collections.iter().any(|one| one.settings().scope().contains(row.key))
        {
            let is_long = row.key.len() > MAX_KEY_BYTES;
            let too_long = || io::Error::other(format!("a key is over {MAX_KEY_BYTES} bytes"));
            fault = unfollowable(&row).or_else(|| is_long.then(too_long));
        }
    })?;
    fault.map_or(Ok(()), Err)
}
