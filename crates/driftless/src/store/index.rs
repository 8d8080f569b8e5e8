//! Reading the index, which is the rows on disk under the newer ones in memory, and rebuilding
//! the digests from it. Backends have no snapshots, so the order of reads matters here.

use std::collections::BTreeMap;
use std::ops::Bound;

use super::recent::Recent;
use super::rows::{index_stamp, put_index_key};
use super::stored_rows::{StoredRow, StoredRows};
use super::tracked::{Memory, Overlay};
use super::{Store, Tracked};
use crate::digest::Recount;
use crate::error::{Error, Result};
use crate::parallel;
use crate::record::{Entry, Partitions, Place, Position, Span, Stamp};

const PAGE_SPANS: usize = 4096;
const KEYS_PER_READ: usize = 4096;
/// Only a replay looks up so many. The indexer's runs leave the other cores to the writers.
const FEWEST_PARALLEL_KEYS: usize = 32_768;

/// Consecutive entries of the index.
#[derive(Default)]
pub(super) struct Page {
    pub entries: Vec<Entry>,
    /// Rows that failed their checksum.
    pub damaged: Vec<Place>,
}

/// What is left of a scan.
pub(super) struct Cursor<'a> {
    spans: &'a [Span],
    /// The last row read, which lies in the first span.
    after: Option<Place>,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(spans: &'a [Span]) -> Self {
        Self { spans, after: None }
    }

    pub(super) fn is_done(&self) -> bool {
        self.spans.is_empty()
    }
}

/// The part of the index that one page covers.
pub(super) struct Extent<'a> {
    spans: &'a [Span],
    after: Option<&'a Place>,
    through: Option<&'a Place>,
}

impl Extent<'_> {
    /// Copies the recent rows that lie here over those in `newer`.
    fn copy_recent(&self, recent: &Recent, newer: &mut Overlay) {
        if recent.is_empty() {
            return;
        }
        let resume = self.after.map_or(0, |after| u64::from(after.position.0));
        let rows = (self.spans.iter())
            .flat_map(|span| recent.within(Span { start: span.start.max(resume), ..*span }))
            .skip_while(|(place, _)| self.after.is_some_and(|after| place <= after))
            .take_while(|(place, _)| self.through.is_none_or(|last| place <= last));
        newer.extend(rows.cloned());
    }

    /// Copies the rows of `layer` that lie here over those in `newer`.
    pub(super) fn copy(&self, layer: &Overlay, newer: &mut Overlay) {
        if layer.is_empty() {
            return;
        }
        for (at, span) in self.spans.iter().enumerate() {
            let first = Place::new(Position(span.start as u32), &[]);
            let start = match self.after {
                Some(after) if at == 0 => Bound::Excluded(after),
                _ => Bound::Included(&first),
            };
            let rows = layer.range((start, Bound::Unbounded)).take_while(|(place, _)| {
                span.contains(place.position) && self.through.is_none_or(|last| *place <= last)
            });
            newer.extend(rows.map(|(place, stamp)| (place.clone(), *stamp)));
        }
    }
}

impl Store {
    /// What `places` hold, counting every write that has finished. It takes no key's lock, so
    /// a hook may call it, and a write made meanwhile may or may not show.
    pub(crate) fn peek(&self, tracked: &Tracked, places: &[&Place]) -> Result<Vec<Option<Stamp>>> {
        tracked.space()?;
        self.drain()?;
        self.stamps(tracked, places, || self.heal(tracked))
    }

    /// What the index holds for each of `places`, which nobody may index meanwhile. `mend`
    /// is called if a row is damaged.
    pub(super) fn stamps(
        &self,
        tracked: &Tracked,
        places: &[&Place],
        mend: impl FnOnce() -> Result<()>,
    ) -> Result<Vec<Option<Stamp>>> {
        if let Some(stamps) = self.try_stamps(tracked, places)? {
            return Ok(stamps);
        }
        mend()?;
        let what = format!("the index of collection {:?}", tracked.name);
        self.try_stamps(tracked, places)?.ok_or(Error::Damaged { what })
    }

    fn try_stamps(
        &self,
        tracked: &Tracked,
        places: &[&Place],
    ) -> Result<Option<Vec<Option<Stamp>>>> {
        let mut stamps = vec![None; places.len()];
        let mut on_disk = Vec::new();
        // Memory first: a row leaves it only once it is on disk.
        let memory = tracked.memory.read();
        for (at, place) in places.iter().enumerate() {
            match memory.get(place) {
                Some(stamp) => stamps[at] = stamp,
                None if memory.digests.may_hold(place.position) => on_disk.push(at),
                None => {}
            }
        }
        drop(memory);
        if on_disk.is_empty() {
            return Ok(Some(stamps));
        }
        on_disk.sort_by_key(|&at| places[at]);
        let mut bytes = Vec::new();
        on_disk.iter().for_each(|&at| put_index_key(&mut bytes, tracked.id, places[at]));
        let mut rest = bytes.as_slice();
        let keys: Vec<&[u8]> =
            on_disk.iter().filter_map(|&at| rest.split_off(..8 + places[at].key.len())).collect();
        let mut values = vec![Vec::new(); keys.len().div_ceil(KEYS_PER_READ)];
        let reads = keys.chunks(KEYS_PER_READ).zip(&mut values);
        parallel::try_for_each(reads, keys.len() >= FEWEST_PARALLEL_KEYS, |(keys, values)| {
            self.engine.get_many(&self.index, keys).map(|found| *values = found)
        })?;
        for ((at, key), value) in on_disk.iter().zip(&keys).zip(values.into_iter().flatten()) {
            if let Some(value) = value {
                let Some(stamp) = index_stamp(key, &value) else { return Ok(None) };
                stamps[*at] = Some(stamp);
            }
        }
        Ok(Some(stamps))
    }

