//! The peeling decoder of the fixed-size filter, the rateless one and the Strata Estimator.
//!
//! A cell that gave up an element held no other, so no later element may touch it. Refusing those
//! that do rejects false ones, and it means that each cell and each element is peeled at most once:
//! peeling ends on any input, in linear time.

use crate::Difference;

/// A cell: a wrapping sum of elements, each with its check hash and a count of one.
pub(crate) trait Tally: Copy + Default + Eq {
    type Element: Copy + Ord;

    /// The cell that holds only this element.
    fn of(element: Self::Element) -> Self;
    fn plus(self, other: Self) -> Self;
    fn negated(self) -> Self;
    /// What the cell would hold if it held one element, provided that its count says so.
    fn candidate(self) -> Option<Self::Element>;
}

#[derive(Clone, Debug)]
pub(crate) struct Peeler<T: Tally> {
    /// Our cells less theirs, less what was peeled. Cells yet to arrive may follow, holding only the last.
    pub(super) cells: Vec<T>,
    /// For each cell that has arrived, whether it gave up an element.
    spent: Vec<bool>,
    /// The elements peeled, in order, each with whether it is ours.
    pub(super) found: Vec<(T::Element, bool)>,
    pending: Vec<usize>,
    touched: Vec<usize>,
}

impl<T: Tally> Peeler<T> {
    pub(crate) fn new() -> Self {
        Peeler { cells: vec![], spent: vec![], found: vec![], pending: vec![], touched: vec![] }
    }

    /// Takes the next cells of both sides and peels all that it can. `cells_of` lists an element's
    /// cells, at least as far as they have arrived and no further than `self.cells` reaches.
    pub(crate) fn extend<I: IntoIterator<Item = usize>>(
        &mut self,
        ours: &[T],
        theirs: &[T],
        cells_of: impl Fn(T::Element) -> I,
    ) {
        let first = self.spent.len();
        let end = first + ours.len().min(theirs.len());
        self.spent.resize(end, false);
        self.cells.resize(self.cells.len().max(end), T::default());
        for (cell, (&ours, &theirs)) in self.cells[first..].iter_mut().zip(ours.iter().zip(theirs))
        {
            *cell = cell.plus(ours).plus(theirs.negated());
        }
        for index in first..end {
            self.pending.push(index);
            while let Some(index) = self.pending.pop() {
                self.peel(index, &cells_of);
            }
        }
    }

    fn peel<I: IntoIterator<Item = usize>>(
        &mut self,
        index: usize,
        cells_of: impl Fn(T::Element) -> I,
    ) {
        let cell = self.cells[index];
        let sole = |cell: T| cell.candidate().filter(|&element| T::of(element) == cell);
        let ours = sole(cell);
        let Some(element) = ours.or_else(|| sole(cell.negated())) else { return };
        self.touched.clear();
        self.touched.extend(cells_of(element));
        let is_spent = |&other: &usize| self.spent.get(other) == Some(&true);
        if !self.touched.contains(&index) || self.touched.iter().any(is_spent) {
            return;
        }
        self.spent[index] = true;
        self.found.push((element, ours.is_some()));
        for &other in &self.touched {
            let rest = self.cells[other].plus(cell.negated());
            self.cells[other] = rest;
            let may_be_pure = rest.candidate().is_some() || rest.negated().candidate().is_some();
            if may_be_pure && other < self.spent.len() {
                self.pending.push(other);
            }
        }
    }

    /// The cells that have arrived, less what was peeled.
    pub(crate) fn remainder(&self) -> &[T] {
        &self.cells[..self.spent.len()]
    }

    /// Whether there are cells, and what was peeled accounts for all of them.
    pub(crate) fn is_complete(&self) -> bool {
        !self.spent.is_empty() && self.remainder().iter().all(|&cell| cell == T::default())
    }

    pub(crate) fn found_count(&self) -> usize {
        self.found.len()
    }

    pub(crate) fn difference(&self) -> Difference<T::Element> {
        let half = |side| self.found.iter().filter(move |f| f.1 == side).map(|f| f.0).collect();
        Difference::sorted(half(true), half(false))
    }
}

/// Adds each of `other`'s cells to its like in `cells`.
pub(crate) fn add_cells<T: Tally>(cells: &mut [T], other: &[T]) {
    for (cell, &other) in cells.iter_mut().zip(other) {
        *cell = cell.plus(other);
    }
}
