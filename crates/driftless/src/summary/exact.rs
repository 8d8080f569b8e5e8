//! The exact summaries. Both end in polynomial values of the whole collection, of which the last
//! only checks the answer. An IBF summary has just a few, after the cells of each group of
//! partitions: they find the odd pair of ids that peeling cannot part, and vouch for the rest.

use std::ops::Range;

use driftless_sketch::field::Goldilocks;
use driftless_sketch::ibf::{Cell, RatelessDecoder};
use driftless_sketch::polynomial::{self, Evaluations};
use driftless_sketch::{Difference, Id};
use parking_lot::Mutex;

use super::naming::Naming;
use super::{SummaryKind, SummaryReport};
use crate::api::Collection;
use crate::codec::{Reader, put_varint};
use crate::digest::{Node, STORED_POINTS};
use crate::error::{Attempt, Error, Result};
use crate::limits::{self, MAX_IBF_CAPACITY, MAX_POLYNOMIAL_CAPACITY};
use crate::parallel;
use crate::record::Span;
use crate::store::View;
use crate::sync::Notice;

const SPARE_POINTS: usize = 1;
const IBF_POINTS: usize = 16;
/// Twice what peeling needs on average, since groups vary and nobody can ask for more.
const CELLS_A_UNIT: usize = 3;
/// The capacity that one group's stored cells cover.
const GROUP_CAPACITY: usize = 170;
const MAX_GROUPS: usize = 256;

#[derive(Clone)]
pub(super) struct Exact {
    capacity: u32,
    /// The cells of each group in turn. A polynomial summary has none.
    cells: Vec<Cell>,
    values: Vec<Goldilocks>,
}

impl Exact {
    pub(super) fn polynomial(collection: &Collection, capacity: u32) -> Result<(Node, Self)> {
        let what = "units of capacity for a polynomial summary";
        limits::check(what, capacity as usize, MAX_POLYNOMIAL_CAPACITY)?;
        Self::of(collection, capacity, capacity as usize + SPARE_POINTS, |_| Ok(Vec::new()))
    }

    pub(super) fn ibf(collection: &Collection, capacity: u32) -> Result<(Node, Self)> {
        limits::check("units of capacity for an IBF summary", capacity as usize, MAX_IBF_CAPACITY)?;
        let (groups, each) = layout(capacity);
        Self::of(collection, capacity, IBF_POINTS, |view| {
            let mut cells = Vec::with_capacity(groups * each);
            for span in Span::ALL.split(groups as u64) {
                cells.extend_from_slice(view.cells(span, 0..each)?.cells());
            }
            Ok(cells)
        })
    }

    fn of(
        collection: &Collection,
        capacity: u32,
        points: usize,
        cells: impl Fn(&View) -> Attempt<Vec<Cell>>,
    ) -> Result<(Node, Self)> {
        collection.store().views.read(&collection.tracked, Span::ALL, |view| {
            let values = evaluate(view, 0..points)?.values();
            Ok((view.node(Span::ALL)?, Self { capacity, cells: cells(view)?, values }))
        })
    }

    pub(super) fn kind(&self) -> SummaryKind {
        let capacity = self.capacity;
        match self.cells.len() {
            0 => SummaryKind::Polynomial { capacity },
            _ => SummaryKind::Ibf { capacity },
        }
    }

