//! Which cells an element goes to. Only integers decide it, so every platform agrees.

use crate::Id;
use crate::mix::mix;

const WALK_SEED: u64 = 0x6962_665f_7761_6c6b;

/// A multiplicative congruential generator: one product a draw, with good high bits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Draws(u64);

impl Draws {
    #[inline]
    pub(crate) fn new(element: u64) -> Self {
        Draws(mix(element, WALK_SEED) | 1)
    }

    #[inline]
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_mul(0xd134_2543_de82_ef95);
        self.0
    }

    /// `K` distinct cells out of `len`, every choice equally likely (Floyd's sampling). `len ≥ K`.
    #[inline]
    pub(crate) fn distinct<const K: usize>(mut self, len: usize) -> [usize; K] {
        let mut cells = [0; K];
        for k in 0..K {
            let last = len - K + k;
            let cell = ((u128::from(self.next()) * (last as u128 + 1)) >> 64) as usize;
            cells[k] = if cells[..k].contains(&cell) { last } else { cell };
        }
        cells
    }
}

const TABLE_BITS: u32 = 10;
const FRACTION_BITS: u32 = 16;

/// 1/√u − 1 in fixed point, for u at the middle of each of 1,024 equal parts of the unit interval.
static STRETCH: [u32; 1 << TABLE_BITS] = {
    let mut table = [0; 1 << TABLE_BITS];
    let mut part = 0;
    while part < table.len() {
        let inverse = (1u64 << (TABLE_BITS + 1 + 2 * FRACTION_BITS)) / (2 * part as u64 + 1);
        table[part] = inverse.isqrt() as u32 - (1 << FRACTION_BITS);
        part += 1;
    }
    table
};

/// An id's way through the rateless sequence, which meets cell i with probability 1/(1 + i/2).
///
/// From cell i it passes all cells up to j with probability (i+1)(i+2) / ((j+1)(j+2)), which is
/// close to ((i + 1.5)/(j + 1.5))². Inverting that, a step is (i + 1.5)(1/√u − 1), rounded up.
#[derive(Clone, Copy, Debug)]
pub(super) struct RatelessWalk {
    cell: u64,
    draws: Draws,
}

impl RatelessWalk {
    #[inline]
    pub(super) fn new(id: Id) -> Self {
        RatelessWalk { cell: 0, draws: Draws::new(id.get()) }
    }

    /// The next cell, if it is before `end`. No window ends beyond 2^40, so nothing overflows.
    #[inline]
    pub(super) fn next_before(&mut self, end: usize) -> Option<usize> {
        let cell = self.cell;
        (cell < end as u64).then(|| {
            let stretch = u64::from(STRETCH[(self.draws.next() >> (64 - TABLE_BITS)) as usize]);
            self.cell += 1 + (((2 * cell + 3) * stretch) >> (FRACTION_BITS + 1));
            cell as usize
        })
    }
}
