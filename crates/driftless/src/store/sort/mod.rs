//! Puts a collection's rows in the order of its index, in bounded memory.
//!
//! Rows lie in order of key, and the index in order of hash. An engine takes many times longer
//! over index rows that come at random than over those that come in order. So whoever reads a whole
//! collection sorts it first: a [`run`] at a time in memory, which is stored as a few large
//! [`pages`], and then all runs together ([`merge`]).

mod merge;
mod pages;
mod run;

use std::ops::{ControlFlow, Range};

pub(crate) use self::merge::Sorted;
use self::pages::Pages;
use self::run::Run;
pub(super) use self::run::check_key;
use super::collection::Tracked;
use super::disk::{CollectionId, Disk};
use crate::error::Result;
use crate::keys::Bounds;
use crate::parallel;

/// A run takes so much memory for each record between two checkpoints: 31 MB by default.
const RUN_BYTES_A_UNIT: u64 = 640;
const MAX_RUN_BYTES: u64 = 256 << 20;
/// The size of the first runs of a sort that can be resumed. Every second one doubles it.
const FIRST_RUN_BYTES: usize = 160 << 10;
/// A smaller run is not worth a thread.
const MIN_THREAD_BYTES: usize = 1 << 20;
/// Merging holds a page of each run.
const MAX_RUNS: u64 = 512;
const MAX_PAGE_BYTES: usize = 32 << 10;

/// For each run, the numbers of the stored pages that have yet to be merged.
pub(crate) type Runs = Vec<Range<u32>>;

/// How much memory a sort may take, and whether it may take a thread.
#[derive(Clone, Copy)]
pub(crate) struct Allowance {
    run_bytes: usize,
    runs: usize,
    has_thread: bool,
}

impl Allowance {
    pub(super) fn new(checkpoint_interval: u64, has_thread: bool) -> Self {
        Self {
            run_bytes: (checkpoint_interval * RUN_BYTES_A_UNIT).min(MAX_RUN_BYTES) as usize,
            runs: checkpoint_interval.clamp(4, MAX_RUNS) as usize,
            has_thread,
        }
    }
}

/// Why a reading ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ended {
    /// No row is left.
    Exhausted,
    /// The caller broke it off.
    Stopped,
    /// There are as many runs as can be merged at once.
    Full,
}

/// Only one may be at work on a collection at a time.
pub(crate) struct Sorter<'a> {
    tracked: &'a Tracked,
    allowance: Allowance,
    /// The size of its first runs.
    first_bytes: usize,
    pages: Pages<'a>,
    runs: Runs,
    /// The rows that were read since the last run was stored.
    unstored: Run,
}

impl<'a> Sorter<'a> {
    /// One that stores nothing unless its memory is full.
    pub(crate) fn new(tracked: &'a Tracked, allowance: Allowance) -> Self {
        Self { first_bytes: allowance.run_bytes, ..Self::resume(tracked, allowance, Runs::new()) }
    }

    /// One that goes on after these runs. It begins with small ones, so that a crash loses little.
    pub(crate) fn resume(tracked: &'a Tracked, allowance: Allowance, runs: Runs) -> Self {
        let (pages, unstored) = (Pages::of(&tracked.data.disk, tracked.id), Run::default());
        Self { tracked, allowance, first_bytes: FIRST_RUN_BYTES, pages, runs, unstored }
    }

    pub(crate) fn runs(&self) -> &Runs {
        &self.runs
    }

    /// Reads what is left of `bounds`, and passes what it reads. `on_read` hears of each few rows.
    /// `on_stored` hears of the runs so far, with the key at which the next begins.
    pub(crate) fn read(
        &mut self,
        bounds: &mut Bounds,
        on_read: &mut dyn FnMut(usize) -> ControlFlow<()>,
        mut on_stored: impl FnMut(&Runs, &[u8]) -> Result<()>,
    ) -> Result<Ended> {
        let mut full = None;
        loop {
            let number = self.runs.len() + usize::from(full.is_some());
            let bytes = (self.first_bytes << (number / 2).min(12)).min(self.allowance.run_bytes);
            let (page_bytes, began_at) = (self.page_bytes(), bounds.resume_at.clone());
            let mut fill = || self.unstored.fill(self.tracked, bounds, bytes, on_read);
            let ended = match full.take() {
                None => fill()?,
                Some(run) => {
                    let store = || self.pages.store(number - 1, Run::into_pages(run, page_bytes));
                    let (pages, ended) = parallel::join(store, fill);
                    self.runs.push(pages?);
                    on_stored(&self.runs, &began_at)?;
                    ended?
                }
            };
            if ended != Ended::Full || number + 1 >= self.allowance.runs {
                return Ok(ended);
            } else if self.allowance.has_thread && bytes >= MIN_THREAD_BYTES {
                full = Some(std::mem::take(&mut self.unstored));
            } else {
                self.store_rest()?;
                on_stored(&self.runs, &bounds.resume_at)?;
            }
        }
    }

    /// Stores what is only in memory.
    pub(crate) fn store_rest(&mut self) -> Result<()> {
        if !self.unstored.is_empty() {
            let pages = std::mem::take(&mut self.unstored).into_pages(self.page_bytes());
            self.runs.push(self.pages.store(self.runs.len(), pages)?);
        }
        Ok(())
    }

    /// Whether another run would be one too many.
    pub(crate) fn is_full(&self) -> bool {
        self.runs.len() >= self.allowance.runs
    }

    /// Takes all that has been read, in order. The pages stay until they are [cleared](clear).
    pub(crate) fn sorted(&mut self) -> Result<Sorted<'a>> {
        let held = std::mem::take(&mut self.unstored).into_pages(self.page_bytes()).collect();
        Sorted::new(self.pages, std::mem::take(&mut self.runs), held)
    }

    fn page_bytes(&self) -> usize {
        (self.allowance.run_bytes / 16).min(MAX_PAGE_BYTES)
    }
}

/// Removes a collection's pages.
pub(crate) fn clear(disk: &Disk, collection: CollectionId) -> Result<()> {
    Pages::of(disk, collection).clear()
}
