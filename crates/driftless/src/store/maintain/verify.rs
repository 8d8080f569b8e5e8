//! Recounting a collection beside live writes: the digests from the index, and the index from
//! the data. Two sequential scans find the buckets that may disagree; only their keys are then
//! looked at one by one, under their locks, so a live write is never reported.

use std::ops::ControlFlow;

use driftless_sketch::estimate::StrataEstimator;

use super::{Maintenance, Mismatch, MismatchKind, Remedy, Verification, VerifyOptions};
use crate::digest::{BUCKET_WIDTH, Recount};
use crate::error::{Attempt, Error, Result, Stop};
use crate::keys::Bounds;
use crate::record::{Content, Partition, Partitions, Place, Position, Span, Spans, Stamp, State};
use crate::store::collection::Tracked;
use crate::store::disk::{Meta, MetaRow};
use crate::store::index::Cursor;
use crate::store::view::View;
use crate::store::write::Origin;

const ROWS_PER_PAGE: usize = 1024;
const BYTES_PER_PAGE: usize = 4 << 20;

struct Verifier<'a> {
    parts: Maintenance<'a>,
    tracked: &'a Tracked,
    options: &'a VerifyOptions,
    /// By bucket, the XOR of the content hashes in the index and of those of the data.
    buckets: Vec<u128>,
    rows_read: u64,
    found: Verification,
}

impl Maintenance<'_> {
    pub(crate) fn verify(self, options: &VerifyOptions) -> Result<Verification> {
        let tracked = self.tracked;
        tracked.require_adopted()?;
        if tracked.needs_verify() {
            tracked.data.check_rows()?;
        }
        let (found, mends) = (self.recount(options)?, options.remedy != Remedy::None);
        if tracked.needs_verify() && (found.is_clean() || mends) {
            self.catalog.update(tracked, |condition| condition.needs_verify = false)?;
        }
        self.flush()?;
        Ok(found)
    }

    /// The work of a verify, whatever the collection's condition.
    pub(super) fn recount(self, options: &VerifyOptions) -> Result<Verification> {
        let mut verifier = Verifier {
            parts: self,
            tracked: self.tracked,
            options,
            buckets: vec![0; (Span::ALL.end / BUCKET_WIDTH) as usize],
            rows_read: 0,
            found: Verification { rows: 0, mismatches: 0, digests_match: true },
        };
        verifier.run().map(|()| verifier.found)
    }

    /// Reads the collection again if a crash cut a change in bulk, whose keys nobody knows now.
    pub(in crate::store) fn finish_bulk_change(self) -> Result<()> {
        let (tracked, disk) = (self.tracked, &self.tracked.data.disk);
        let note = Meta::Bulk.of(tracked.id, &[]);
        if tracked.is_adopting() || !disk.has_meta(&note)? {
            return Ok(());
        }
        if tracked.require_trusted().is_err() || disk.engine.is_read_only {
            self.catalog.demand_verify(tracked, "a change in bulk was cut short")?;
        } else {
            tracing::warn!(collection = ?tracked.name, "a change in bulk was cut short, so the collection is read again");
            self.verify(&VerifyOptions::default().remedy(Remedy::Repair))?;
        }
        disk.write_meta(&[MetaRow::delete(note)])
    }
}

impl Verifier<'_> {
    fn run(&mut self) -> Result<()> {
        self.recount_index()?;
        if !self.found.digests_match && self.options.remedy != Remedy::None {
            self.parts.journal.rebuild(self.tracked)?;
        }
        let hasher = self.tracked.hasher;
        self.found.rows = self.each_row(
            |key, value| hasher.locate(key, Some(value)),
            |verifier, (position, content)| {
                toggle(&mut verifier.buckets, position, content);
                Ok(())
            },
        )?;
        let suspects: Spans = (Span::ALL.split(self.buckets.len() as u64).zip(&self.buckets))
            .filter_map(|(span, sum)| (*sum != 0).then_some(span))
            .collect();
        if suspects.as_slice().is_empty() {
            return Ok(());
        }
        let mut cursor = Cursor::new(suspects.as_slice());
        while !cursor.is_done() {
            let entries = self.tracked.index.page(&mut cursor, None)?.entries;
            for part in entries.chunks(ROWS_PER_PAGE) {
                part.iter().try_for_each(|entry| self.examine(&entry.place, true))?;
                self.advance(part.len())?;
            }
        }
        self.each_row(
            |key, _| suspects.contains(hasher.position(key)).then(|| hasher.place(key)),
            |verifier, place| place.map_or(Ok(()), |place| verifier.examine(&place, false)),
        )
        .map(drop)
    }

    fn advance(&mut self, rows: usize) -> Result<()> {
        self.rows_read += rows as u64;
        self.options.deadline.check()?;
        match &self.options.on_progress {
            Some(progress) if progress(self.rows_read).is_break() => Err(Error::Cancelled),
            _ => Ok(()),
        }
    }

    /// Compares each partition's digests with a recount, and fills the buckets from the index.
    fn recount_index(&mut self) -> Result<()> {
        let Maintenance { views, tracked, .. } = self.parts;
        let freeze = |span| views.freeze(tracked, span, Partitions::ALL);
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
                view = freeze(partition.span())?;
                (strata, paced) = (None, false);
            }
            if view.span != Span::ALL {
                view = freeze(Span::ALL)?;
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
            self.tracked.data.scan(&bounds, &mut |key, value| {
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
        let (tracked, key) = (self.tracked, &*place.key);
        // A row that is taken as right counts as a new write, which a running mirror spares.
        let origin = match self.options.remedy {
            Remedy::Repair => Origin::Application,
            Remedy::None | Remedy::Refetch => Origin::Maintenance,
        };
        let (mut write, stamps) = self.parts.writer.lock_current(origin, tracked, &[place])?;
        let stamp = stamps[0];
        if stamp.is_some() != indexed {
            return Ok(());
        }
        let value = tracked.data.get(key)?;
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
                write.restamp(tracked, place, tracked.stamp_over(stamp, key, value.as_deref()))?;
            }
            Remedy::Refetch if kind != MismatchKind::Quarantined => {
                crate::limits::check_key(key)?;
                let quarantined =
                    Stamp { state: State::Quarantined, ..stamp.unwrap_or(Stamp::LOST) };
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
