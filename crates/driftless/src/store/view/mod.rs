//! A frozen view of part of a collection, on which a sync works while writes go on.
//!
//! It holds a copy of the digests, and the indexer tells it what each write replaces. Positions
//! can be *set aside*: their entries move into memory and leave every digest and scan, so that
//! what remains equals the peer's remainder exactly when all differences have been found.

mod confirm;
mod subtrie;

use std::ops::Range;
use std::sync::Arc;

use driftless_sketch::Id;
use driftless_sketch::estimate::{StrataEstimator, TugOfWar};
use driftless_sketch::ibf::RatelessIbf;
use driftless_sketch::polynomial::Evaluations;

pub(crate) use self::subtrie::Subtrie;
use super::catalog::Catalog;
use super::collection::Tracked;
use super::index::{Cursor, Undo};
use super::journal::Journal;
use crate::digest::{Digests, Node, STORED_CELLS, STORED_POINTS, Sketch, Totals};
use crate::error::{Attempt, Error, Result, Stop};
use crate::record::{Entry, Fingerprint, Partitions, Place, Position, Span, Spans, State};

/// The memory for entries that are set aside, and again for those that the peer offers.
pub(crate) const MAX_ASIDE_WEIGHT: usize = 40 << 20;
const MAX_ATTEMPTS: usize = 4;

/// Where a store's views come from.
#[derive(Clone)]
pub(crate) struct Views {
    journal: Arc<Journal>,
    catalog: Arc<Catalog>,
}

impl Views {
    pub(super) fn new(catalog: &Arc<Catalog>, journal: &Arc<Journal>) -> Self {
        Self { journal: Arc::clone(journal), catalog: Arc::clone(catalog) }
    }

    /// Freezes a view that holds every write that has finished.
    pub(crate) fn freeze(
        &self,
        tracked: &Arc<Tracked>,
        span: Span,
        partitions: Partitions,
    ) -> Result<View> {
        self.journal.catch_up()?;
        let (digests, undo) = tracked.index.freeze(span);
        // After the freeze: a drop that comes later finds the view, and ends it.
        if !tracked.data.is_placeholder() {
            tracked.data.require_present()?;
        }
        Ok(View {
            source: self.clone(),
            tracked: Arc::clone(tracked),
            span,
            partitions,
            digests,
            undo,
            aside: Spans::default(),
            aside_entries: Vec::new(),
            aside_fingerprints: Vec::new(),
        })
    }

    /// Runs `read` on a view of `span`, and again on a fresh one if that expires. It is for
    /// work outside a sync, where there is no peer with which to start again.
    pub(crate) fn read<T>(
        &self,
        tracked: &Arc<Tracked>,
        span: Span,
        mut read: impl FnMut(&View) -> Attempt<T>,
    ) -> Result<T> {
        for _ in 0..MAX_ATTEMPTS {
            match read(&self.freeze(tracked, span, Partitions::ALL)?) {
                Err(Stop::Retry) => {}
                outcome => return outcome.map_err(Stop::into_error),
            }
        }
        Err(Error::Busy { collection: tracked.name.clone() })
    }
}

pub(crate) struct View {
    source: Views,
    pub tracked: Arc<Tracked>,
    /// The view covers the positions of `span` that lie in `partitions`.
    pub span: Span,
    pub partitions: Partitions,
    digests: Digests,
    undo: Arc<Undo>,
    aside: Spans,
    aside_entries: Vec<Entry>,
    /// The fingerprints of `aside_entries`, in order of position.
    aside_fingerprints: Vec<Fingerprint>,
}

impl View {
    /// The estimator of the whole collection.
    pub(crate) fn strata(&self) -> &StrataEstimator {
        self.digests.strata()
    }

    pub(super) fn digests(&self) -> &Digests {
        &self.digests
    }

    /// Cuts `span` into about `count` parts with equal shares of the view.
    pub(crate) fn split(&self, span: Span, count: u32) -> Vec<Span> {
        self.partitions.split(span, count)
    }

    /// Visits the entries in ascending `spans`, a page at a time.
    pub(crate) fn scan(
        &self,
        spans: &[Span],
        visit: impl FnMut(Vec<Entry>) -> Attempt<()>,
    ) -> Attempt<()> {
        // The digests tell which parts are empty, and those need no read.
        let occupied: Vec<Span> = (spans.iter().flat_map(|&span| self.partitions.within(span)))
            .filter(|&(partition, part)| self.digests.partition(partition).may_hold(part))
            .map(|(_, part)| part)
            .collect();
        self.scan_all(&occupied, visit).map_err(|stop| self.unless_unverified(stop))
    }

