//! Recounting a collection beside live writes: the digests from the index, and the index from
//! the data. Two sequential scans find the buckets that may disagree; only their keys are then
//! looked at one by one, under their locks, so a live write is never reported.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use driftless_sketch::estimate::StrataEstimator;

use super::index::Cursor;
use super::{
    Mismatch, MismatchKind, Origin, Remedy, Store, Tracked, Verification, VerifyOptions, View,
};
use crate::digest::{BUCKET_WIDTH, Recount};
use crate::error::{Attempt, Error, Result, Stop};
use crate::keys::Bounds;
use crate::record::{Content, Partition, Partitions, Place, Position, Span, Spans, Stamp, State};

const ROWS_PER_PAGE: usize = 1024;
const BYTES_PER_PAGE: usize = 4 << 20;

struct Verifier<'a> {
    store: &'a Arc<Store>,
    tracked: &'a Arc<Tracked>,
    options: &'a VerifyOptions,
    /// By bucket, the XOR of the content hashes in the index and of those of the data.
    buckets: Vec<u128>,
    rows_read: u64,
    found: Verification,
}

impl Store {
    pub(crate) fn verify(
        self: &Arc<Self>,
        tracked: &Arc<Tracked>,
        options: &VerifyOptions,
    ) -> Result<Verification> {
        tracked.require_adopted()?;
        if tracked.needs_verify() {
            self.engine.check_rows(tracked.space()?)?;
        }
        let mut verifier = Verifier {
            store: self,
            tracked,
            options,
            buckets: vec![0; (Span::ALL.end / BUCKET_WIDTH) as usize],
            rows_read: 0,
            found: Verification { rows: 0, mismatches: 0, digests_match: true },
        };
        verifier.run()?;
        let (found, mends) = (verifier.found, options.remedy != Remedy::None);
        if tracked.needs_verify() && (found.is_clean() || mends) {
            self.relist(tracked, || tracked.needs_verify.store(false, Ordering::SeqCst))?;
        }
        self.flush()?;
        Ok(found)
    }
}

