//! The rateless filter: an endless sequence of ever sparser cells, and its incremental decoder.

use std::iter::from_fn;
use std::ops::Range;

use super::Cell;
use super::peel::{Peeler, Tally, add_cells};
use super::walk::RatelessWalk;
use crate::window::Window;
use crate::{Difference, Id};

/// A window of a set's sequence of cells, in which an id falls in cell i with probability 1/(1 + i/2).
///
/// An update touches about 2·ln m of the first m cells. Decoding needs 1.72 cells for each
/// difference when there are few, falling to 1.35. The sequence has 2^32 − 1 cells.
///
/// ```
/// use driftless_sketch::Id;
/// use driftless_sketch::ibf::{RatelessDecoder, RatelessIbf};
///
/// let ours: Vec<Id> = (0..1000).map(Id::truncate).collect();
/// let theirs: Vec<Id> = (30..1020).map(Id::truncate).collect();
///
/// let mut decoder = RatelessDecoder::new();
/// while !decoder.is_complete() {
///     let next = decoder.cell_count()..decoder.cell_count() + 16;
///     let (mut a, mut b) = (RatelessIbf::new(next.clone()), RatelessIbf::new(next));
///     a.insert_all(&ours);
///     b.insert_all(&theirs);
///     decoder.extend(a.cells(), b.cells());
/// }
/// assert_eq!(decoder.difference().ours, ours[..30]);
/// assert_eq!(decoder.difference().theirs, theirs[970..]);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RatelessIbf(Window<Cell>);

impl RatelessIbf {
    /// These cells of the empty set.
    pub fn new(cells: Range<usize>) -> Self {
        RatelessIbf(Window::filled(cells, Cell::default()))
    }

    /// The window that holds `cells`, the first of them being cell `first` of the sequence.
    pub fn from_cells(first: usize, cells: Vec<Cell>) -> Self {
        RatelessIbf(Window::from_entries(first, cells))
    }

    /// Which cells of the sequence the window holds.
    pub fn window(&self) -> Range<usize> {
        self.0.range()
    }

    /// The cells of the window.
    pub fn cells(&self) -> &[Cell] {
        &self.0.entries
    }

    /// Adds an id to the set.
    pub fn insert(&mut self, id: Id) {
        self.insert_all(&[id]);
    }

    /// Takes an id out of the set.
    pub fn remove(&mut self, id: Id) {
        self.remove_all(&[id]);
    }

    /// Adds ids to the set.
    pub fn insert_all(&mut self, ids: &[Id]) {
        self.add_all(ids, Cell::of);
    }

    /// Takes ids out of the set.
    pub fn remove_all(&mut self, ids: &[Id]) {
        self.add_all(ids, |id| Cell::of(id).negated());
    }

    /// Adds all of a set that is disjoint from this one.
    ///
    /// The union is known only where both are, so the window narrows to what `other`'s covers.
    pub fn absorb(&mut self, other: &RatelessIbf) {
        let cells = self.0.overlap(&other.0);
        add_cells(&mut self.0.entries, cells);
    }

    fn add_all(&mut self, ids: &[Id], change_of: impl Fn(Id) -> Cell) {
        let Range { start, end } = self.window();
        for &id in ids {
            let (change, mut walk) = (change_of(id), RatelessWalk::new(id));
            while walk.next_before(start).is_some() {}
            while let Some(index) = walk.next_before(end) {
                let cell = &mut self.0.entries[index - start];
                *cell = cell.plus(change);
            }
        }
    }
}

/// Finds the difference between two sets from ever more of their [`RatelessIbf`] cells.
///
/// However the cells are cut into runs, the work is in proportion to their number, times the
/// logarithm that an update costs. Damaged cells leave the decoder incomplete for ever, so bound
/// the number that you ask for.
#[derive(Clone, Debug)]
pub struct RatelessDecoder {
    peeler: Peeler<Cell>,
}

impl Default for RatelessDecoder {
    fn default() -> Self {
        Self::new()
    }
}

impl RatelessDecoder {
    /// A decoder that expects cell 0 next.
    pub fn new() -> Self {
        RatelessDecoder { peeler: Peeler::new() }
    }

    /// Takes the next cells of both sequences, and peels all that it can.
    ///
    /// Cells beyond the shorter of the two slices are ignored, and not counted.
    pub fn extend(&mut self, ours: &[Cell], theirs: &[Cell]) {
        let needed = self.cell_count() + ours.len().min(theirs.len());
        if needed > self.peeler.cells.len() {
            self.look_ahead(needed.max(2 * self.peeler.cells.len()));
        }
        let end = self.peeler.cells.len();
        self.peeler.extend(ours, theirs, |id| {
            let mut walk = RatelessWalk::new(id);
            from_fn(move || walk.next_before(end))
        });
    }

    /// Takes the ids peeled so far out of the cells up to `end`, before those arrive. Doubling the
    /// reach each time spares visiting every id for every short run.
    fn look_ahead(&mut self, end: usize) {
        let start = self.peeler.cells.len();
        let mut ahead = RatelessIbf::new(start..end);
        for &(id, ours) in &self.peeler.found {
            if ours { ahead.remove(id) } else { ahead.insert(id) }
        }
        self.peeler.cells.extend(ahead.cells());
        self.peeler.cells.resize(end, Cell::default());
    }

    /// Whether the whole difference has been found.
    pub fn is_complete(&self) -> bool {
        self.peeler.is_complete()
    }

    /// How many cells of each side it has taken, which is also the index of the next.
    pub fn cell_count(&self) -> usize {
        self.peeler.remainder().len()
    }

    /// The part of the difference that has been found so far.
    pub fn difference(&self) -> Difference {
        self.peeler.difference()
    }
}
