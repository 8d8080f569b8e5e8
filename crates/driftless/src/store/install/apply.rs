//! Applying an install that has been decided. Each staged row says what its key is to hold, so
//! any part of this can be done twice.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::Installer;
use super::rows::{self, Decided, Inherited, Record, SideWrite, Slot};
use crate::error::Result;
use crate::record::{Partitions, Settings, Version};
use crate::store::catalog::Creator;
use crate::store::collection::Tracked;
use crate::store::disk::{Disk, Meta, MetaRow, op};
use crate::store::write::{Exclusive, Origin};

/// How often a write is tried that the engine declines, as while a transaction holds a row.
const MAX_TRIES: usize = 30;

pub(super) fn run(
    live: Installer<'_>,
    creator: &Creator<'_>,
    exclusive: &Exclusive<'_>,
) -> Result<()> {
    let Decided { log_index, headings } = Decided::read(live.disk)?;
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
        rows::each_page(live.disk, slot, Record::decode, |page| {
            persist(|| write_records(exclusive, &tracked, page))
        })?;
    }
    write_side_writes(live.disk)?;
    let index = live.disk.log_index_row(log_index.as_ref())?;
    live.disk.write_meta(&[index, MetaRow::delete(Meta::Install.key())])?;
    live.disk.engine.flush()
}

fn persist(write: impl Fn() -> Result<()>) -> Result<()> {
    let mut tries = std::iter::repeat_with(&write).take(MAX_TRIES - 1);
    tries
        .find(|tried| !tried.as_ref().is_err_and(|error| error.is_declined()))
        .unwrap_or_else(&write)
}

fn write_records(
    exclusive: &Exclusive<'_>,
    tracked: &Tracked,
    page: &[(Vec<u8>, Record)],
) -> Result<()> {
    let mut write = exclusive.write(Origin::Peer)?;
    for (key, Record { stamp, value }) in page {
        tracked.clock.receive(stamp.map_or(Version::ZERO, |stamp| stamp.time));
        write.set(tracked, tracked.hasher.position(key), key, *stamp, value.as_deref().into())?;
    }
    write.commit()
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
