//! Applying an install that has been decided. Each staged row says what its key is to hold, so
//! any part of this can be done twice.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::Installer;
use super::rows::{self, Decided, Inherited, Record, SideWrite, Slot};
use crate::error::Result;
use crate::record::{Partitions, Place, Settings, Version};
use crate::store::catalog::Creator;
use crate::store::collection::Tracked;
use crate::store::disk::{Disk, Meta, MetaRow, op};
use crate::store::replaced::Keeping;
use crate::store::write::{Exclusive, Origin};

/// How often a write is tried that the engine declines, as while a transaction holds a row.
const MAX_TRIES: usize = 30;

pub(super) fn run(
    live: Installer<'_>,
    creator: &Creator<'_>,
    exclusive: &Exclusive<'_>,
) -> Result<()> {
    let Decided { log_index, headings, author } = Decided::read(live.disk)?;
    creator.create_spaces(headings.iter().map(|(_, heading)| heading.name.as_str()))?;
    for (slot, heading) in headings {
        let tracked = creator.find_or_create(&heading.name, &Settings::new(heading.mode))?;
        // Before any tombstone goes that the source has purged.
        let Inherited { floor, borrowed, preferred_at } = heading.history;
        tracked.floor.raise(floor)?;
        tracked.sync_state.update(|state| {
            state.borrowed = state.borrowed.max(borrowed);
            state.preferred_at = state.preferred_at.max(preferred_at);
            state.end_delivery(Partitions::ALL);
        })?;
        rows::each_page(live.disk, slot, Record::decode, |mut page| {
            while !page.is_empty() {
                let keeping = || author.clone().map(|it| Keeping::new(live.replaced, &tracked, it));
                page = persist(|| write_records(live, exclusive, &tracked, page, keeping()))?;
            }
            Ok(())
        })?;
    }
    write_side_writes(live.disk)?;
    let index = live.disk.log_index_row(log_index.as_ref())?;
    live.disk.write_meta(&[index, MetaRow::delete(Meta::Install.key())])?;
    live.disk.engine.flush()
}

fn persist<T>(write: impl Fn() -> Result<T>) -> Result<T> {
    let mut tries = std::iter::repeat_with(&write).take(MAX_TRIES - 1);
    tries
        .find(|tried| !tried.as_ref().is_err_and(|error| error.is_declined()))
        .unwrap_or_else(&write)
}

/// Gives the records that were too many for one write.
fn write_records<'p>(
    live: Installer<'_>,
    exclusive: &Exclusive<'_>,
    tracked: &Tracked,
    page: &'p [(Vec<u8>, Record)],
    mut keeping: Option<Keeping<'_>>,
) -> Result<&'p [(Vec<u8>, Record)]> {
    let count = match &mut keeping {
        Some(keeping) => keep(live, tracked, page, keeping)?,
        None => page.len(),
    };
    let (page, rest) = page.split_at(count);
    let versions = page.iter().filter_map(|(_, record)| Some(record.stamp?.time));
    tracked.clock.receive(versions.max().unwrap_or(Version::ZERO));
    let kept = keeping.map(Keeping::into_rows).unwrap_or_default();
    let mut write = exclusive.write(Origin::Peer)?;
    for (key, Record { stamp, value }) in page {
        write.set(tracked, tracked.hasher.position(key), key, *stamp, value.as_deref().into())?;
    }
    live.writer.add_meta(&mut write, &kept);
    write.commit().map(|()| rest)
}

/// Notes what the first records replace, and counts them. One that was written before a crash
/// replaces nothing now, and was kept with that write.
fn keep(
    live: Installer<'_>,
    tracked: &Tracked,
    page: &[(Vec<u8>, Record)],
    keeping: &mut Keeping<'_>,
) -> Result<usize> {
    let places: Vec<Place> = page.iter().map(|(key, _)| tracked.hasher.place(key)).collect();
    let stamps = live.journal.stamps(tracked, &places.iter().collect::<Vec<_>>())?;
    for (at, ((key, record), old)) in page.iter().zip(stamps).enumerate() {
        keeping.note(key, old, record.stamp)?;
        if keeping.is_full() {
            return Ok(at + 1);
        }
    }
    Ok(page.len())
}

fn write_side_writes(disk: &Disk) -> Result<()> {
    let mut spaces = BTreeMap::new();
    rows::each_page(disk, Slot::SIDE_WRITES, SideWrite::decode, |page| {
        for (_, SideWrite { space, .. }) in page {
            if let Entry::Vacant(vacant) = spaces.entry(space.clone()) {
                vacant.insert(disk.engine.open_space(space)?);
            }
        }
        let ops =
            page.iter().map(|(_, row)| op(&spaces[&row.space], &row.key, row.value.as_deref()));
        let ops: Vec<_> = ops.collect();
        if ops.is_empty() { Ok(()) } else { persist(|| disk.engine.write_ordered(&ops)) }
    })
}
