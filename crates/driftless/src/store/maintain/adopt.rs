//! Bringing rows that driftless did not write into the index: adopting a database, and
//! following changes made behind its back.
//!
//! An adoption goes in *sweeps*, and nearly always needs only one. A sweep reads and
//! [sorts](crate::store::sort) as many rows as it can, and then loads them in the index's order.
//!
//! Writes through the library go on meanwhile. One that reaches a key leaves a stamp, and loading
//! leaves such a key alone. The exceptions are a delete in content mode and one in bulk, which leave
//! nothing. So if there may have been either, the collection is verified at the end.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Maintenance, Remedy, VerifyOptions};
use crate::codec;
use crate::error::{Error, Result};
use crate::keys::Bounds;
use crate::limits;
use crate::record::{Content, Place, Position, Stamp, Version};
use crate::store::collection::Phase;
use crate::store::disk::{CollectionId, Disk, Meta, MetaRow};
use crate::store::sort::{self, Ended, Runs, Sorter};
use crate::store::write::Origin;

const ROWS_PER_WRITE: usize = 1024;
/// An adoption that a crash cuts loads at most so many writes' worth again.
const WRITES_PER_SAVE: u32 = 64;

/// How far an adoption has come. It is stored.
#[derive(Clone, Serialize, Deserialize)]
struct Sweep {
    /// The key at which this sweep began. All rows before it are loaded.
    start: ByteBuf,
    /// The key at which reading goes on, unless no row is left.
    next: Option<ByteBuf>,
    /// The rows between the two.
    runs: Runs,
    /// The position and key of the last row that was loaded.
    loaded: Option<(u32, ByteBuf)>,
}

impl Sweep {
    fn starting_at(start: ByteBuf) -> Self {
        Self { next: Some(start.clone()), start, runs: Runs::new(), loaded: None }
    }
}

struct Adoption<'a, P> {
    parts: Maintenance<'a>,
    /// When it began.
    since: Version,
    sweep: Sweep,
    rows_read: u64,
    progress: P,
    is_cancelled: bool,
}

impl Maintenance<'_> {
    /// Indexes the rows of a collection that is being adopted.
    pub(crate) fn adopt(self, progress: impl FnMut(u64) -> ControlFlow<()>) -> Result<()> {
        let (tracked, disk) = (self.tracked, &self.tracked.data.disk);
        let _alone = tracked.adopt_alone();
        let Phase::Adopting { since, resume_at } = tracked.condition().phase else {
            return Ok(());
        };
        let key = Meta::Sweep.of(tracked.id, &[]);
        if !disk.has_meta(&key)? {
            // No row has been read yet, so no delete before now can have made one stale.
            self.journal.catch_up()?;
            tracked.index.forget_removals();
        }
        let saved = disk.meta_body(&key)?.and_then(|body| codec::decode(&body));
        // Release 1 notes its own progress in the catalog.
        let sweep = saved.unwrap_or_else(|| Sweep::starting_at(resume_at.into()));
        let mut adoption =
            Adoption { parts: self, since, sweep, rows_read: 0, progress, is_cancelled: false };
        let outcome = adoption.run();
        if tracked.data.is_dropped() {
            // The drop may have come before the last of these was written.
            forget_sweep(disk, tracked.id)?;
        }
        outcome?;
        self.journal.catch_up()?;
        let bulk_note = Meta::Bulk.of(tracked.id, &[]);
        let may_have_deleted = !tracked.mode().has_versions() && tracked.index.may_have_removed();
        if may_have_deleted || disk.has_meta(&bulk_note)? {
            self.recount(&VerifyOptions::default().remedy(Remedy::Repair))?;
        }
        self.catalog.update(tracked, |condition| condition.phase = Phase::Ready)?;
        // After that, since an adoption without its sweep would take no row for stale.
        forget_sweep(disk, tracked.id)?;
        // A change in bulk that is under way needs its note, and then removes that itself.
        let _no_bulk_change = self.writer.steady();
        if disk.has_meta(&bulk_note)? {
            disk.write_meta(&[MetaRow::delete(bulk_note)])?;
        }
        self.flush()
    }

    /// Takes what a row holds now, or its absence, as a new write, unless the index agrees.
    pub(crate) fn reindex(self, key: &[u8]) -> Result<bool> {
        let tracked = self.tracked;
        limits::check_key(key)?;
        let place = tracked.hasher.place(key);
        let (mut write, stamps) =
            self.writer.lock_current(Origin::Application, tracked, &[&place])?;
        let value = tracked.data.get(key)?;
        // An adoption may have read a row that has gone since, and not indexed it yet.
        let is_known = stamps[0].is_some() || !tracked.is_adopting();
        if is_known && tracked.hasher.describes(stamps[0].as_ref(), key, value.as_deref()) {
            return Ok(false);
        }
        write.restamp(tracked, &place, tracked.stamp_over(stamps[0], key, value.as_deref()))?;
        write.commit().map(|()| true)
    }
}

