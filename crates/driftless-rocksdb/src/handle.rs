//! One interface to the three types of database, which the `rocksdb` crate keeps apart.

use std::path::Path;
use std::sync::Arc;

use driftless::backend::Op;
use rocksdb::{
    BoundColumnFamily, DBAccess, DBRawIteratorWithThreadMode, DBWithThreadMode, Error,
    MultiThreaded, OptimisticTransactionDB, Options, ReadOptions, TransactionDB,
    WriteBatchWithTransaction, WriteOptions,
};

use crate::RocksSpace;

/// A plain RocksDB database that can create column families through a shared handle.
pub type Db = DBWithThreadMode<MultiThreaded>;

/// A type of database that [`RocksBackend`](crate::RocksBackend) can wrap: [`Db`], or a
/// [`TransactionDB`] or an [`OptimisticTransactionDB`] in the [`MultiThreaded`] mode.
pub trait Database: sealed::Handle {}

impl<D: sealed::Handle> Database for D {}

pub(crate) type Family<'a> = Arc<BoundColumnFamily<'a>>;
type Values = Result<Vec<Option<Vec<u8>>>, Error>;

pub(crate) mod sealed {
    use super::*;

    /// A column family of `None` is the default one, for which a database opened without a
    /// list of column families has no handle.
    pub trait Handle: DBAccess + Send + Sync + Sized + 'static {
        fn directory(&self) -> &Path;
        fn family(&self, name: &str) -> Option<Family<'_>>;
        fn create_family(&self, name: &str, options: &Options) -> Result<(), Error>;
        fn drop_family(&self, name: &str) -> Result<(), Error>;
        fn sync_log(&self) -> Result<(), Error>;
        fn apply(&self, ops: &[Op<'_, RocksSpace>], options: &WriteOptions) -> Result<(), Error>;
        fn cursor(
            &self,
            family: Option<&Family<'_>>,
            options: ReadOptions,
        ) -> DBRawIteratorWithThreadMode<'_, Self>;

        fn get_sorted(&self, family: &Family<'_>, keys: &[&[u8]], options: &ReadOptions) -> Values {
            self.multi_get_cf_opt(keys.iter().map(|key| (family, key)), options)
                .into_iter()
                .collect()
        }

        /// `None` if this type of database has no range deletions.
        fn delete_range(
            &self,
            _: &Family<'_>,
            _start: &[u8],
            _end: &[u8],
        ) -> Option<Result<(), Error>> {
            None
        }
    }
}

fn batch<const TRANSACTION: bool>(
    ops: &[Op<'_, RocksSpace>],
) -> WriteBatchWithTransaction<TRANSACTION> {
    // Enough for the batch's header, and for a row's tag, column family and lengths.
    const FRAMING: usize = 16;
    let bytes = ops.iter().map(|op| match op {
        Op::Put { key, value, .. } => FRAMING + key.len() + value.len(),
        Op::Delete { key, .. } => FRAMING + key.len(),
    });
    let mut batch = WriteBatchWithTransaction::with_capacity_bytes(FRAMING + bytes.sum::<usize>());
    for op in ops {
        match *op {
            Op::Put { space, key, value } => match space.family() {
                Some(family) => batch.put_cf(family, key, value),
                None => batch.put(key, value),
            },
            Op::Delete { space, key } => match space.family() {
                Some(family) => batch.delete_cf(family, key),
                None => batch.delete(key),
            },
        }
    }
    batch
}

/// The methods that every type has under the same names.
macro_rules! common_methods {
    () => {
        fn directory(&self) -> &Path {
            self.path()
        }

        fn family(&self, name: &str) -> Option<Family<'_>> {
            self.cf_handle(name)
        }

        fn create_family(&self, name: &str, options: &Options) -> Result<(), Error> {
            self.create_cf(name, options)
        }

        fn drop_family(&self, name: &str) -> Result<(), Error> {
            self.drop_cf(name)
        }

        fn sync_log(&self) -> Result<(), Error> {
            self.flush_wal(true)
        }

        fn apply(&self, ops: &[Op<'_, RocksSpace>], options: &WriteOptions) -> Result<(), Error> {
            self.write_opt(batch(ops), options)
        }

        fn cursor(
            &self,
            family: Option<&Family<'_>>,
            options: ReadOptions,
        ) -> DBRawIteratorWithThreadMode<'_, Self> {
            match family {
                Some(family) => self.raw_iterator_cf_opt(family, options),
                None => self.raw_iterator_opt(options),
            }
        }
    };
}

/// The methods that a `TransactionDB` lacks.
macro_rules! bulk_methods {
    () => {
        fn get_sorted(&self, family: &Family<'_>, keys: &[&[u8]], options: &ReadOptions) -> Values {
            self.batched_multi_get_cf_opt(family, keys, true, options)
                .into_iter()
                .map(|value| Ok(value?.map(|value| value.to_vec())))
                .collect()
        }

        fn delete_range(
            &self,
            family: &Family<'_>,
            start: &[u8],
            end: &[u8],
        ) -> Option<Result<(), Error>> {
            Some(self.delete_range_cf(family, start, end))
        }
    };
}

impl sealed::Handle for Db {
    common_methods!();
    bulk_methods!();
}

impl sealed::Handle for OptimisticTransactionDB<MultiThreaded> {
    common_methods!();
    bulk_methods!();
}

impl sealed::Handle for TransactionDB<MultiThreaded> {
    common_methods!();
}
