//! Index rows that are newer than those on disk.
//!
//! Every write looks its key up here, and seldom finds it. So the order is kept apart from the
//! rows, in eight bytes each, where a search stays within the processor's cache.

use std::cmp::Ordering;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::record::{Partition, Partitions, Place, Position, Span, Stamp};

/// How many slots to each side of a guess are looked at first.
const NEAR: usize = 16;

/// A row without a stamp is a removal. A clone is cheap, and shares what neither copy changes.
#[derive(Clone, Default)]
pub(super) struct Recent {
    /// One for each partition, or none before the first row.
    shelves: Vec<Arc<Shelf>>,
}

#[derive(Clone, Default)]
struct Shelf {
    /// In order of arrival.
    rows: Vec<(Place, Option<Stamp>)>,
    /// In order of place.
    slots: Vec<Slot>,
}

#[derive(Clone, Copy)]
struct Slot {
    position: Position,
    row: u32,
}

impl Shelf {
    fn search(&self, place: &Place) -> Result<usize, usize> {
        // Positions are hashes, so a place lies near where its position puts it. Counting there
        // takes no branch, and mostly shows that the place is absent.
        let guess =
            ((u64::from(place.position.0 & 0xff_ffff) * self.slots.len() as u64) >> 24) as usize;
        let near = guess.saturating_sub(NEAR)..self.slots.len().min(guess + NEAR);
        let is_below = |slot: &Slot| slot.position < place.position;
        let at = near.start + self.slots[near].iter().filter(|slot| is_below(slot)).count();
        let is_between = self.slots[..at].last().is_none_or(is_below)
            && self.slots.get(at).is_none_or(|slot| slot.position > place.position);
        if is_between {
            return Err(at);
        }
        self.slots.binary_search_by(|slot| match slot.position.cmp(&place.position) {
            Ordering::Equal => self.rows[slot.row as usize].0.key.cmp(&place.key),
            unequal => unequal,
        })
    }
}

impl Recent {
    pub(super) fn is_empty(&self) -> bool {
        self.shelves.is_empty()
    }

    pub(super) fn get(&self, place: &Place) -> Option<Option<Stamp>> {
        let shelf = self.shelves.get(place.position.partition().index())?;
        Some(shelf.rows[shelf.slots[shelf.search(place).ok()?].row as usize].1)
    }

    pub(super) fn insert(&mut self, place: &Place, stamp: Option<Stamp>) {
        self.insert_all(place.position.partition(), [(place, stamp)]);
    }

    /// Takes rows of one partition, in strictly ascending order.
    pub(super) fn insert_all<'a>(
        &mut self,
        partition: Partition,
        rows: impl IntoIterator<Item = (&'a Place, Option<Stamp>)>,
    ) {
        self.shelves.resize_with(256, Arc::default);
        let shelf = Arc::make_mut(&mut self.shelves[partition.index()]);
        let mut new = SmallVec::<[(usize, Slot); 64]>::new();
        for (place, stamp) in rows {
            match shelf.search(place) {
                Ok(at) => shelf.rows[shelf.slots[at].row as usize].1 = stamp,
                Err(at) => {
                    new.push((at, Slot { position: place.position, row: shelf.rows.len() as u32 }));
                    shelf.rows.push((place.clone(), stamp));
                }
            }
        }
        // From the back, so that each old slot moves once.
        let mut end = shelf.slots.len();
        shelf.slots.extend(new.iter().map(|&(_, slot)| slot));
        for (earlier, &(at, slot)) in new.iter().enumerate().rev() {
            shelf.slots.copy_within(at..end, at + earlier + 1);
            shelf.slots[at + earlier] = slot;
            end = at;
        }
    }

    /// The rows in `span`, in order.
    pub(super) fn within(&self, span: Span) -> impl Iterator<Item = &(Place, Option<Stamp>)> {
        let shelves =
            Partitions::ALL.within(span).filter_map(|(at, _)| self.shelves.get(at.index()));
        shelves.flat_map(move |shelf| {
            let slots = span.slice(&shelf.slots, |slot| slot.position);
            slots.iter().map(|slot| &shelf.rows[slot.row as usize])
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::record::{Content, Version};

    #[test]
    fn it_holds_what_an_ordered_map_would_even_where_keys_share_a_position() {
        let (mut recent, mut map) = (Recent::default(), BTreeMap::new());
        for round in 1..60u32 {
            let partition = Partition::new([0, 7, 255][round as usize % 3]);
            let row = |number: u32| {
                let hash = (number * round).wrapping_mul(0x9e37_79b9) >> 16;
                let position = Position(u32::from(partition.get()) << 24 | (hash % 40));
                let stamp = Stamp::new(true, Version::new(round.into()), Content::UNKNOWN);
                (Place::new(position, &[(hash % 7) as u8]), (hash % 5 < 4).then_some(stamp))
            };
            let run: BTreeMap<_, _> = (0..round * 2).map(row).collect();
            run.keys().for_each(|place| assert_eq!(recent.get(place), map.get(place).copied()));
            recent.insert_all(partition, run.iter().map(|(place, stamp)| (place, *stamp)));
            map.extend(run);
            for span in [Span::ALL, Span { start: 20, end: 7 << 24 | 10 }] {
                let expected = map.clone().into_iter().filter(|row| span.contains(row.0.position));
                assert!(recent.within(span).cloned().eq(expected));
            }
        }
    }
}