impl<P: FnMut(u64) -> ControlFlow<()>> Adoption<'_, P> {
    fn run(&mut self) -> Result<()> {
        let (tracked, mut has_met_damage) = (self.parts.tracked, false);
        while self.sweep.next.is_some() || !self.sweep.runs.is_empty() {
            if self.is_cancelled {
                return Err(Error::Cancelled);
            }
            let runs = self.sweep.runs.clone();
            let mut sorter = Sorter::resume(tracked, self.parts.journal.sort_allowance(), runs);
            if self.sweep.next.is_some() && self.sweep.loaded.is_none() && !sorter.is_full() {
                self.read(&mut sorter)?;
                continue;
            }
            self.sweep = match self.load(&mut sorter) {
                Err(Error::Damaged { what }) if !std::mem::replace(&mut has_met_damage, true) => {
                    tracing::warn!(collection = ?tracked.name, "{what} is damaged, so its rows are read again");
                    Sweep::starting_at(self.sweep.start.clone())
                }
                loaded => {
                    let next = loaded.map(|()| self.sweep.next.take())?;
                    Sweep { next: next.clone(), ..Sweep::starting_at(next.unwrap_or_default()) }
                }
            };
            // Before the pages go, so that no crash leaves a sweep that names them.
            save(self.parts, &self.sweep)?;
            sort::clear(&tracked.data.disk, tracked.id)?;
        }
        Ok(())
    }

    fn read(&mut self, sorter: &mut Sorter<'_>) -> Result<()> {
        let Self { parts, sweep, rows_read, progress, is_cancelled, .. } = self;
        let mut bounds = Bounds::new(..);
        bounds.resume_at = sweep.next.clone().unwrap_or_default().into_vec();
        let mut on_read = |rows| {
            *rows_read += rows as u64;
            let flow = progress(*rows_read);
            *is_cancelled = flow.is_break();
            flow
        };
        // After the pages, so that a crash never skips a key.
        let mut note = |runs: &Runs, next: Option<&[u8]>| {
            (sweep.runs, sweep.next) = (runs.clone(), next.map(ByteBuf::from));
            save(*parts, sweep)
        };
        let ended = sorter.read(&mut bounds, &mut on_read, |runs, next| note(runs, Some(next)))?;
        sorter.store_rest()?;
        note(sorter.runs(), (ended != Ended::Exhausted).then_some(&bounds.resume_at))
    }

    fn load(&mut self, sorter: &mut Sorter<'_>) -> Result<()> {
        let mut sorted = sorter.sorted()?;
        if let Some((position, key)) = &self.sweep.loaded {
            let loaded = Place::new(Position(*position), key);
            while sorted.next_if(|place| *place <= loaded)?.is_some() {}
        }
        for write in 1.. {
            let rows = sorted.next_few(ROWS_PER_WRITE)?;
            let Some((last, _)) = rows.last() else { break };
            self.adopt_rows(&rows)?;
            let is_stopped = (self.progress)(self.rows_read).is_break();
            if is_stopped || write % WRITES_PER_SAVE == 0 {
                // After the journal row, so that a crash never skips a key.
                self.sweep.loaded = Some((last.position.0, ByteBuf::from(&*last.key)));
                self.sweep.runs = sorted.left();
                save(self.parts, &self.sweep)?;
            }
            if is_stopped {
                return Err(Error::Cancelled);
            }
        }
        Ok(())
    }

    /// Gives a stamp to each of these rows that has none.
    fn adopt_rows(&self, rows: &[(Place, Content)]) -> Result<()> {
        let Maintenance { tracked, writer, .. } = self.parts;
        let places: Vec<&Place> = rows.iter().map(|(place, _)| place).collect();
        let (mut write, stamps) = writer.lock_current(Origin::Maintenance, tracked, &places)?;
        let adopted = tracked.mode().has_versions();
        for ((place, content), _) in rows.iter().zip(stamps).filter(|(_, held)| held.is_none()) {
            let stamp = Stamp { adopted, ..Stamp::new(true, self.since, *content) };
            write.restamp(tracked, place, Some(stamp))?;
        }
        write.commit()
    }
}

fn save(Maintenance { tracked, .. }: Maintenance<'_>, sweep: &Sweep) -> Result<()> {
    tracked.data.require_present()?;
    let row = MetaRow::put(Meta::Sweep.of(tracked.id, &[]), codec::encode(sweep));
    tracked.data.disk.write_meta(&[row])
}

/// Removes what an adoption has stored for itself.
pub(in crate::store) fn forget_sweep(disk: &Disk, id: CollectionId) -> Result<()> {
    sort::clear(disk, id)?;
    disk.write_meta(&[MetaRow::delete(Meta::Sweep.of(id, &[]))])
}
