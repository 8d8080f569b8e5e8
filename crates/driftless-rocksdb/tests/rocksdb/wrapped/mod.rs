//! The tests that open each database themselves, as a program with any version of the `rocksdb`
//! crate can. `scripts/check-versions` builds them from this file, and `main.rs` with the rest.

pub(crate) mod conformance;
mod tracker;

use driftless_rocksdb::rocksdb::Options;

pub(crate) fn creating() -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options
}
