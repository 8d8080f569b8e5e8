//! Every kind of handle passes the conformance suite, with its log torn by crashes.

use std::path::Path;
use std::sync::Arc;

use driftless::backend::conformance::{self, OnDisk};
use driftless::backend::{Backend, BackendError};
use driftless_rocksdb::rocksdb::{
    Cache, MultiThreaded, OptimisticTransactionDB, TransactionDB, TransactionDBOptions,
};
use driftless_rocksdb::{Db, RocksBackend, column_families};

use super::creating;

pub(crate) fn conforms<B: Backend>(open: impl FnMut(&Path) -> Result<B, BackendError>) {
    let dir = tempfile::tempdir().unwrap();
    let is_log = |file: &Path| file.extension().is_some_and(|extension| extension == "log");
    conformance::check(&mut OnDisk::new(dir.path(), open).tearing(is_log)).unwrap();
}

/// A row cache rules out range deletions, and a buffered log is lost unless flush writes it.
#[test]
fn a_plain_database_with_a_row_cache_and_a_buffered_log() {
    let mut options = creating();
    options.set_row_cache(&Cache::new_lru_cache(1 << 20));
    options.set_manual_wal_flush(true);
    conforms(|path| {
        let db = Db::open_cf_descriptors(&options, path, column_families(path, [])?)?;
        Ok(RocksBackend::from_db(Arc::new(db)))
    });
}

#[test]
fn a_transaction_database() {
    conforms(|path| {
        let (locking, families) = (TransactionDBOptions::default(), column_families(path, [])?);
        let db = TransactionDB::<MultiThreaded>::open_cf_descriptors(
            &creating(),
            &locking,
            path,
            families,
        )?;
        Ok(RocksBackend::from_db(Arc::new(db)))
    });
}

#[test]
fn an_optimistic_transaction_database() {
    conforms(|path| {
        let families = column_families(path, [])?;
        let db = OptimisticTransactionDB::<MultiThreaded>::open_cf_descriptors(
            &creating(),
            path,
            families,
        )?;
        Ok(RocksBackend::from_db(Arc::new(db)))
    });
}