    /// Trying again is no use once the index is known to lack a record.
    fn unless_unverified(&self, stop: Stop) -> Stop {
        self.tracked.require_trusted().map_or_else(Stop::Failed, |()| stop)
    }

    /// [`Self::scan`], without trusting the digests.
    pub(super) fn scan_all(
        &self,
        spans: &[Span],
        mut visit: impl FnMut(Vec<Entry>) -> Attempt<()>,
    ) -> Attempt<()> {
        let mut cursor = Cursor::new(spans);
        while !cursor.is_done() {
            let mut page = self.tracked.index.page(&mut cursor, Some(&self.undo))?;
            // After the read, since the view may have expired during it.
            if self.undo.has_expired() {
                return Err(Stop::Retry);
            }
            if !page.damaged.is_empty() {
                let hasher = self.tracked.hasher;
                let is_misplaced = |place: &Place| hasher.position(&place.key) != place.position;
                return self.rebuild(page.damaged.iter().any(is_misplaced));
            }
            if !self.aside_fingerprints.is_empty() {
                page.entries.retain(|entry| !self.aside.contains(entry.place.position));
            }
            visit(page.entries)?;
        }
        Ok(())
    }

    /// Rebuilds the digests. If the key of an index row is lost, they will lack its record, and
    /// only a scan of the data can find that.
    fn rebuild(&self, key_is_lost: bool) -> Attempt<()> {
        if key_is_lost {
            self.source.catalog.demand_verify(&self.tracked, "a row of its index is lost")?;
        }
        self.source.journal.rebuild(&self.tracked)?;
        Err(Stop::Retry)
    }

    /// The fingerprints in `span`, in ascending order. The span must be small enough for that.
    pub(crate) fn fingerprints(&self, span: Span) -> Attempt<Vec<Fingerprint>> {
        let mut all = Vec::new();
        self.each_fingerprint(span, |run| {
            all.extend_from_slice(run);
            if all.len() * size_of::<Fingerprint>() > MAX_ASIDE_WEIGHT {
                return Err(Stop::Retry);
            }
            Ok(())
        })?;
        all.sort_unstable();
        Ok(all)
    }

    /// Visits the fingerprints in `span`, in runs, in order of position.
    pub(crate) fn each_fingerprint(
        &self,
        span: Span,
        mut visit: impl FnMut(&[Fingerprint]) -> Attempt<()>,
    ) -> Attempt<()> {
        for (partition, part) in self.partitions.within(span) {
            match self.digests.partition(partition).fingerprints(part) {
                Some(listed) if self.aside_in(part).is_empty() => visit(listed)?,
                _ => self.scan(&[part], |entries| {
                    let of = |entry| self.tracked.hasher.of(entry);
                    visit(&entries.iter().map(of).collect::<Vec<_>>())
                })?,
            }
        }
        Ok(())
    }

    /// The trie's node over `span`, unless it takes a read of the index.
    pub(crate) fn stored_node(&self, span: Span) -> Option<Node> {
        let mut node = Node::default();
        for (partition, part) in self.partitions.within(span) {
            node += self.digests.partition(partition).node(part)?;
        }
        self.aside_in(span).iter().for_each(|&fingerprint| node -= fingerprint.into());
        Some(node)
    }

    pub(crate) fn node(&self, span: Span) -> Attempt<Node> {
        Ok(self.nodes(&[span])?[0])
    }

    /// The nodes over ascending `spans`.
    pub(crate) fn nodes(&self, spans: &[Span]) -> Attempt<Vec<Node>> {
        let stored: Vec<_> = spans.iter().map(|&span| self.stored_node(span)).collect();
        let unknown: Spans = spans
            .iter()
            .zip(&stored)
            .filter(|(_, node)| node.is_none())
            .map(|(span, _)| *span)
            .collect();
        let mut nodes: Vec<Node> = stored.into_iter().map(Option::unwrap_or_default).collect();
        let mut at = 0;
        self.scan(unknown.as_slice(), |entries| {
            for entry in &entries {
                while !spans[at].contains(entry.place.position) {
                    at += 1;
                }
                nodes[at] += self.tracked.hasher.of(entry).into();
            }
            Ok(())
        })?;
        Ok(nodes)
    }

