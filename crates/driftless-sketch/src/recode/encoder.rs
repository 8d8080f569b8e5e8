//! The sender's side: an endless stream of XORs of whatever blocks it holds.

use super::Symbol;
use crate::Id;
use crate::mix::mix;
use crate::sample::Overlap;

/// Each id costs 8 bytes and each block an XOR, so the degree stops here.
const MAX_DEGREE: u32 = 256;

/// Passes over the blocks at one degree. By then a receiver that was estimated well has nearly all.
const PASSES: u32 = 4;

/// The degree that suits a receiver, given how its set (`ours`) overlaps the sender's (`theirs`).
///
/// At containment c it is (1 + c) / (1 − c), at most 256: 1 for a receiver that holds nothing, and
/// 9 at 0.8. A symbol then holds one or two new blocks on average, so that few symbols are useless
/// and most can still be peeled.
pub fn degree_for(receiver: Overlap) -> u32 {
    let (shared, new) = (u128::from(receiver.shared()), u128::from(receiver.only_theirs().max(1)));
    ((2 * shared + new + new / 2) / new).min(MAX_DEGREE.into()) as u32
}

/// An iterator of [`Symbol`]s, endless unless there are no blocks.
///
/// It deals the blocks from a shuffled deck, so that each is used as often as any other. After
/// every four passes it halves the degree, and a pass at degree 1 sends every block alone: however
/// wrong the estimate was, the receiver finishes.
#[derive(Clone, Debug)]
pub struct Encoder<B> {
    deck: Vec<(Id, B)>,
    dealt: usize,
    passes: u32,
    degree: u32,
    seed: u64,
    draws: u64,
}

impl<B: AsRef<[u8]>> Encoder<B> {
    /// An encoder of `blocks` that starts at `degree` (see [`degree_for`]), kept from 1 to half their number.
    ///
    /// Of blocks with one id, the first counts. Senders that serve one receiver should differ in `seed`.
    pub fn new(blocks: impl IntoIterator<Item = (Id, B)>, degree: u32, seed: u64) -> Encoder<B> {
        let mut deck: Vec<(Id, B)> = blocks.into_iter().collect();
        deck.sort_by_key(|(id, _)| *id);
        deck.dedup_by_key(|(id, _)| *id);
        let degree = u64::from(degree).min(deck.len() as u64 / 2).max(1) as u32;
        Encoder { deck, dealt: 0, passes: 0, degree, seed, draws: 0 }
    }

    /// The number of blocks in a symbol at present.
    pub fn degree(&self) -> u32 {
        self.degree
    }
}

impl<B: AsRef<[u8]>> Iterator for Encoder<B> {
    type Item = Symbol;

    fn next(&mut self) -> Option<Symbol> {
        if self.deck.is_empty() {
            return None;
        }
        if self.deck.len() - self.dealt < self.degree as usize {
            self.dealt = 0;
            self.passes = (self.passes + 1) % PASSES;
            if self.passes == 0 {
                self.degree = self.degree.div_ceil(2);
            }
        }
        let mut symbol = Symbol { ids: Vec::new(), lengths: 0, payload: Vec::new() };
        for _ in 0..self.degree {
            self.draws += 1;
            let left = (self.deck.len() - self.dealt) as u64;
            self.deck.swap(self.dealt, self.dealt + (mix(self.draws, self.seed) % left) as usize);
            let (id, block) = &self.deck[self.dealt];
            symbol.ids.push(*id);
            symbol.toggle(block.as_ref());
            self.dealt += 1;
        }
        symbol.ids.sort_unstable();
        Some(symbol)
    }
}
