//! Checks that a [`Backend`] keeps its promises. Call [`check`] from a test.
//!
//! ```
//! use driftless::backend::conformance::{self, InMemory};
//!
//! conformance::check(&mut InMemory)?;
//! # Ok::<(), conformance::Failure>(())
//! ```
//!
//! For an engine that lives in a directory, pass an [`OnDisk`]. For any other, implement
//! [`Harness`].

mod concurrency;
mod crashes;
mod on_disk;
mod rows;
mod spaces;
#[cfg(test)]
mod tests;

use std::ops::ControlFlow;

pub use on_disk::OnDisk;

use super::{Backend, BackendError, KeyRange, MemoryBackend, Op};

/// Makes, reopens and crashes the databases under test. One is live at a time.
pub trait Harness {
    /// The backend under test.
    type Backend: Backend;

    /// Makes a new, empty database, which becomes the live one.
    ///
    /// # Errors
    ///
    /// If the harness cannot do that, which fails the check that asked.
    fn create(&mut self) -> Result<Self::Backend, BackendError>;

    /// Closes the live database and opens it again.
    ///
    /// # Errors
    ///
    /// If the harness cannot do that, which fails the check that asked.
    fn reopen(&mut self, live: Self::Backend) -> Result<Self::Backend, BackendError>;

    /// Says that the live database was just flushed: later crash images must keep all that
    /// the flush put on disk.
    ///
    /// # Errors
    ///
    /// If the harness cannot do that, which fails the check that asked.
    fn flushed(&mut self) -> Result<(), BackendError> {
        Ok(())
    }

    /// Opens a copy of the live database, as a crash since its last flush could have left it.
    ///
    /// No call to `live` is running. The suite asks many times, and the more varied the
    /// points at which the images are cut, the more it proves.
    ///
    /// # Errors
    ///
    /// If the harness cannot do that, which fails the check that asked.
    fn crash_image(&mut self, live: &Self::Backend) -> Result<Self::Backend, BackendError>;
}

/// The [`Harness`] of [`MemoryBackend`].
#[derive(Clone, Copy, Debug)]
pub struct InMemory;

impl Harness for InMemory {
    type Backend = MemoryBackend;

    fn create(&mut self) -> Result<MemoryBackend, BackendError> {
        Ok(MemoryBackend::new())
    }

    fn reopen(&mut self, live: MemoryBackend) -> Result<MemoryBackend, BackendError> {
        Ok(live)
    }

    fn crash_image(&mut self, live: &MemoryBackend) -> Result<MemoryBackend, BackendError> {
        Ok(live.deep_copy())
    }
}

/// A promise that the backend broke.
#[derive(Debug, thiserror::Error)]
#[error("the backend fails the check \"{check}\": {cause}")]
#[non_exhaustive]
pub struct Failure {
    /// The name of the check.
    pub check: &'static str,
    /// What the check saw, or the error that the backend returned.
    pub cause: BackendError,
}

/// Runs every check, each on a new database, and stops at the first that fails.
///
/// # Errors
///
/// Names the check that failed, and what it saw.
pub fn check<H: Harness>(harness: &mut H) -> Result<(), Failure> {
    type Check<H> = fn(&mut H) -> Outcome;
    let checks: [(&str, Check<H>); 13] = [
        ("any bytes are kept", rows::any_bytes_are_kept),
        ("writes apply in order", rows::writes_apply_in_order),
        ("scans keep to their range", rows::scans_keep_to_their_range),
        ("many reads equal single ones", rows::many_reads_equal_single_ones),
        ("clear keeps to its range", rows::clear_keeps_to_its_range),
        ("spaces are separate", spaces::are_separate),
        ("dropped spaces start empty", spaces::start_empty_once_dropped),
        ("the sequence number counts rows", spaces::sequence_number_counts_rows),
        ("threads lose nothing", concurrency::threads_lose_nothing),
        ("scans see untouched rows", concurrency::scans_see_untouched_rows),
        ("a visitor may read", concurrency::a_visitor_may_read),
        ("a crash keeps a prefix of atomic writes", crashes::keeps_a_prefix_of_atomic_writes),
        ("a crash keeps a prefix of ordered writes", crashes::keeps_a_prefix_of_ordered_writes),
    ];
    checks
        .into_iter()
        .try_for_each(|(check, run)| run(harness).map_err(|cause| Failure { check, cause }))
}

type Outcome<T = ()> = Result<T, BackendError>;
type Row = (Vec<u8>, Vec<u8>);

macro_rules! ensure {
    ($holds:expr, $($message:tt)+) => {
        if !$holds {
            return Err(format!($($message)+).into());
        }
    };
}
use ensure;

/// A key that sorts as its number does.
fn key(number: u32) -> Vec<u8> {
    number.to_be_bytes().to_vec()
}

fn numbered(numbers: impl Iterator<Item = u32>) -> Vec<Row> {
    numbers.map(|number| (key(number), number.to_string().into_bytes())).collect()
}

fn put_all<B: Backend>(backend: &B, space: &B::Space, rows: &[Row]) -> Outcome {
    let puts: Vec<_> = rows.iter().map(|(key, value)| Op::Put { space, key, value }).collect();
    backend.write(&puts)
}

fn read<B: Backend>(backend: &B, space: &B::Space, range: KeyRange<'_>) -> Outcome<Vec<Row>> {
    let mut rows = Vec::new();
    backend.scan(space, range, &mut |key, value| {
        rows.push((key.to_vec(), value.to_vec()));
        ControlFlow::Continue(())
    })?;
    Ok(rows)
}

fn read_space<B: Backend>(backend: &B, name: &str) -> Outcome<Vec<Row>> {
    read(backend, &backend.open_space(name)?, KeyRange::ALL)
}

/// Names the first row that differs, since the lists can be long.
fn expect_rows(found: &[Row], expected: &[Row], what: &str) -> Outcome {
    let describe = |row: Option<&Row>| match row {
        Some((key, value)) => {
            format!("key {:02x?} with {} bytes", &key[..key.len().min(16)], value.len())
        }
        None => "no row".to_owned(),
    };
    let at = found.iter().zip(expected).take_while(|(found, expected)| found == expected).count();
    ensure!(
        found == expected,
        "{what}: row {at} differs: found {}, expected {}",
        describe(found.get(at)),
        describe(expected.get(at))
    );
    Ok(())
}