    /// The totals of the view, less what is set aside.
    pub(crate) fn totals(&self) -> Attempt<Totals> {
        let mut totals = Totals::default();
        let of = |entry: &Entry| Totals::of(self.tracked.hasher.of(entry), entry.stamp.state);
        for (partition, part) in self.partitions.within(self.span) {
            if part == partition.span() {
                totals += self.digests.partition(partition).totals();
                let aside = part.slice(&self.aside_entries, |entry| entry.place.position);
                match self.tracked.data.disk.engine.source {
                    None => aside.iter().for_each(|entry| totals -= of(entry)),
                    // A follower's entries may be newer than its digests, which count only values.
                    Some(_) => (self.aside_in(part).iter())
                        .for_each(|&leaf| totals -= Totals::of(leaf, State::Live)),
                }
            } else {
                self.scan(&[part], |entries| {
                    entries.iter().for_each(|entry| totals += of(entry));
                    Ok(())
                })?;
            }
        }
        Ok(totals)
    }

    pub(crate) fn evaluations(&self, span: Span, points: Range<usize>) -> Attempt<Evaluations> {
        self.sketch(span, points.end <= STORED_POINTS, Evaluations::new(points))
    }

    pub(crate) fn cells(&self, span: Span, cells: Range<usize>) -> Attempt<RatelessIbf> {
        self.sketch(span, cells.end <= STORED_CELLS, RatelessIbf::new(cells))
    }

    pub(crate) fn tug(&self) -> Attempt<TugOfWar> {
        self.sketch(self.span, true, TugOfWar::default())
    }

    /// Fills an empty sketch, from the stored ones where they reach and else from the index.
    fn sketch<S: Sketch>(&self, span: Span, is_stored: bool, mut sketch: S) -> Attempt<S> {
        let ids = |run: &[Fingerprint]| run.iter().map(|leaf| leaf.id).collect::<Vec<Id>>();
        for (partition, part) in self.partitions.within(span) {
            if is_stored && part == partition.span() {
                self.digests.partition(partition).add_to(&mut sketch);
                sketch.subtract(&ids(self.aside_in(part)));
            } else {
                self.each_fingerprint(part, |run| {
                    sketch.add(&ids(run));
                    Ok(())
                })?;
            }
        }
        Ok(sketch)
    }

    /// Sets aside more positions.
    pub(crate) fn set_aside(&mut self, spans: &Spans) -> Attempt<()> {
        let mut weight: usize = self.aside_entries.iter().map(|entry| entry.place.weight()).sum();
        let mut found = Vec::new();
        self.scan(spans.as_slice(), |entries| {
            weight += entries.iter().map(|entry| entry.place.weight()).sum::<usize>();
            found.extend(entries);
            if weight > MAX_ASIDE_WEIGHT { Err(Stop::Retry) } else { Ok(()) }
        })?;
        let fingerprints: Vec<_> =
            found.iter().map(|entry| self.tracked.hasher.of(entry)).collect();
        // A lost index row would leave a difference that no sync could ever find.
        for &span in spans.as_slice() {
            if let Some(mut node) = self.stored_node(span) {
                span.slice(&fingerprints, Fingerprint::position)
                    .iter()
                    .for_each(|&leaf| node -= leaf.into());
                if node != Node::default() {
                    return self.rebuild(true).map_err(|stop| self.unless_unverified(stop));
                }
            }
        }
        if let Some(source) =
            self.tracked.data.disk.engine.source.as_ref().filter(|_| !found.is_empty())
        {
            // The fingerprints stay those of the index, since they are taken out of its digests.
            found = confirm::confirmed(&**source, &self.tracked, found)?;
        }
        self.aside = self.aside.union(spans);
        if self.aside_fingerprints.is_empty() {
            (self.aside_entries, self.aside_fingerprints) = (found, fingerprints);
        } else {
            self.aside_entries.extend(found);
            self.aside_entries.sort_by(|a, b| a.place.cmp(&b.place));
            self.aside_fingerprints.extend(fingerprints);
            self.aside_fingerprints.sort_by_key(Fingerprint::position);
        }
        Ok(())
    }

    fn aside_in(&self, span: Span) -> &[Fingerprint] {
        span.slice(&self.aside_fingerprints, Fingerprint::position)
    }

    pub(crate) fn is_aside(&self, position: Position) -> bool {
        self.aside.contains(position) && self.partitions.contains(position.partition())
    }

    pub(crate) fn aside_spans(&self) -> &Spans {
        &self.aside
    }

    /// Whether the view covers `position`.
    pub(crate) fn covers(&self, position: Position) -> bool {
        self.span.contains(position) && self.partitions.contains(position.partition())
    }

    /// The entries that are set aside, in order.
    pub(crate) fn aside(&self) -> &[Entry] {
        &self.aside_entries
    }

    /// Thaws the view, and keeps the entries that were set aside.
    pub(crate) fn into_aside(self) -> Vec<Entry> {
        self.aside_entries
    }
}
