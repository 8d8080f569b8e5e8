//! Where sorted runs wait: in the index's space, under the id that no collection has.
//!
//! They are written in order of key, so an engine never has to sort them itself. And a crash keeps
//! them in step with all other rows, as it would not keep files of our own.

use std::ops::{ControlFlow, Range};

use crate::backend::KeyRange;
use crate::codec::{CHECKSUM_BYTES, seal, unseal};
use crate::error::{Error, Result};
use crate::store::disk::{CollectionId, Disk, op};

/// So few are removed one by one, which leaves the engine no range deletion to look after.
const FEW_PAGES: usize = 64;

#[derive(Clone, Copy)]
pub(super) struct Pages<'a> {
    disk: &'a Disk,
    collection: CollectionId,
}

/// The lowest key of a collection's pages. The number may be one past the last.
fn bound(collection: u64) -> [u8; 8] {
    collection.to_be_bytes()
}

impl<'a> Pages<'a> {
    pub(super) fn of(disk: &'a Disk, collection: CollectionId) -> Self {
        Self { disk, collection }
    }

    fn key(&self, run: usize, page: u32) -> [u8; 16] {
        (u128::from(self.collection.0) << 64 | (run as u128) << 32 | u128::from(page)).to_be_bytes()
    }

    /// Gives the numbers that the pages got.
    pub(super) fn store(
        &self,
        run: usize,
        pages: impl Iterator<Item = Vec<u8>>,
    ) -> Result<Range<u32>> {
        let mut count = 0;
        for page in pages {
            let key = self.key(run, count);
            let value = seal(&key, page);
            self.disk.engine.write_ordered(&[op(&self.disk.index, &key, Some(&value))])?;
            count += 1;
        }
        Ok(0..count)
    }

    pub(super) fn load(&self, run: usize, page: u32) -> Result<Vec<u8>> {
        let key = self.key(run, page);
        let value = self.disk.engine.get(&self.disk.index, &key)?;
        let mut value = value.filter(|value| unseal(&key, value).is_some()).ok_or_else(damaged)?;
        value.truncate(value.len() - CHECKSUM_BYTES);
        Ok(value)
    }

    pub(super) fn clear(&self) -> Result<()> {
        let (Disk { engine, index, .. }, id) = (self.disk, u64::from(self.collection.0));
        let (start, end, mut keys) = (bound(id), bound(id + 1), Vec::new());
        engine.scan(index, KeyRange::between(&start, &end), &mut |key, _| {
            keys.push(key.to_vec());
            if keys.len() > FEW_PAGES { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        match keys.len() {
            0 => Ok(()),
            1..=FEW_PAGES => engine
                .write_ordered(&keys.iter().map(|key| op(index, key, None)).collect::<Vec<_>>()),
            _ => engine.clear(index, &start, &end).map(|()| engine.compact(index, &start, &end)),
        }
    }
}

pub(super) fn damaged() -> Error {
    Error::Damaged { what: "a page of sorted keys".into() }
}
