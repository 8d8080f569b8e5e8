//! Writing beside an application that may have turned the log off.
//!
//! A crash must never keep one of our writes without those of the application before it, or the
//! digests would count rows that are gone. If its writes skip the log and ours do not, that is just
//! what happens. The `rocksdb` crate does not tell what a `WriteOptions` holds, but such an
//! application needs `atomic_flush`. So there all of our writes skip the log too, and survive by the
//! same flush as its own.
//!
//! It may still log some writes, which then survive without ours. Each carries its journal row, and
//! so needs nothing of ours, with two exceptions for which we flush first.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crate::disk::options_file::OptionsFile;

/// What has been written since the last flush.
#[derive(Default)]
pub(crate) struct Unlogged {
    /// A journal row is of no use without the row that lists its collection.
    may_have_new_collection: AtomicBool,
    /// The journal row of a range deletion lists the keys that it found, and no key that we had
    /// deleted before.
    has_records: AtomicBool,
}

impl Unlogged {
    /// Whether the owner of these options may write without the log.
    pub(crate) fn is_allowed_by(file: &OptionsFile) -> bool {
        // RocksDB refuses such writes where it recycles its logs.
        file.is_on("atomic_flush")
            && file.db_option("recycle_log_file_num").is_none_or(|count| count == "0")
    }

    pub(crate) fn note_opened_space(&self) {
        self.may_have_new_collection.store(true, SeqCst);
    }

    pub(crate) fn note_records(&self) {
        self.has_records.store(true, SeqCst);
    }

    /// Whether a flush must come before a write of the application's.
    pub(crate) fn take_due(&self, deletes_range: bool) -> bool {
        let take = |flag: &AtomicBool| flag.load(SeqCst) && flag.swap(false, SeqCst);
        take(&self.may_have_new_collection) | (deletes_range && take(&self.has_records))
    }
}
