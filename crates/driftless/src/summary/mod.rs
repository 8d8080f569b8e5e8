//! One-message summaries: a file that any number of replicas compare themselves with, with no reply.

mod approximate;
mod exact;
mod file;
mod naming;
mod report;

use std::fmt;

use approximate::{Approximate, Filter};
use exact::Exact;
pub use report::SummaryReport;

use crate::api::{Collection, Suspects};
use crate::digest::Node;
use crate::error::{Error, Result};
use crate::record::Shape;
use crate::sync::Notice;

/// A kind of summary, with its size. A changed key takes two units of capacity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SummaryKind {
    /// Exact, in 8 bytes a unit. A capacity above 79 takes a scan of the index, in time that
    /// grows with the records times the capacity.
    Polynomial {
        /// The most differences that it can show.
        capacity: u32,
    },
    /// Exact, in 36 bytes a unit. It decodes in linear time, and needs no scan up to a capacity
    /// of 43,000.
    Ibf {
        /// The most differences that it is made to show.
        capacity: u32,
    },
    /// Approximate, for a difference of any size. At 8 bits its reader finds about 96% of the
    /// records that the sender lacks, without a scan.
    Art {
        /// The bits a record, from 1 to 64.
        bits: u32,
    },
    /// Approximate likewise. At 8 bits its reader scans its index, and finds 97.8%.
    Bloom {
        /// The bits a record, from 1 to 64.
        bits: u32,
    },
}

/// A collection in one message. It holds no key or value.
///
/// ```
/// use driftless::backend::MemoryBackend;
/// use driftless::{Replica, Summary, SummaryKind};
///
/// let a = Replica::open(MemoryBackend::new())?.collection("users")?;
/// let b = Replica::open(MemoryBackend::new())?.collection("users")?;
/// a.put("ada", "1815")?;
/// b.put("alan", "1912")?;
///
/// let file = b.summary(SummaryKind::Polynomial { capacity: 10 })?.to_bytes();
///
/// let mut named = Vec::new();
/// let report = a.compare_summary(&Summary::from_bytes(&file)?, |notice| {
///     named.push(notice.key().to_vec());
/// })?;
/// assert_eq!((report.only_local(), report.only_peer()), (1, 1));
/// assert_eq!(named, [b"ada"]);
/// # Ok::<(), driftless::Error>(())
/// ```
#[derive(Clone)]
pub struct Summary {
    collection: String,
    /// With the shortened check of [`file::brief`].
    shape: Shape,
    root: Node,
    body: Body,
}

#[derive(Clone)]
enum Body {
    Exact(Exact),
    Approximate(Approximate),
}

impl Summary {
    /// The name of the collection that it summarises.
    pub fn collection(&self) -> &str {
        &self.collection
    }

    /// Its kind and size.
    pub fn kind(&self) -> SummaryKind {
        match &self.body {
            Body::Exact(exact) => exact.kind(),
            Body::Approximate(approximate) => approximate.kind(),
        }
    }
}

impl Collection {
    /// Summarises the collection, reading no value. Writers carry on meanwhile.
    ///
    /// # Errors
    ///
    /// [`TooLarge`](crate::Error::TooLarge) or [`Invalid`](crate::Error::Invalid) for a size out of
    /// range. [`Adopting`](crate::Error::Adopting) or [`NeedsVerify`](crate::Error::NeedsVerify) if
    /// the digests cannot be trusted yet, and [`Busy`](crate::Error::Busy) if writes keep
    /// outrunning the read. Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn summary(&self, kind: SummaryKind) -> Result<Summary> {
        self.store().catch_up()?;
        self.tracked.require_trusted()?;
        let exact = |(root, exact)| (root, Body::Exact(exact));
        let approximate = |(root, approximate)| (root, Body::Approximate(approximate));
        let (root, body) = match kind {
            SummaryKind::Polynomial { capacity } => exact(Exact::polynomial(self, capacity)?),
            SummaryKind::Ibf { capacity } => exact(Exact::ibf(self, capacity)?),
            SummaryKind::Art { bits } => approximate(Approximate::of(self, Filter::Art, bits)?),
            SummaryKind::Bloom { bits } => approximate(Approximate::of(self, Filter::Bloom, bits)?),
        };
        let shape = file::brief(self.settings().shape());
        Ok(Summary { collection: self.name().to_owned(), shape, root, body })
    }

    /// Compares the collection with a summary, and names each differing key that this side knows.
    ///
    /// A summary cannot show that two versions have equal values, so those count as changed.
    /// [`SummaryReport`] says what else an approximate one cannot tell.
    ///
    /// # Errors
    ///
    /// [`SummaryTooSmall`](crate::Error::SummaryTooSmall) if more differs than an exact summary can
    /// show, before any key is named. [`SettingsMismatch`](crate::Error::SettingsMismatch) if it
    /// was made with another mode or secret. [`Adopting`](crate::Error::Adopting) or
    /// [`NeedsVerify`](crate::Error::NeedsVerify) if the digests cannot be trusted yet, and
    /// [`Busy`](crate::Error::Busy) if writes keep outrunning the read. Also if [the engine
    /// fails](crate::Error#failures-of-the-engine).
    pub fn compare_summary(
        &self,
        summary: &Summary,
        on_notice: impl FnMut(&Notice<'_>),
    ) -> Result<SummaryReport> {
        file::brief(self.settings().shape()).require(
            summary.shape,
            self.name(),
            "in the summary",
        )?;
        self.store().catch_up()?;
        self.tracked.require_trusted()?;
        if self.store().is_follower() {
            // A follower reads a row before it reports its key.
            let mut suspects = Suspects::of(self);
            self.compare_body(summary, |notice| suspects.add(notice.key()))?;
            suspects.mend()?;
        }
        self.compare_body(summary, on_notice)
    }

    fn compare_body(
        &self,
        summary: &Summary,
        mut on_notice: impl FnMut(&Notice<'_>),
    ) -> Result<SummaryReport> {
        match &summary.body {
            Body::Exact(exact) => exact.compare(self, summary.root, &mut on_notice),
            Body::Approximate(approximate) => {
                approximate.compare(self, summary.root, &mut on_notice)
            }
        }
    }
}

impl fmt::Debug for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut summary = f.debug_struct("Summary");
        summary.field("collection", &self.collection).field("kind", &self.kind());
        summary.finish_non_exhaustive()
    }
}

fn damaged() -> Error {
    Error::BadSummary { fault: "is damaged or cut short" }
}
