//! One source for the `rocksdb` crate from 0.22 on, and for its fork `rust-rocksdb`.
//!
//! No build script can tell which of them a program has, so the compiler chooses. A type's own
//! method goes before a trait's of the same name. So each trait here stands in for methods that
//! some versions lack, is passed over where they exist, and gives [`Missing`] where they do not.

#![allow(dead_code, reason = "each version of the crate leaves other parts unused")]

use rocksdb::{
    AsColumnFamilyRef, Error, FlushOptions, LogLevel, OptimisticTransactionDB, Options, ThreadMode,
    TransactionDB, WriteBatchWithTransaction, WriteOptions,
};

/// What a method gives that this version does not have.
pub(crate) struct Missing;

/// The result of a method that may be missing.
pub(crate) trait IfPresent<T> {
    fn if_present(self) -> Option<Result<T, Error>>;
}

impl<T> IfPresent<T> for Result<T, Error> {
    fn if_present(self) -> Option<Self> {
        Some(self)
    }
}

impl<T> IfPresent<T> for Missing {
    fn if_present(self) -> Option<Result<T, Error>> {
        None
    }
}

/// Before 0.25, a `TransactionDB` cannot flush. In 0.22, an optimistic one has no range deletions.
pub(crate) trait OlderDatabase {
    fn flush_wal(&self, _sync: bool) -> Missing {
        Missing
    }

    fn flush_cfs_opt(&self, _: &[&impl AsColumnFamilyRef], _: &FlushOptions) -> Missing {
        Missing
    }

    fn delete_range_cf_opt(
        &self,
        _: &impl AsColumnFamilyRef,
        _start: &[u8],
        _end: &[u8],
        _: &WriteOptions,
    ) -> Missing {
        Missing
    }
}

impl<T: ThreadMode> OlderDatabase for TransactionDB<T> {}
impl<T: ThreadMode> OlderDatabase for OptimisticTransactionDB<T> {}

/// 0.22 cannot make a batch with room.
pub(crate) trait OlderBatch: Default {
    fn with_capacity_bytes(_: usize) -> Self {
        Self::default()
    }
}

impl<const TRANSACTION: bool> OlderBatch for WriteBatchWithTransaction<TRANSACTION> {}

/// A batch as `write_opt` takes it: the fork borrows it, and the others consume it.
pub(crate) trait Argument<'a, B> {
    fn of(batch: &'a mut Option<B>) -> Self;
}

impl<B> Argument<'_, B> for B {
    fn of(batch: &mut Option<B>) -> Self {
        batch.take().expect("the caller has just put it there")
    }
}

impl<'a, B> Argument<'a, B> for &'a B {
    fn of(batch: &'a mut Option<B>) -> Self {
        batch.as_ref().expect("the caller has just put it there")
    }
}

/// Before 0.25, options cannot be set from text, nor the info log sent anywhere but to a file.
trait OlderOptions {
    fn get_options_from_string(&mut self, _: &str) -> Missing {
        Missing
    }

    fn set_info_logger(&mut self, _: Missing) {}
}

impl OlderOptions for Options {}

/// `options` with the settings of `text`, unless this version cannot read those.
pub(crate) fn with_text(options: &mut Options, text: &str) -> Option<Result<Options, Error>> {
    options.get_options_from_string(text).if_present()
}

struct InfoLogger;

impl InfoLogger {
    fn new_callback_logger(_: LogLevel, _: impl Fn(LogLevel, &str)) -> Missing {
        Missing
    }
}

/// Sends each line of RocksDB's info log to `hear`.
pub(crate) fn set_logger(options: &mut Options, hear: impl Fn(&str) + Send + Sync + 'static) {
    // If the crate has an `InfoLogger`, this hides the one above.
    #[allow(unused_imports)]
    use rocksdb::*;
    let logger = InfoLogger::new_callback_logger(LogLevel::Info, move |_, line| hear(line));
    options.set_info_logger(logger);
}

#[expect(unsafe_code, reason = "0.22 leaves out the marks that every later version has")]
mod shared_handles {
    use crate::handle::Family;

    // SAFETY: a handle is only a pointer, which is never changed, to a `ColumnFamilyHandle`.
    // RocksDB lets any number of threads use one of those, and any thread destroy it.
    unsafe impl Send for Family<'_> {}
    // SAFETY: as above.
    unsafe impl Sync for Family<'_> {}
}
