//! The filter of a fixed size, in which each id has 3 or 4 distinct cells.

use super::Cell;
use super::peel::{Peeler, Tally, add_cells};
use super::walk::Draws;
use crate::{Difference, Id};

/// How many cells of an [`Ibf`] each id goes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CellsPerId {
    /// Needs the fewest cells for a large difference: a little over 1.22 for each id.
    Three,
    /// Needs a little over 1.30 for each id, and fails far more seldom given some room.
    Four,
}

impl CellsPerId {
    fn get(self) -> usize {
        match self {
            CellsPerId::Three => 3,
            CellsPerId::Four => 4,
        }
    }

    fn cells_of(self, id: Id, len: usize) -> impl Iterator<Item = usize> {
        let draws = Draws::new(id.get());
        let cells = match self {
            CellsPerId::Three => {
                let [a, b, c] = draws.distinct(len);
                [a, b, c, 0]
            }
            CellsPerId::Four => draws.distinct(len),
        };
        cells.into_iter().take(self.get())
    }
}

/// Why two [`Ibf`]s could not be compared or joined.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum IbfError {
    /// The filters differ in their number of cells, or of cells for each id.
    #[error("the filters have different shapes; make both with the same settings")]
    Mismatched,
    /// The difference is too large for the filters, or one of them is damaged.
    #[error("the filters gave up only {} differences; larger ones are needed", found.len())]
    #[non_exhaustive]
    Incomplete {
        /// The part of the difference that was found.
        found: Difference,
    },
}

/// An invertible Bloom filter of a fixed size. Give it about 2 cells for each expected difference.
///
/// ```
/// use driftless_sketch::Id;
/// use driftless_sketch::ibf::{CellsPerId, Ibf};
///
/// let mut ours = Ibf::new(40, CellsPerId::Four);
/// let mut theirs = ours.clone();
/// (0..1000).for_each(|n| ours.insert(Id::truncate(n)));
/// (2..1001).for_each(|n| theirs.insert(Id::truncate(n)));
///
/// let difference = ours.difference(&theirs)?;
/// assert_eq!(difference.ours, [0, 1].map(Id::truncate));
/// assert_eq!(difference.theirs, [Id::truncate(1000)]);
/// # Ok::<(), driftless_sketch::ibf::IbfError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ibf {
    cells: Vec<Cell>,
    per_id: CellsPerId,
}

impl Ibf {
    /// The filter of the empty set, with this many cells, or as many as one id needs if that is more.
    pub fn new(cells: usize, per_id: CellsPerId) -> Self {
        Ibf { cells: vec![Cell::default(); cells.max(per_id.get())], per_id }
    }

    /// The filter with these cells, or `None` if they are fewer than one id needs.
    pub fn from_cells(cells: Vec<Cell>, per_id: CellsPerId) -> Option<Self> {
        (cells.len() >= per_id.get()).then_some(Ibf { cells, per_id })
    }

    /// The cells: what is stored or sent.
    pub fn cells(&self) -> &[Cell] {
        &self.cells
    }

    /// Adds an id to the set.
    pub fn insert(&mut self, id: Id) {
        self.add(id, Cell::of(id));
    }

    /// Takes an id out of the set.
    pub fn remove(&mut self, id: Id) {
        self.add(id, Cell::of(id).negated());
    }

    /// Adds all of a set that is disjoint from this one.
    ///
    /// # Errors
    ///
    /// [`IbfError::Mismatched`], in which case nothing changes.
    pub fn absorb(&mut self, other: &Ibf) -> Result<(), IbfError> {
        self.check_shape(other)?;
        add_cells(&mut self.cells, &other.cells);
        Ok(())
    }

    /// The difference between this filter's set and `theirs`.
    ///
    /// # Errors
    ///
    /// [`IbfError::Mismatched`], or [`IbfError::Incomplete`] with the part that was found.
    pub fn difference(&self, theirs: &Ibf) -> Result<Difference, IbfError> {
        self.check_shape(theirs)?;
        let mut peeler = Peeler::new();
        peeler.extend(&self.cells, &theirs.cells, |id| self.per_id.cells_of(id, self.cells.len()));
        let found = peeler.difference();
        if peeler.is_complete() { Ok(found) } else { Err(IbfError::Incomplete { found }) }
    }

    fn check_shape(&self, other: &Ibf) -> Result<(), IbfError> {
        let alike = self.cells.len() == other.cells.len() && self.per_id == other.per_id;
        if alike { Ok(()) } else { Err(IbfError::Mismatched) }
    }

    fn add(&mut self, id: Id, change: Cell) {
        for index in self.per_id.cells_of(id, self.cells.len()) {
            self.cells[index] = self.cells[index].plus(change);
        }
    }
}
