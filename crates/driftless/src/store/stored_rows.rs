//! Reading the index rows on disk that lie in some spans, with as few seeks as pays.

use std::ops::ControlFlow;

use super::rows::{index_bound, index_place, index_stamp, put_index_key};
use super::{Store, Tracked};
use crate::backend::KeyRange;
use crate::error::Result;
use crate::parallel;
use crate::record::{Partitions, Place, Span, Stamp};

const PAGE_WEIGHT: usize = 1 << 20;
/// Passing over so many rows costs about as much as a seek.
const ROWS_A_SEEK: u64 = 6;
/// From so many seeks on, threads pay: they overlap the waits of a cold disk.
const FEWEST_PARALLEL_SEEKS: usize = 256;
const MOST_TASKS: usize = 4;
/// With more rows than this in prospect, an early task may fill the page and waste the others.
const MOST_PARALLEL_ROWS: u64 = 16_384;

/// A row has no stamp if it is damaged.
pub(super) type StoredRow = (Place, Option<Stamp>);

/// The first rows of some spans.
#[derive(Clone, Default)]
pub(super) struct StoredRows {
    pub rows: Vec<StoredRow>,
    /// More may follow the last.
    pub is_full: bool,
}

impl Store {
    /// Reads ascending `spans`. If `after` is given, it lies in the first.
    pub(super) fn stored_rows(
        &self,
        tracked: &Tracked,
        spans: &[Span],
        after: Option<&Place>,
    ) -> Result<StoredRows> {
        if spans.len() == 1 {
            return self.read_spans(tracked, spans, after, 0);
        }
        // Positions are hashes, so rows are evenly spaced.
        let spacing = (Span::ALL.end / tracked.totals(Partitions::ALL).root.count.max(1)).max(1);
        let rows = spans.iter().map(|span| span.width()).sum::<u64>() / spacing;
        let in_parallel = spans.len() >= FEWEST_PARALLEL_SEEKS && rows <= MOST_PARALLEL_ROWS;
        let shares = spans.chunks(spans.len().div_ceil(if in_parallel { MOST_TASKS } else { 1 }));
        let mut parts = vec![StoredRows::default(); shares.len()];
        let tasks = shares.zip(&mut parts).enumerate();
        parallel::try_for_each(tasks, in_parallel, |(at, (spans, part))| {
            let after = after.filter(|_| at == 0);
            self.read_spans(tracked, spans, after, ROWS_A_SEEK * spacing).map(|read| *part = read)
        })?;
        let join = |mut all: StoredRows, next: StoredRows| {
            if !all.is_full {
                all.rows.extend(next.rows);
                all.is_full = next.is_full;
            }
            all
        };
        Ok(parts.into_iter().reduce(join).unwrap_or_default())
    }

    /// Reads through any gap of up to `widest_gap` positions, and seeks past the others.
    fn read_spans(
        &self,
        tracked: &Tracked,
        mut spans: &[Span],
        after: Option<&Place>,
        widest_gap: u64,
    ) -> Result<StoredRows> {
        let bound = |position| index_bound(tracked.id, position);
        let bounds: Vec<_> = (spans.chunk_by(|a, b| b.start.saturating_sub(a.end) <= widest_gap))
            .map(|run| (bound(run[0].start), bound(run[run.len() - 1].end)))
            .collect();
        let mut ranges: Vec<_> =
            bounds.iter().map(|(start, end)| KeyRange::between(start, end)).collect();
        let mut resume = Vec::new();
        if let Some(after) = after {
            put_index_key(&mut resume, tracked.id, after);
            resume.push(0);
            ranges[0].start = &resume;
        }
        let (mut rows, mut weight) = (Vec::new(), 0);
        self.engine.scan_many(&self.index, &ranges, &mut |key, value| {
            let Some(place) = index_place(key) else { return ControlFlow::Continue(()) };
            let position = u64::from(place.position.0);
            spans = &spans[spans.iter().take_while(|span| span.end <= position).count()..];
            if spans.first().is_some_and(|span| span.start <= position) {
                weight += place.weight();
                rows.push((place, index_stamp(key, value)));
            }
            if weight < PAGE_WEIGHT { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        Ok(StoredRows { rows, is_full: weight >= PAGE_WEIGHT })
    }
}
