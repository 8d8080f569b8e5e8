//! A recoded symbol: the XOR of some blocks, and their ids.

use crate::bytes::Reader;
use crate::{Id, SketchError};

const FORMAT: u8 = 0x61;

/// The XOR of one or more blocks, the shorter ones padded with zeros.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Symbol {
    /// Strictly ascending.
    pub(super) ids: Vec<Id>,
    /// The XOR of the blocks' lengths, which gives the last one its length back.
    pub(super) lengths: u64,
    pub(super) payload: Vec<u8>,
}

impl Symbol {
    /// The ids of the blocks in it, in order. Their number is the symbol's degree.
    pub fn ids(&self) -> &[Id] {
        &self.ids
    }

    /// XORs a block into the payload, which also takes one out.
    pub(super) fn toggle(&mut self, block: &[u8]) {
        if self.payload.len() < block.len() {
            self.payload.resize(block.len(), 0);
        }
        self.payload.iter_mut().zip(block).for_each(|(sum, byte)| *sum ^= byte);
        self.lengths ^= block.len() as u64;
    }

    /// The block that is left when all others have been taken out, if what is left can be one.
    pub(super) fn into_block(mut self) -> Option<Vec<u8>> {
        let length = usize::try_from(self.lengths).ok()?;
        self.payload.get(length..)?.iter().all(|&byte| byte == 0).then(|| {
            self.payload.truncate(length);
            self.payload
        })
    }

    /// The symbol as a message: 21 bytes, 8 an id, and the longest block.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![FORMAT];
        out.extend((self.ids.len() as u32).to_le_bytes());
        out.extend(self.ids.iter().flat_map(|id| id.get().to_le_bytes()));
        out.extend(self.lengths.to_le_bytes());
        out.extend((self.payload.len() as u64).to_le_bytes());
        out.extend(&self.payload);
        out
    }

    /// Reads what [`Symbol::to_bytes`] wrote.
    ///
    /// # Errors
    /// If the bytes are not a whole symbol.
    pub fn from_bytes(bytes: &[u8]) -> Result<Symbol, SketchError> {
        let mut reader = Reader::new(bytes, FORMAT)?;
        let degree = reader.u32()? as usize;
        let (words, _) = reader.take(degree.saturating_mul(8))?.as_chunks();
        let ids: Option<Vec<Id>> =
            words.iter().map(|&word| Id::new(u64::from_le_bytes(word))).collect();
        let ids = (ids.filter(|ids| !ids.is_empty() && ids.is_sorted_by(|a, b| a < b)))
            .ok_or(SketchError::Malformed("a symbol does not name its blocks by ascending ids"))?;
        let lengths = reader.u64()?;
        let length = usize::try_from(reader.u64()?).unwrap_or(usize::MAX);
        let payload = reader.take(length)?.to_vec();
        reader.finish()?;
        Ok(Symbol { ids, lengths, payload })
    }
}
