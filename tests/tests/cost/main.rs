//! What seeded syncs cost: bytes and round trips counted at the transport, and rows counted at
//! the backend. Times are the benchmarks' business.

mod budgets;
mod compression;
mod links;
mod pins;
mod regular;
mod storage;

use std::sync::LazyLock;

use driftless::backend::MemoryBackend;
use driftless_tests::{Counted, with_samples};

const RECORDS: u64 = 1_000_000;

static MILLION: LazyLock<MemoryBackend> = LazyLock::new(|| with_samples(RECORDS));

fn million() -> Counted {
    Counted::new(&MILLION, RECORDS)
}

fn equal_pair(records: u64) -> Counted {
    Counted::new(&with_samples(records), records)
}
