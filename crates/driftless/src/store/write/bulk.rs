//! Changes that are too large for one journal row: an ingested file, or the deletion of a long
//! range.
//!
//! A note for each collection goes first. Then the engine makes the change, the keys that it may
//! have touched are read again a page at a time, and the notes go. If an opening finds a note, it
//! reads that whole collection again. So does an adoption at its end, for which the note is left.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::{Exclusive, Origin, Writer};
use crate::backend::BackendError;
use crate::error::{Error, Result};
use crate::limits;
use crate::record::{Place, Span};
use crate::store::collection::Tracked;
use crate::store::disk::{Meta, MetaRow, Pin};
use crate::store::index::Cursor;

const KEYS_PER_PAGE: usize = 1024;

/// The keys from `start` up to `end`, in the order of the space that holds these collections.
pub(super) struct DeletedRange {
    pub collections: Arc<[Arc<Tracked>]>,
    pub start: Vec<u8>,
    pub end: Vec<u8>,
}

/// Hears which keys a [change in bulk](crate::Replica::change_in_bulk) has touched.
pub struct Touched<'a> {
    /// Every key is locked.
    writer: &'a Writer,
    collections: &'a [Arc<Tracked>],
    /// For each of those, the keys that are yet to be read.
    pages: Vec<Vec<Vec<u8>>>,
}

impl<'a> Touched<'a> {
    fn new(exclusive: &'a Exclusive<'_>, collections: &'a [Arc<Tracked>]) -> Self {
        Self { writer: exclusive.writer, collections, pages: vec![Vec::new(); collections.len()] }
    }

    /// Names a key whose row may have changed. One that no collection covers is passed over.
    ///
    /// # Errors
    ///
    /// [`TooLarge`](Error::TooLarge) for a key past the limit. Also if [the engine
    /// fails](Error#failures-of-the-engine).
    pub fn key(&mut self, key: &[u8]) -> Result<()> {
        if self.add(key)? { self.read_pages() } else { Ok(()) }
    }

    /// Gives whether a page is full.
    fn add(&mut self, key: &[u8]) -> Result<bool> {
        let Some(at) = self.collections.iter().position(|one| one.data.keys.contains(key)) else {
            return Ok(false);
        };
        limits::check_key(key)?;
        self.pages[at].push(key.to_vec());
        Ok(self.pages[at].len() >= KEYS_PER_PAGE)
    }

    fn read_pages(&mut self) -> Result<()> {
        for (tracked, page) in self.collections.iter().zip(&mut self.pages) {
            reread(self.writer, tracked, &std::mem::take(page))?;
        }
        Ok(())
    }

    /// Names the keys that a range held in a snapshot. A scan's visitor must not write, so it
    /// stops for each page.
    fn held_by(&mut self, before: &Pin, range: &DeletedRange) -> Result<()> {
        let Some(space) = self.collections.first() else { return Ok(()) };
        let (space, mut from) = (space.data.handle()?, Some(range.start.clone()));
        while let Some(start) = from.take() {
            let mut is_full = Ok(false);
            let mut visit = |key: &[u8], _: &[u8]| {
                if matches!(is_full, Ok(false)) {
                    is_full = self.add(key);
                    return ControlFlow::Continue(());
                }
                from = Some(key.to_vec());
                ControlFlow::Break(())
            };
            before
                .read(|rows| {
                    rows.scan_in_own_order(space, Some(&start), Some(&range.end), &mut visit)
                })
                .map_err(Error::Backend)?;
            is_full.and_then(|_| self.read_pages())?;
        }
        Ok(())
    }

    /// Without a snapshot only the index knows those keys, and it is in the order of their hashes.
    fn indexed_in(&mut self, range: &DeletedRange) -> Result<()> {
        let keys = range.start.as_slice()..range.end.as_slice();
        self.writer.journal.catch_up()?;
        for tracked in self.collections {
            let mut cursor = Cursor::new(&[Span::ALL]);
            while !cursor.is_done() {
                for entry in tracked.index.page(&mut cursor, None)?.entries {
                    let key = entry.place.key.as_slice();
                    if !tracked.data.is_in_byte_order || keys.contains(&key) {
                        self.key(key)?;
                    }
                }
            }
        }
        self.read_pages()
    }
}

/// Takes what these rows hold now as new writes, where the index says otherwise.
fn reread(writer: &Writer, tracked: &Tracked, keys: &[Vec<u8>]) -> Result<()> {
    let places: Vec<Place> = keys.iter().map(|key| tracked.hasher.place(key)).collect();
    let stamps = writer.journal.stamps(tracked, &places.iter().collect::<Vec<_>>())?;
    let mut write = writer.lock(Origin::Application, [])?;
    for (place, old) in places.iter().zip(stamps) {
        let (key, value) = (&place.key, tracked.data.get(&place.key)?);
        if !tracked.hasher.describes(old.as_ref(), key, value.as_deref()) {
            write.restamp(tracked, place, tracked.stamp_over(old, key, value.as_deref()))?;
        }
    }
    write.commit()
}

impl fmt::Debug for Touched<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Touched").finish_non_exhaustive()
    }
}

impl Exclusive<'_> {
    /// Makes a change that deletes `ranges`, and touches the keys that `name_keys` names in the
    /// space of `collections`.
    pub(super) fn change_in_bulk(
        &self,
        ranges: &[DeletedRange],
        collections: &[Arc<Tracked>],
        change: impl FnOnce() -> Result<()>,
        name_keys: impl FnOnce(&mut Touched<'_>) -> Result<(), BackendError>,
    ) -> Result<()> {
        let (disk, engine) = (&self.writer.disk, &self.writer.disk.engine);
        let all = ranges.iter().flat_map(|range| range.collections.iter()).chain(collections);
        let key = |tracked: &Arc<Tracked>| Meta::Bulk.of(tracked.id, &[]);
        let note = |tracked| MetaRow::put(key(tracked), Vec::new());
        disk.require_second_format()?;
        disk.write_meta(&all.clone().map(note).collect::<Vec<_>>())?;
        // An ingested file is durable at once, so it must not overtake the notes.
        engine.flush()?;
        let before = if ranges.is_empty() { None } else { engine.pin()? };
        engine.end_kept_snapshots();
        let _guard = engine.panic_guard();
        let changed = change();
        let follow = || {
            for range in ranges {
                let mut touched = Touched::new(self, &range.collections);
                match &before {
                    Some(before) => touched.held_by(before, range)?,
                    None => touched.indexed_in(range)?,
                }
            }
            let mut touched = Touched::new(self, collections);
            name_keys(&mut touched).map_err(Error::of_callback)?;
            touched.read_pages()
        };
        if changed.is_ok() {
            // The digests are behind now, and only the next opening can mend that.
            follow().inspect_err(|cause| engine.poison(cause))?;
        }
        // An adoption may have read a row that has now gone, and not indexed it yet.
        let done = all.filter(|tracked| !tracked.is_adopting()).map(key).map(MetaRow::delete);
        changed.and(disk.write_meta(&done.collect::<Vec<_>>()))
    }
}
