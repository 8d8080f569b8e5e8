//! What the benchmarks share: the size of their data, their clocks and their tables.

mod scorecard;
mod table;
mod timing;

use std::sync::LazyLock;

pub use scorecard::Scorecard;
pub use table::{bytes, count, row, table, time};
pub use timing::{Spent, await_quiet, median, quickest, rounds, timed};

/// A benchmark stops at its first error.
pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

const RECORDS_VARIABLE: &str = "DRIFTLESS_BENCH_RECORDS";
/// Below this, the largest differences that the targets name would not fit.
const MIN_RECORDS: u64 = 20_000;

/// The records in each replica: a million, unless `DRIFTLESS_BENCH_RECORDS` says otherwise.
///
/// # Panics
///
/// If that variable is not a large enough number.
pub fn records() -> u64 {
    static RECORDS: LazyLock<u64> = LazyLock::new(|| {
        let Some(text) = std::env::var_os(RECORDS_VARIABLE) else { return 1_000_000 };
        let number = text.to_str().and_then(|text| text.parse().ok());
        number.filter(|&number| number >= MIN_RECORDS).unwrap_or_else(|| {
            panic!("{RECORDS_VARIABLE} is {text:?}; give a number from {MIN_RECORDS} up")
        })
    });
    *RECORDS
}
