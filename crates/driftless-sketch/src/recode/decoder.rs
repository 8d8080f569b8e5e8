//! The receiver's side: peels symbols with the blocks that it holds, and with those that it gains.

use std::collections::{BTreeMap, BTreeSet};

use super::Symbol;
use crate::{Id, SketchError};

const MISFIT: SketchError = SketchError::Mismatch("a symbol does not fit the blocks held");

/// What one symbol did for a [`Decoder`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Received {
    /// Every block in it was held already.
    Useless,
    /// It holds several new blocks, and is kept until all but one of them are known.
    Waiting,
    /// It gave the first of these blocks, which freed the others from waiting symbols.
    Recovered(Vec<Id>),
}

/// The blocks that a receiver holds, and the symbols that it cannot peel yet.
#[derive(Clone, Debug, Default)]
pub struct Decoder {
    blocks: BTreeMap<Id, Vec<u8>>,
    /// Symbols by order of arrival, with their known blocks taken out.
    waiting: BTreeMap<u64, Symbol>,
    /// Each unknown block, paired with each waiting symbol that holds it.
    wanted: BTreeSet<(Id, u64)>,
    arrivals: u64,
}

impl Decoder {
    /// A decoder that starts with the blocks `held`.
    pub fn new(held: impl IntoIterator<Item = (Id, Vec<u8>)>) -> Decoder {
        Decoder { blocks: held.into_iter().collect(), ..Decoder::default() }
    }

    /// Takes a symbol from any sender.
    ///
    /// # Errors
    /// If peeling it leaves something that cannot be a block, because it is damaged or the two
    /// sides hold different blocks under one id. The decoder is then as it was. A waiting symbol that
    /// turns out so is discarded. Not all damage shows: check blocks against hashes of your own.
    pub fn receive(&mut self, mut symbol: Symbol) -> Result<Received, SketchError> {
        for id in std::mem::take(&mut symbol.ids) {
            match self.blocks.get(&id) {
                Some(block) if block.len() > symbol.payload.len() => return Err(MISFIT),
                Some(block) => symbol.toggle(block),
                None => symbol.ids.push(id),
            }
        }
        match symbol.ids[..] {
            [] => Ok(Received::Useless),
            [id] => {
                let block = symbol.into_block().ok_or(MISFIT)?;
                Ok(Received::Recovered(self.peel(id, block)))
            }
            _ => {
                self.arrivals += 1;
                self.wanted.extend(symbol.ids.iter().map(|&id| (id, self.arrivals)));
                self.waiting.insert(self.arrivals, symbol);
                Ok(Received::Waiting)
            }
        }
    }

    /// Takes a new block out of the waiting symbols, and so on with each block that this frees.
    fn peel(&mut self, id: Id, block: Vec<u8>) -> Vec<Id> {
        let (mut recovered, mut freed) = (Vec::new(), vec![(id, block)]);
        while let Some((id, block)) = freed.pop() {
            if self.blocks.contains_key(&id) {
                continue;
            }
            for (_, arrival) in
                self.wanted.extract_if((id, 0)..=(id, u64::MAX), |_| true).collect::<Vec<_>>()
            {
                let Some(mut symbol) = self.waiting.remove(&arrival) else { continue };
                symbol.ids.retain(|&other| other != id);
                symbol.toggle(&block);
                if let [last] = symbol.ids[..] {
                    self.wanted.remove(&(last, arrival));
                    freed.extend(symbol.into_block().map(|block| (last, block)));
                } else {
                    self.waiting.insert(arrival, symbol);
                }
            }
            self.blocks.insert(id, block);
            recovered.push(id);
        }
        recovered
    }

    /// The blocks held, from the start or since.
    pub fn blocks(&self) -> &BTreeMap<Id, Vec<u8>> {
        &self.blocks
    }

    /// Ends decoding, and gives up the blocks.
    pub fn into_blocks(self) -> BTreeMap<Id, Vec<u8>> {
        self.blocks
    }

    /// How many symbols are waiting. Each keeps its memory, so stop a sender that runs this too high.
    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }
}
