//! One interface to the six types of database, which the `rocksdb` crate keeps apart: three
//! kinds, each in two thread modes.

use std::path::Path;
use std::sync::Arc;

use driftless::backend::Op;
use rocksdb::{
    BoundColumnFamily, ColumnFamily, DBAccess, DBRawIteratorWithThreadMode, DBWithThreadMode,
    Error, FlushOptions, IngestExternalFileOptions, LiveFile, MultiThreaded,
    OptimisticTransactionDB, Options, ReadOptions, SingleThreaded, TransactionDB,
    WriteBatchWithTransaction, WriteOptions,
};

use crate::compat::{Argument, IfPresent};
#[allow(unused_imports, reason = "only older versions of the crate need them")]
use crate::compat::{OlderBatch, OlderDatabase};

/// A plain RocksDB database that can create column families through a shared handle.
pub type Db = DBWithThreadMode<MultiThreaded>;

/// A type of database that [`RocksBackend`](crate::RocksBackend) can wrap: a plain one, a
/// [`TransactionDB`] or an [`OptimisticTransactionDB`].
///
/// In the [`MultiThreaded`] mode, driftless creates and drops column families as it needs. In
/// the [`SingleThreaded`] mode, which is that of [`rocksdb::DB`], a shared handle can do
/// neither: see [`create_own_column_families`](crate::create_own_column_families).
pub trait Database: sealed::Handle {}

impl<D: sealed::Handle> Database for D {}

pub(crate) use sealed::{Batch, Family, Target};

type Values = Result<Vec<Option<Vec<u8>>>, Error>;

/// Evaluates an expression with the `rocksdb` crate's own handle in a [`Family`].
macro_rules! with_family {
    ($family:expr, |$handle:ident| $body:expr) => {
        match $family {
            Family::Shared($handle) => $body,
            Family::Borrowed($handle) => $body,
        }
    };
}

pub(crate) use with_family;

mod sealed {
    use super::*;