    pub(super) fn compare(
        &self,
        collection: &Collection,
        theirs: Node,
        on_notice: &mut dyn FnMut(&Notice<'_>),
    ) -> Result<SummaryReport> {
        collection.store().views.read(&collection.tracked, Span::ALL, |view| {
            let too_small = Error::SummaryTooSmall { capacity: self.capacity };
            let difference = self.difference(view, theirs)?.ok_or(too_small)?;
            Naming::checked(view, difference, theirs)?.tell(collection, on_notice)
        })
    }

    fn difference(&self, view: &View, theirs: Node) -> Attempt<Option<Difference>> {
        let mut found = self.peel(view)?;
        let surplus = (view.node(Span::ALL)?.count.wrapping_sub(theirs.count))
            .wrapping_sub(found.ours.len() as u64)
            .wrapping_add(found.theirs.len() as u64) as i64;
        if surplus.unsigned_abs() >= self.values.len() as u64 {
            return Ok(None);
        }
        // The stored points come first, and then ever more, so the cost follows the difference.
        let mut ours = Vec::new();
        while ours.len() < self.values.len() {
            let end = STORED_POINTS.max(8 * ours.len()).min(self.values.len());
            let mut rest = evaluate(view, ours.len()..end)?;
            rest.remove_all(&found.ours);
            rest.insert_all(&found.theirs);
            ours.extend(rest.values());
            if let Ok(rest) = polynomial::decode(&ours, &self.values, surplus, SPARE_POINTS) {
                merge(&mut found.ours, rest.ours);
                merge(&mut found.theirs, rest.theirs);
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// As much of the difference as the cells give up.
    fn peel(&self, view: &View) -> Attempt<Difference> {
        let (groups, each) = layout(self.capacity);
        let mut found = Difference::default();
        for (span, theirs) in Span::ALL.split(groups as u64).zip(self.cells.chunks(each)) {
            let mut decoder = RatelessDecoder::new();
            decoder.extend(view.cells(span, 0..each)?.cells(), theirs);
            let Difference { ours, theirs } = decoder.difference();
            found.ours.extend(ours);
            found.theirs.extend(theirs);
        }
        Ok(found)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        if !self.cells.is_empty() {
            put_varint(out, self.capacity.into());
            out.extend(self.cells.iter().flat_map(|cell| cell.to_bytes()));
        }
        out.extend(self.values.iter().flat_map(|value| value.get().to_le_bytes()));
    }

    pub(super) fn decode_polynomial(reader: Reader<'_>) -> Option<Self> {
        let values = values(reader)?;
        let capacity = values.len().checked_sub(SPARE_POINTS)?;
        let exact = Self { capacity: capacity as u32, cells: Vec::new(), values };
        (capacity <= MAX_POLYNOMIAL_CAPACITY).then_some(exact)
    }

    pub(super) fn decode_ibf(mut reader: Reader<'_>) -> Option<Self> {
        let capacity = reader.varint().filter(|&units| units <= MAX_IBF_CAPACITY as u64)? as u32;
        let (groups, each) = layout(capacity);
        let (cells, _) = reader.bytes(groups * each * Cell::BYTES)?.as_chunks();
        let values = values(reader).filter(|values| values.len() == IBF_POINTS)?;
        Some(Self {
            capacity,
            cells: cells.iter().copied().map(Cell::from_bytes).collect(),
            values,
        })
    }
}

/// How many groups an IBF summary has, and how many cells each.
fn layout(capacity: u32) -> (usize, usize) {
    let capacity = (capacity as usize).max(1);
    let groups = capacity.div_ceil(GROUP_CAPACITY).next_power_of_two().min(MAX_GROUPS);
    (groups, (CELLS_A_UNIT * capacity).div_ceil(groups))
}

fn evaluate(view: &View, points: Range<usize>) -> Attempt<Evaluations> {
    let whole = Mutex::new(Evaluations::new(points.clone()));
    parallel::try_for_each(Span::ALL.split(16), points.end > STORED_POINTS, |span| {
        view.evaluations(span, points.clone()).map(|part| whole.lock().absorb(&part))
    })?;
    Ok(whole.into_inner())
}

fn merge(ids: &mut Vec<Id>, more: Vec<Id>) {
    ids.extend(more);
    ids.sort_unstable();
}

/// The polynomial values that fill the rest of a summary.
fn values(reader: Reader<'_>) -> Option<Vec<Goldilocks>> {
    let (words, []) = reader.0.as_chunks() else { return None };
    let value = |&word| Goldilocks::new(u64::from_le_bytes(word)).filter(|value| value.get() != 0);
    words.iter().map(value).collect()
}
