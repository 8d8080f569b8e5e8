//! The index rows on disk. A row's key is the collection, the position and the user's key, and its
//! value is the stamp with a checksum.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::recent::Recent;
use crate::backend::KeyRange;
use crate::codec::{Reader, checksum, unseal};
use crate::error::Result;
use crate::parallel::{self, READS_PER_TASK};
use crate::record::{Place, Position, Span, Stamp};
use crate::store::disk::{CollectionId, Disk, op};

/// A put of the application's waits for one such write.
const ROWS_PER_WRITE: usize = 128;
const KEYS_PER_READ: usize = 64;
/// Only a replay looks up so many. The indexer's runs leave the other cores to the writers.
const MIN_PARALLEL_KEYS: usize = 32_768;
const PAGE_WEIGHT: usize = 1 << 20;
/// Passing over so many rows costs about as much as a seek.
const ROWS_A_SEEK: u64 = 6;
/// The tasks of one page stop when they have read this much together.
const MAX_SHARED_WEIGHT: usize = 4 * PAGE_WEIGHT;
/// With more rows than this in prospect, an early task may fill the page and waste the others.
const MAX_PARALLEL_ROWS: u64 = 16_384;

/// A row has no stamp if it is damaged.
pub(super) type StoredRow = (Place, Option<Stamp>);

/// The first rows of some spans.
#[derive(Clone, Default)]
pub(super) struct StoredRows {
    pub rows: Vec<StoredRow>,
    /// More may follow the last.
    pub is_full: bool,
}

pub(super) struct StoredIndex {
    pub id: CollectionId,
    pub disk: Arc<Disk>,
}

impl StoredIndex {
    pub(super) fn new(disk: &Arc<Disk>, id: CollectionId) -> Self {
        Self { id, disk: Arc::clone(disk) }
    }

    /// Fills in the stamps of those places whose numbers are `wanted`. Gives false if a row is
    /// damaged.
    pub(super) fn look_up(
        &self,
        places: &[&Place],
        mut wanted: Vec<usize>,
        stamps: &mut [Option<Stamp>],
    ) -> Result<bool> {
        wanted.sort_by_key(|&at| places[at]);
        let mut bytes = Vec::new();
        wanted.iter().for_each(|&at| self.put_key(&mut bytes, places[at]));
        let mut rest = bytes.as_slice();
        let keys: Vec<&[u8]> =
            wanted.iter().filter_map(|&at| rest.split_off(..8 + places[at].key.len())).collect();
        let (Disk { engine, index, .. }, is_replay) =
            (&*self.disk, keys.len() >= MIN_PARALLEL_KEYS);
        let each = if is_replay { READS_PER_TASK } else { KEYS_PER_READ };
        let mut values = vec![Vec::new(); keys.len().div_ceil(each)];
        let mut reads = keys.chunks(each).zip(&mut values);
        let read = |(keys, values): (&[&[u8]], &mut Vec<_>)| {
            engine.get_many(index, keys).map(|found| *values = found)
        };
        match is_replay {
            // After a loss of power, nothing is cached.
            true => parallel::read_each(reads, || engine.prefetch(index, keys.len()), read),
            false => reads.try_for_each(read),
        }?;
        for ((at, key), value) in wanted.iter().zip(&keys).zip(values.into_iter().flatten()) {
            if let Some(value) = value {
                let Some(stamp) = stamp_in(key, &value) else { return Ok(false) };
                stamps[*at] = Some(stamp);
            }
        }
        Ok(true)
    }

