//! The three spaces that driftless adds to a database, and the rows of the first of them.

use std::ops::ControlFlow;

use super::engine::Engine;
use super::erased::Space;
use super::format::{self, is_tracked};
use super::keys::{Meta, MetaRow, after};
use crate::backend::{Backend, INDEX_SPACE, JOURNAL_SPACE, KeyRange, META_SPACE};
use crate::codec::{Reader, unseal};
use crate::error::Result;

pub(crate) struct Disk {
    // The spaces come before the engine, so that they are dropped first.
    meta: Space,
    pub journal: Space,
    pub index: Space,
    pub engine: Engine,
    /// The engine's sequence number before this opening wrote anything.
    pub opened_at: Option<u64>,
}

impl Disk {
    /// Opens the store in a database, or starts one.
    pub(crate) fn open(backend: impl Backend) -> Result<Self> {
        let exists = is_tracked(&backend)?;
        let engine = Engine::new(backend);
        if !exists {
            engine.check_writable()?;
        }
        let opened_at = engine.sequence_number();
        let meta = engine.open_space(META_SPACE)?;
        let journal = engine.open_space(JOURNAL_SPACE)?;
        let index = engine.open_space(INDEX_SPACE)?;
        if !exists {
            format::initialise(&engine, &meta, [&journal, &index])?;
        }
        Ok(Self { meta, journal, index, engine, opened_at })
    }

    /// Writes all of the rows, or none.
    pub(crate) fn write_meta(&self, rows: &[MetaRow]) -> Result<()> {
        self.engine.write(&rows.iter().map(|row| row.op(&self.meta)).collect::<Vec<_>>())
    }

    pub(crate) fn has_meta(&self, key: &[u8]) -> Result<bool> {
        Ok(self.engine.get(&self.meta, key)?.is_some())
    }

    /// Removes the rows that start with `prefix`, to which nobody is writing.
    pub(crate) fn clear_meta(&self, prefix: &[u8]) -> Result<()> {
        self.engine.clear(&self.meta, prefix, &after(prefix))
    }

    /// Visits the rest of each key that starts with `prefix`, with its body unless it is damaged.
    pub(crate) fn scan_meta(
        &self,
        prefix: &[u8],
        mut visit: impl FnMut(&[u8], Option<&[u8]>),
    ) -> Result<()> {
        let end = after(prefix);
        self.engine.scan(&self.meta, KeyRange::between(prefix, &end), &mut |key, value| {
            visit(&key[prefix.len()..], unseal(key, value));
            ControlFlow::Continue(())
        })
    }

    /// A row that holds one number: `None` if it is absent, and `Some(None)` if it is damaged.
    pub(crate) fn meta_number(&self, row: Meta) -> Result<Option<Option<u64>>> {
        let key = row.key();
        let value = self.engine.get(&self.meta, &key)?;
        Ok(value.map(|value| Reader(unseal(&key, &value)?).u64()))
    }
}