    /// Reads the next page. `patch` may lay further rows over it, while nobody indexes.
    pub(super) fn page(
        &self,
        tracked: &Tracked,
        cursor: &mut Cursor<'_>,
        patch: impl Fn(&Extent<'_>, &mut Overlay),
    ) -> Result<Page> {
        let spans = &cursor.spans[..cursor.spans.len().min(PAGE_SPANS)];
        let mut generation = tracked.memory.read().generation;
        let (rows, through, newer) = loop {
            let StoredRows { rows, is_full } =
                self.stored_rows(tracked, spans, cursor.after.as_ref())?;
            let through = rows.last().filter(|_| is_full).map(|(place, _)| place.clone());
            let memory = tracked.memory.read();
            if std::mem::replace(&mut generation, memory.generation) == memory.generation {
                let extent =
                    Extent { spans, after: cursor.after.as_ref(), through: through.as_ref() };
                let mut newer = BTreeMap::new();
                extent.copy_recent(&memory.saving, &mut newer);
                extent.copy_recent(&memory.overlay, &mut newer);
                patch(&extent, &mut newer);
                break (rows, through, newer);
            }
        };
        let finished = through.as_ref().map_or(spans.len(), |last| {
            spans.partition_point(|span| span.end <= u64::from(last.position.0))
        });
        *cursor = Cursor { spans: &cursor.spans[finished..], after: through };
        Ok(merge(rows, newer))
    }

    /// Quarantines the keys of damaged index rows, and recounts the digests from the index.
    pub(crate) fn heal(&self, tracked: &Tracked) -> Result<()> {
        let _nobody_indexes = self.pipeline.inbox.lock();
        self.rebuild(tracked)
    }

    /// [`Self::heal`], for one who already keeps others from indexing.
    pub(super) fn rebuild(&self, tracked: &Tracked) -> Result<()> {
        tracing::warn!(collection = ?tracked.name, "rebuilding the digests from the index");
        let mut recount = Recount::default();
        let mut mended = Vec::new();
        let mut cursor = Cursor::new(&[Span::ALL]);
        while !cursor.is_done() {
            let Page { mut entries, damaged } = self.page(tracked, &mut cursor, |_, _| {})?;
            for place in damaged {
                tracing::warn!(collection = ?tracked.name, key = %place.key.escape_ascii(), "damaged index row");
                // If the damage is in the key, the row belongs to no record.
                let is_placed = tracked.hasher.position(&place.key) == place.position;
                let stamp = is_placed.then(|| self.stamp_anew(tracked, &place.key)).transpose()?;
                entries.extend(stamp.map(|stamp| Entry { place: place.clone(), stamp }));
                mended.push((place, stamp));
            }
            for entry in &entries {
                tracked.clock.observe(entry.stamp.time);
                recount.add(tracked.hasher.of(entry), entry.stamp.state);
            }
        }
        let mut memory = tracked.memory.write();
        memory.digests = recount.settle().clone();
        mended.iter().for_each(|(place, stamp)| memory.overlay.insert(place, *stamp));
        memory.dirty = Some(Partitions::ALL);
        memory.lapse_views();
        Ok(())
    }
}

impl Memory {
    pub(super) fn lapse_views(&mut self) {
        self.undos.drain(..).filter_map(|undo| undo.upgrade()).for_each(|undo| undo.lock().lapse());
    }
}

fn merge(stored: Vec<StoredRow>, newer: Overlay) -> Page {
    let mut page =
        Page { entries: Vec::with_capacity(stored.len() + newer.len()), damaged: Vec::new() };
    let entry = |(place, stamp): (Place, Option<Stamp>)| Some(Entry { place, stamp: stamp? });
    let mut newer = newer.into_iter().peekable();
    for (place, stamp) in stored {
        let mut replaced = false;
        while let Some(row) = newer.next_if(|(next, _)| *next <= place) {
            replaced = row.0 == place;
            page.entries.extend(entry(row));
        }
        match stamp {
            _ if replaced => {}
            Some(stamp) => page.entries.push(Entry { place, stamp }),
            None => page.damaged.push(place),
        }
    }
    page.entries.extend(newer.filter_map(entry));
    page
}