    /// Reads ascending `spans`, with as few seeks as pays. If `after` is given, it lies in the
    /// first. The whole scan has `left` spans to go, and `count` gives the size of the index.
    pub(super) fn scan(
        &self,
        spans: &[Span],
        after: Option<&Place>,
        left: usize,
        count: impl FnOnce() -> u64,
    ) -> Result<StoredRows> {
        let shared = &AtomicUsize::new(0);
        if spans.len() == 1 {
            return self.read_spans(spans, after, 0, shared);
        }
        // Positions are hashes, so rows are evenly spaced.
        let spacing = (Span::ALL.end / count().max(1)).max(1);
        let rows = spans.iter().map(|span| span.width()).sum::<u64>() / spacing;
        let gap = ROWS_A_SEEK * spacing;
        if rows > MAX_PARALLEL_ROWS {
            return self.read_spans(spans, after, gap, shared);
        }
        let shares = spans.chunks(READS_PER_TASK);
        let mut parts = vec![StoredRows::default(); shares.len()];
        let prefetch = || self.disk.engine.prefetch(&self.disk.index, left);
        parallel::read_each(
            shares.zip(&mut parts).enumerate(),
            prefetch,
            |(at, (spans, part))| {
                self.read_spans(spans, after.filter(|_| at == 0), gap, shared)
                    .map(|read| *part = read)
            },
        )?;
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
        mut spans: &[Span],
        after: Option<&Place>,
        widest_gap: u64,
        shared: &AtomicUsize,
    ) -> Result<StoredRows> {
        let bound = |position| self.bound(position);
        let bounds: Vec<_> = (spans.chunk_by(|a, b| b.start.saturating_sub(a.end) <= widest_gap))
            .map(|run| (bound(run[0].start), bound(run[run.len() - 1].end)))
            .collect();
        let mut ranges: Vec<_> =
            bounds.iter().map(|(start, end)| KeyRange::between(start, end)).collect();
        let mut resume = Vec::new();
        if let Some(after) = after {
            self.put_key(&mut resume, after);
            resume.push(0);
            ranges[0].start = &resume;
        }
        let (mut rows, mut weight, mut is_full) = (Vec::new(), 0, false);
        self.disk.engine.scan_many(&self.disk.index, &ranges, &mut |key, value| {
            let Some(place) = place_in(key) else { return ControlFlow::Continue(()) };
            let position = u64::from(place.position.0);
            spans = &spans[spans.iter().take_while(|span| span.end <= position).count()..];
            if spans.first().is_some_and(|span| span.start <= position) {
                weight += place.weight();
                let all = shared.fetch_add(place.weight(), Relaxed);
                is_full = weight >= PAGE_WEIGHT || all >= MAX_SHARED_WEIGHT;
                rows.push((place, stamp_in(key, value)));
            }
            if is_full { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        Ok(StoredRows { rows, is_full })
    }

    /// A crash may keep any of the rows, since replay lays the journal over them again.
    pub(super) fn write(&self, rows: &Recent) -> Result<()> {
        let mut rows = rows.within(Span::ALL).peekable();
        let (mut bytes, mut lengths) = (Vec::new(), Vec::new());
        while rows.peek().is_some() {
            bytes.clear();
            lengths.clear();
            for (place, stamp) in rows.by_ref().take(ROWS_PER_WRITE) {
                let start = bytes.len();
                self.put_key(&mut bytes, place);
                let middle = bytes.len();
                if stamp.is_some() {
                    Stamp::encode(stamp.as_ref(), &mut bytes);
                    let sum = checksum(&bytes[start..middle], &bytes[middle..]);
                    bytes.extend_from_slice(&sum);
                }
                lengths.push((start, middle, bytes.len()));
            }
            let row = |&(start, middle, end): &(usize, usize, usize)| {
                let value = (middle < end).then(|| &bytes[middle..end]);
                op(&self.disk.index, &bytes[start..middle], value)
            };
            self.disk.engine.write_ordered(&lengths.iter().map(row).collect::<Vec<_>>())?;
        }
        Ok(())
    }

    pub(super) fn clear(&self) -> Result<()> {
        self.disk.engine.clear(&self.disk.index, &self.bound(0), &self.bound(Span::ALL.end))
    }

    /// The lowest key at `position`, which may be one past the last.
    fn bound(&self, position: u64) -> [u8; 8] {
        ((u64::from(self.id.0) << 32) + position).to_be_bytes()
    }

    fn put_key(&self, out: &mut Vec<u8>, place: &Place) {
        out.extend_from_slice(&self.bound(u64::from(place.position.0)));
        out.extend_from_slice(&place.key);
    }
}

fn place_in(row_key: &[u8]) -> Option<Place> {
    let (head, key) = row_key.split_first_chunk()?;
    Some(Place::new(Position(u64::from_be_bytes(*head) as u32), key))
}

/// The stamp in a row, unless the row is damaged.
fn stamp_in(row_key: &[u8], value: &[u8]) -> Option<Stamp> {
    Stamp::decode(&mut Reader(unseal(row_key, value)?))?
}
