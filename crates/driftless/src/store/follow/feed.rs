//! Gives a follower's keys the stamps of the values that its source reports.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::reread::Reading;
use super::{Parts, Progress};
use crate::backend::source::Feed;
use crate::backend::{BackendError, KeyRange};
use crate::error::{Error, Result};
use crate::record::{LogIndex, Place, Settings, Stamp, Version};
use crate::store::collection::Tracked;
use crate::store::sort;

const ROWS_PER_PAGE: usize = 4096;

type Stamps = Vec<(Place, Option<Stamp>)>;

pub(crate) struct Feeder<'a> {
    pub(super) parts: Parts<'a>,
    settings: &'a Settings,
    /// What the next commit applies, for each collection in the order of its changes.
    taken: Vec<(Arc<Tracked>, Stamps)>,
    rows_read: u64,
    progress: &'a mut Progress<'a>,
    is_cancelled: bool,
}

impl<'a> Feeder<'a> {
    pub(super) fn new(
        parts: Parts<'a>,
        settings: &'a Settings,
        progress: &'a mut Progress<'a>,
    ) -> Self {
        Self { parts, settings, taken: Vec::new(), rows_read: 0, progress, is_cancelled: false }
    }

    pub(super) fn find(&self, name: &str) -> Result<Arc<Tracked>> {
        let unknown = || Error::UnknownCollection { collection: name.to_owned() };
        self.parts.catalog.find(name).ok_or_else(unknown)
    }

    pub(super) fn advance(&mut self, rows: usize) -> Result<()> {
        self.rows_read += rows as u64;
        self.is_cancelled = self.is_cancelled || (self.progress)(self.rows_read).is_break();
        if self.is_cancelled { Err(Error::Cancelled) } else { Ok(()) }
    }

    pub(super) fn apply(&self, tracked: &Tracked, stamps: &[(Place, Option<Stamp>)]) -> Result<()> {
        stamps.iter().try_for_each(|(place, _)| sort::check_key(tracked, &place.key))?;
        stamps.chunks(ROWS_PER_PAGE).try_for_each(|page| self.parts.writer.restamp(tracked, page))
    }

    /// Reads the rows of `places`, and takes those that the index has otherwise. `on_change` hears
    /// of each, with whether the index had it and whether it exists.
    pub(crate) fn mend(
        &self,
        tracked: &Tracked,
        places: &[Place],
        mut on_change: impl FnMut(&[u8], bool, bool),
    ) -> Result<()> {
        let mut places: Vec<_> = places.iter().collect();
        places.sort_unstable_by(|a, b| a.key.cmp(&b.key));
        places.dedup();
        let mut changed = Vec::new();
        for (place, old) in places.iter().zip(self.parts.journal.stamps(tracked, &places)?) {
            let new = stamp(tracked, &place.key, tracked.data.get(&place.key)?.as_deref());
            if new != old {
                on_change(&place.key, old.is_some(), new.is_some());
                changed.push(((*place).clone(), new));
            }
        }
        self.apply(tracked, &changed)
    }
}

fn stamp(tracked: &Tracked, key: &[u8], value: Option<&[u8]>) -> Option<Stamp> {
    value.map(|value| Stamp::new(true, Version::ZERO, tracked.hasher.content(key, Some(value))))
}

impl Feed for Feeder<'_> {
    fn collections(&self) -> Vec<String> {
        self.parts.catalog.collections().iter().map(|tracked| tracked.name.clone()).collect()
    }

    fn add(&mut self, space: &str) -> Result<(), BackendError> {
        Ok(self.parts.catalog.create_followed(space, self.settings)?)
    }

    fn remove(&mut self, space: &str) -> Result<(), BackendError> {
        let Parts { catalog, writer, journal, .. } = self.parts;
        self.taken.retain(|(tracked, _)| tracked.name != space);
        Ok(catalog.remove(space, || {
            writer.wait_for_writers();
            journal.pause_checkpoints()
        })?)
    }

    fn take(&mut self, space: &str, key: &[u8], value: Option<&[u8]>) -> Result<(), BackendError> {
        let at = match self.taken.iter().rposition(|(tracked, _)| tracked.name == space) {
            Some(at) => at,
            None => {
                self.taken.push((self.find(space)?, Vec::new()));
                self.taken.len() - 1
            }
        };
        let (tracked, stamps) = &mut self.taken[at];
        if tracked.data.keys.contains(key) {
            stamps.push((tracked.hasher.place(key), stamp(tracked, key, value)));
        }
        Ok(())
    }

    fn commit(&mut self) -> Result<(), BackendError> {
        let mut rows = 0;
        for (tracked, stamps) in std::mem::take(&mut self.taken) {
            self.apply(&tracked, &stamps)?;
            rows += stamps.len();
        }
        Ok(self.advance(rows)?)
    }

    fn discard(&mut self) {
        self.taken.clear();
    }

    fn fill(
        &mut self,
        space: &str,
        from: &[u8],
        pace: &mut dyn FnMut(usize) -> ControlFlow<()>,
    ) -> Result<Option<Vec<u8>>, BackendError> {
        if self.is_cancelled {
            return Err(Error::Cancelled.into());
        }
        let tracked = &*self.find(space)?;
        Ok(Reading { feeder: self, tracked }.fill(from, pace)?)
    }

    fn reread(
        &mut self,
        space: &str,
        ranges: &[KeyRange<'_>],
        pace: &mut dyn FnMut(usize),
    ) -> Result<(), BackendError> {
        let tracked = &*self.find(space)?;
        Ok(Reading { feeder: self, tracked }.reread(ranges, pace)?)
    }

    fn set_log_index(&mut self, number: u64) -> Result<(), BackendError> {
        let (disk, index) = (self.parts.disk, LogIndex::new(number));
        if disk.log_index().ok().flatten().as_ref() != Some(&index) {
            disk.write_meta(&[disk.log_index_row(Some(&index))?])?;
        }
        Ok(())
    }
}
