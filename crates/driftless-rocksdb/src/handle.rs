//! One interface to the six types of database, which the `rocksdb` crate keeps apart: three
//! kinds, each in two thread modes.

use std::path::Path;
use std::sync::Arc;

use driftless::backend::Op;
use rocksdb::{
    BoundColumnFamily, ColumnFamily, DBAccess, DBRawIteratorWithThreadMode, DBWithThreadMode,
    Error, MultiThreaded, OptimisticTransactionDB, Options, ReadOptions, SingleThreaded,
    TransactionDB, WriteBatchWithTransaction, WriteOptions,
};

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

pub(crate) use sealed::{Family, Target};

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

    /// What depends on the thread mode.
    pub trait Families {
        fn family(&self, name: &str) -> Option<Family<'_>>;
        fn create_family_alone(&mut self, name: &str, options: &Options) -> Result<(), Error>;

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
        fn directory(&self) -> &Path;
        fn sync_log(&self) -> Result<(), Error>;
        fn apply(&self, ops: &[Op<'_, impl Target>], options: &WriteOptions) -> Result<(), Error>;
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
    ops: &[Op<'_, impl Target>],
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
                Some(family) => with_family!(family, |family| batch.put_cf(family, key, value)),
                None => batch.put(key, value),
            },
            Op::Delete { space, key } => match space.family() {
                Some(family) => with_family!(family, |family| batch.delete_cf(family, key)),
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

        fn sync_log(&self) -> Result<(), Error> {
            self.flush_wal(true)
        }

        fn apply(&self, ops: &[Op<'_, impl Target>], options: &WriteOptions) -> Result<(), Error> {
            self.write_opt(batch(ops), options)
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

        fn delete_range(
            &self,
            family: &Family<'_>,
            start: &[u8],
            end: &[u8],
        ) -> Option<Result<(), Error>> {
            Some(with_family!(family, |family| self.delete_range_cf(family, start, end)))
        }
    };
}

/// Implements the traits for a kind of database in both thread modes.
macro_rules! handles {
    ($kind:ident: $($methods:ident),*) => {
        impl sealed::Handle for $kind<MultiThreaded> {
            $($methods!();)*
        }

        impl sealed::Handle for $kind<SingleThreaded> {
            $($methods!();)*
        }

        impl sealed::Families for $kind<MultiThreaded> {
            fn family(&self, name: &str) -> Option<Family<'_>> {
                self.cf_handle(name).map(Family::Shared)
            }

            fn create_family_alone(&mut self, name: &str, options: &Options) -> Result<(), Error> {
                self.create_cf(name, options)
            }

            fn alterable(&self) -> Option<&dyn sealed::Alter> {
                Some(self)
            }
        }

        impl sealed::Families for $kind<SingleThreaded> {
            fn family(&self, name: &str) -> Option<Family<'_>> {
                self.cf_handle(name).map(Family::Borrowed)
            }

            fn create_family_alone(&mut self, name: &str, options: &Options) -> Result<(), Error> {
                self.create_cf(name, options)
            }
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

handles!(DBWithThreadMode: common_methods, bulk_methods);
handles!(OptimisticTransactionDB: common_methods, bulk_methods);
handles!(TransactionDB: common_methods);