impl Verifier<'_> {
    fn run(&mut self) -> Result<()> {
        self.recount_index()?;
        if !self.found.digests_match && self.options.remedy != Remedy::None {
            self.store.heal(self.tracked)?;
        }
        let hasher = self.tracked.hasher;
        self.found.rows = self.each_row(
            |key, value| (hasher.position(key), hasher.content(key, Some(value))),
            |verifier, (position, content)| {
                toggle(&mut verifier.buckets, position, content);
                Ok(())
            },
        )?;
        let doubtful: Spans = (Span::ALL.split(self.buckets.len() as u64).zip(&self.buckets))
            .filter_map(|(span, sum)| (*sum != 0).then_some(span))
            .collect();
        if doubtful.as_slice().is_empty() {
            return Ok(());
        }
        let mut cursor = Cursor::new(doubtful.as_slice());
        while !cursor.is_done() {
            let entries = self.store.page(self.tracked, &mut cursor, |_, _| {})?.entries;
            for part in entries.chunks(ROWS_PER_PAGE) {
                part.iter().try_for_each(|entry| self.examine(&entry.place, true))?;
                self.advance(part.len())?;
            }
        }
        self.each_row(
            |key, _| doubtful.contains(hasher.position(key)).then(|| hasher.place(key)),
            |verifier, place| place.map_or(Ok(()), |place| verifier.examine(&place, false)),
        )
        .map(drop)
    }

    fn advance(&mut self, rows: usize) -> Result<()> {
        self.rows_read += rows as u64;
        match &self.options.on_progress {
            Some(progress) if progress(self.rows_read).is_break() => Err(Error::Cancelled),
            _ => Ok(()),
        }
    }

    /// Compares each partition's digests with a recount, and fills the buckets from the index.
    fn recount_index(&mut self) -> Result<()> {
        let freeze = |span| View::freeze(self.store, self.tracked, span, Partitions::ALL);
        let mut view = freeze(Span::ALL)?;
        // The estimator covers all partitions, so it can be checked only within one view.
        let mut strata = Some(StrataEstimator::default());
        for partition in Partitions::ALL.iter() {
            let mut paced = true;
            while let Err(stop) = self.recount_partition(&view, partition, &mut strata, paced) {
                if let Stop::Failed(error) = stop {
                    return Err(error);
                }
                // Writes outran the recount, so the next try covers less and does not pause.
                view = View::freeze(self.store, self.tracked, partition.span(), Partitions::ALL)?;
                (strata, paced) = (None, false);
            }
            if view.span != Span::ALL {
                view = View::freeze(self.store, self.tracked, Span::ALL, Partitions::ALL)?;
            }
        }
        self.found.digests_match &= strata.is_none_or(|strata| strata == *view.strata());
        Ok(())
    }

    fn recount_partition(
        &mut self,
        view: &View,
        partition: Partition,
        strata: &mut Option<StrataEstimator>,
        paced: bool,
    ) -> Attempt<()> {
        let mut recount = Recount::default();
        self.buckets[partition.index() * 256..][..256].fill(0);
        view.scan_all(&[partition.span()], |entries| {
            for entry in &entries {
                let fingerprint = self.tracked.hasher.of(entry);
                recount.add(fingerprint, entry.stamp.state);
                strata.iter_mut().for_each(|strata| strata.insert(fingerprint.id));
                match entry.stamp.state {
                    State::Live => {
                        toggle(&mut self.buckets, entry.place.position, entry.stamp.content)
                    }
                    // Something that no row can cancel, so that the key is looked at.
                    State::Quarantined => {
                        let noise = Content(fingerprint.leaf.get().to_le_bytes());
                        toggle(&mut self.buckets, entry.place.position, noise);
                    }
                    State::Tombstone => {}
                }
            }
            if paced { Ok(self.advance(entries.len())?) } else { Ok(()) }
        })?;
        self.found.digests_match &=
            recount.settle().partition(partition) == view.digests().partition(partition);
        Ok(())
    }

    /// Scans the data in pages, with no scan open while `visit` runs. Gives the count of rows.
    fn each_row<T>(
        &mut self,
        read: impl Fn(&[u8], &[u8]) -> T,
        mut visit: impl FnMut(&mut Self, T) -> Result<()>,
    ) -> Result<u64> {
        let mut bounds = Bounds::new(..);
        let mut total = 0;
        loop {
            let (mut page, mut bytes, mut last) = (Vec::new(), 0, None);
            self.store.engine.scan(self.tracked.space()?, bounds.range(), &mut |key, value| {
                page.push(read(key, value));
                bytes += key.len() + value.len();
                if page.len() < ROWS_PER_PAGE && bytes < BYTES_PER_PAGE {
                    return ControlFlow::Continue(());
                }
                last = Some(key.to_vec());
                ControlFlow::Break(())
            })?;
            total += page.len() as u64;
            self.advance(page.len())?;
            page.into_iter().try_for_each(|row| visit(self, row))?;
            let Some(last) = last else { return Ok(total) };
            bounds.pass(&last);
        }
    }

    /// Compares one row with the index, under its lock. Keys that the index holds are examined
    /// in one pass and the others in a second, so that none is reported twice.
    fn examine(&mut self, place: &Place, indexed: bool) -> Result<()> {
        let (store, tracked, key) = (self.store, &**self.tracked, &*place.key);
        let (mut write, stamps) = store.lock_current(tracked, &[place])?;
        let stamp = stamps[0];
        if stamp.is_some() != indexed {
            return Ok(());
        }
        let value = store.engine.get(tracked.space()?, key)?;
        if tracked.hasher.describes(stamp.as_ref(), key, value.as_deref()) {
            return Ok(());
        }
        let kind = match stamp.map(|stamp| stamp.state) {
            Some(State::Quarantined) => MismatchKind::Quarantined,
            Some(State::Live) if value.is_some() => MismatchKind::Changed,
            Some(State::Live) => MismatchKind::Missing,
            Some(State::Tombstone) | None => MismatchKind::Untracked,
        };
        match self.options.remedy {
            Remedy::Repair => {
                crate::limits::check_key(key)?;
                write.restamp(
                    tracked,
                    place,
                    store.stamp_over(tracked, stamp, key, value.as_deref()),
                )?;
            }
            Remedy::Refetch if kind != MismatchKind::Quarantined => {
                crate::limits::check_key(key)?;
                let quarantined =
                    Stamp { state: State::Quarantined, ..stamp.unwrap_or(Stamp::LOST) };
                write.origin = Origin::Upkeep;
                write.restamp(tracked, place, Some(quarantined))?;
            }
            Remedy::None | Remedy::Refetch => {}
        }
        write.commit()?;
        self.found.mismatches += 1;
        if let Some(callback) = &self.options.on_mismatch {
            callback(&Mismatch { key, kind });
        }
        Ok(())
    }
}

fn toggle(buckets: &mut [u128], position: Position, content: Content) {
    buckets[(u64::from(position.0) / BUCKET_WIDTH) as usize] ^= u128::from_le_bytes(content.0);
}