    /// A column family, as each thread mode lends it.
    #[expect(missing_debug_implementations, reason = "no caller can name it")]
    pub enum Family<'a> {
        Shared(Arc<BoundColumnFamily<'a>>),
        Borrowed(&'a ColumnFamily),
    }

    /// What a write goes to.
    pub trait Target {
        /// `None` stands for the default column family.
        fn family(&self) -> Option<&Family<'_>>;
    }

    /// The kind of batch that a type of database takes.
    pub trait Batch: Default {
        fn of(ops: &[Op<'_, impl Target>]) -> Self;
        fn bytes(&self) -> &[u8];
        fn add(&mut self, family: Option<&Family<'_>>, key: &[u8], value: &[u8]);
    }

    /// What depends on the thread mode.
    pub trait Families {
        fn family(&self, name: &str) -> Option<Family<'_>>;
        fn create_family_alone(&mut self, name: &str, options: &Options) -> Result<(), Error>;

        /// Flushes those of these column families that are open. `None` if this version of the
        /// crate cannot.
        fn flush_together(&self, names: &[String]) -> Option<Result<(), Error>>;

        /// `None` if a shared handle cannot create or drop column families.
        fn alterable(&self) -> Option<&dyn Alter> {
            None
        }
    }

    pub trait Alter {
        fn create_family(&self, name: &str, options: &Options) -> Result<(), Error>;
        fn drop_family(&self, name: &str) -> Result<(), Error>;
    }

    /// A column family of `None` is the default one, for which a database opened without a
    /// list of column families has no handle.
    pub trait Handle: Families + DBAccess + Send + Sync + Sized + 'static {
        /// `WriteBatch`, or `WriteBatchWithTransaction<true>` for a database with transactions.
        type Batch: Batch;

        fn directory(&self) -> &Path;
        fn sync_log(&self) -> Result<(), Error>;
        fn commit(&self, batch: Self::Batch, options: &WriteOptions) -> Result<(), Error>;
        fn cursor(
            &self,
            family: Option<&Family<'_>>,
            options: ReadOptions,
        ) -> DBRawIteratorWithThreadMode<'_, Self>;

        #[inline]
        fn get_one(
            &self,
            family: Option<&Family<'_>>,
            key: &[u8],
            options: &ReadOptions,
        ) -> Result<Option<Vec<u8>>, Error> {
            match family {
                Some(family) => {
                    with_family!(family, |family| self.get_cf_opt(family, key, options))
                }
                None => self.get_opt(key, options),
            }
        }

        fn get_sorted(&self, family: &Family<'_>, keys: &[&[u8]], options: &ReadOptions) -> Values {
            with_family!(family, |family| {
                self.multi_get_cf_opt(keys.iter().map(|key| (family, key)), options)
            })
            .into_iter()
            .collect()
        }

        /// The table files of every column family. None if this type of database does not list them.
        fn tables(&self) -> Vec<LiveFile> {
            Vec::new()
        }

        /// A type of database that has no range deletions cannot be asked to compact either.
        fn compact(&self, _: &Family<'_>, _start: &[u8], _end: &[u8]) {}

        /// `None` if this type of database has no range deletions.
        fn delete_range(
            &self,
            _: &Family<'_>,
            _start: &[u8],
            _end: &[u8],
            _: &WriteOptions,
        ) -> Option<Result<(), Error>> {
            None
        }

        /// `None` if this type of database cannot ingest.
        fn ingest(
            &self,
            _: Option<&Family<'_>>,
            _: &IngestExternalFileOptions,
            _paths: Vec<&Path>,
        ) -> Option<Result<(), Error>> {
            None
        }
    }
}

impl<const TRANSACTION: bool> Batch for WriteBatchWithTransaction<TRANSACTION> {
    fn of(ops: &[Op<'_, impl Target>]) -> Self {
        // Enough for the batch's header, and for a row's tag, column family and lengths.
        const FRAMING: usize = 16;
        let bytes = ops.iter().map(|op| match op {
            Op::Put { key, value, .. } => FRAMING + key.len() + value.len(),
            Op::Delete { key, .. } => FRAMING + key.len(),
        });
        let mut batch = Self::with_capacity_bytes(FRAMING + bytes.sum::<usize>());
        for op in ops {
            match *op {
                Op::Put { space, key, value } => batch.add(space.family(), key, value),
                Op::Delete { space, key } => match space.family() {
                    Some(family) => with_family!(family, |family| batch.delete_cf(family, key)),
                    None => batch.delete(key),
                },
            }
        }
        batch
    }

    fn bytes(&self) -> &[u8] {
        self.data()
    }

    #[inline]
    fn add(&mut self, family: Option<&Family<'_>>, key: &[u8], value: &[u8]) {
        match family {
            Some(family) => with_family!(family, |family| self.put_cf(family, key, value)),
            None => self.put(key, value),
        }
    }
}

/// The methods that every type has under the same names.
macro_rules! common_methods {
    () => {
        fn directory(&self) -> &Path {
            self.path()
        }

        fn sync_log(&self) -> Result<(), Error> {
            self.flush_wal(true).if_present().unwrap_or_else(|| {
                // A write that is synced takes all before it along.
                let mut options = WriteOptions::default();
                options.set_sync(true);
                self.commit(Self::Batch::default(), &options)
            })
        }

        fn commit(&self, batch: Self::Batch, options: &WriteOptions) -> Result<(), Error> {
            self.write_opt(Argument::<Self::Batch>::of(&mut Some(batch)), options)
        }

        fn cursor(
            &self,
            family: Option<&Family<'_>>,
            options: ReadOptions,
        ) -> DBRawIteratorWithThreadMode<'_, Self> {
            match family {
                Some(family) => {
                    with_family!(family, |family| self.raw_iterator_cf_opt(family, options))
                }
                None => self.raw_iterator_opt(options),
            }
        }
    };
}

/// The methods that a `TransactionDB` lacks.
macro_rules! bulk_methods {
    () => {
        fn get_sorted(&self, family: &Family<'_>, keys: &[&[u8]], options: &ReadOptions) -> Values {
            with_family!(family, |family| self
                .batched_multi_get_cf_opt(family, keys, true, options))
            .into_iter()
            .map(|value| Ok(value?.map(|value| value.to_vec())))
            .collect()
        }

        fn tables(&self) -> Vec<LiveFile> {
            self.live_files().unwrap_or_default()
        }

        fn compact(&self, family: &Family<'_>, start: &[u8], end: &[u8]) {
            with_family!(family, |family| self.compact_range_cf(family, Some(start), Some(end)));
        }

        fn delete_range(
            &self,
            family: &Family<'_>,
            start: &[u8],
            end: &[u8],
            options: &WriteOptions,
        ) -> Option<Result<(), Error>> {
            with_family!(family, |family| {
                self.delete_range_cf_opt(family, start, end, options).if_present()
            })
        }

        fn ingest(
            &self,
            family: Option<&Family<'_>>,
            options: &IngestExternalFileOptions,
            paths: Vec<&Path>,
        ) -> Option<Result<(), Error>> {
            Some(match family {
                Some(family) => with_family!(family, |family| {
                    self.ingest_external_file_cf_opts(family, options, paths)
                }),
                None => self.ingest_external_file_opts(options, paths),
            })
        }
    };
}

/// What has the same words in both thread modes, with other types.
macro_rules! family_methods {
    () => {
        fn create_family_alone(&mut self, name: &str, options: &Options) -> Result<(), Error> {
            self.create_cf(name, options)
        }

        fn flush_together(&self, names: &[String]) -> Option<Result<(), Error>> {
            let families: Vec<_> = names.iter().filter_map(|name| self.cf_handle(name)).collect();
            let families: Vec<_> = families.iter().collect();
            self.flush_cfs_opt(&families, &FlushOptions::default()).if_present()
        }
    };
}

/// Implements the traits for a kind of database in both thread modes.
macro_rules! handles {
    ($kind:ident, $transactions:literal: $($methods:ident),*) => {
        impl sealed::Handle for $kind<MultiThreaded> {
            type Batch = WriteBatchWithTransaction<$transactions>;
            $($methods!();)*
        }

        impl sealed::Handle for $kind<SingleThreaded> {
            type Batch = WriteBatchWithTransaction<$transactions>;
            $($methods!();)*
        }

        impl sealed::Families for $kind<MultiThreaded> {
            fn family(&self, name: &str) -> Option<Family<'_>> {
                self.cf_handle(name).map(Family::Shared)
            }

            family_methods!();

            fn alterable(&self) -> Option<&dyn sealed::Alter> {
                Some(self)
            }
        }

        impl sealed::Families for $kind<SingleThreaded> {
            fn family(&self, name: &str) -> Option<Family<'_>> {
                self.cf_handle(name).map(Family::Borrowed)
            }

            family_methods!();
        }

        impl sealed::Alter for $kind<MultiThreaded> {
            fn create_family(&self, name: &str, options: &Options) -> Result<(), Error> {
                self.create_cf(name, options)
            }

            fn drop_family(&self, name: &str) -> Result<(), Error> {
                self.drop_cf(name)
            }
        }
    };
}

handles!(DBWithThreadMode, false: common_methods, bulk_methods);
handles!(OptimisticTransactionDB, true: common_methods, bulk_methods);
handles!(TransactionDB, true: common_methods);
