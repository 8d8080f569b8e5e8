//! The three spaces that driftless adds to a database, and the rows of the first of them.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use super::engine::Engine;
use super::erased::Space;
use super::format::{self, is_tracked};
use super::keys::{CollectionId, Meta, MetaRow, after};
use super::pinned::Pin;
use crate::backend::source::Source;
use crate::backend::{Backend, INDEX_SPACE, JOURNAL_SPACE, KeyRange, META_SPACE};
use crate::codec::{self, Reader, unseal};
use crate::error::{Error, Result};
use crate::limits::{self, MAX_LOG_INDEX_BYTES};
use crate::record::LogIndex;

pub(crate) struct Disk {
    // The spaces come before the engine, so that they are dropped first.
    meta: Space,
    pub journal: Space,
    pub index: Space,
    pub engine: Engine,
    /// The engine's sequence number before this opening wrote anything.
    pub opened_at: Option<u64>,
    is_second_format: AtomicBool,
}

impl Disk {
    /// Opens the store in a database, or starts one.
    pub(crate) fn open(backend: impl Backend, source: Option<Arc<dyn Source>>) -> Result<Self> {
        let exists = is_tracked(&backend)?;
        let mut engine = Engine::new(backend);
        if !exists {
            engine.check_writable()?;
        }
        engine.source = source;
        let opened_at = engine.sequence_number();
        let meta = engine.open_space(META_SPACE)?;
        let journal = engine.open_space(JOURNAL_SPACE)?;
        let index = engine.open_space(INDEX_SPACE)?.owned_by(CollectionId(0));
        if !exists {
            format::initialise(&engine, &meta, [&journal, &index])?;
        }
        Ok(Self { meta, journal, index, engine, opened_at, is_second_format: false.into() })
    }

    /// The same spaces as they were pinned.
    pub(crate) fn frozen(self: &Arc<Self>, pin: &Arc<Pin>) -> Self {
        let live = Arc::clone(self);
        Self {
            meta: self.meta.clone(),
            journal: self.journal.clone(),
            index: self.index.clone(),
            engine: self.engine.pinned(pin, move || live.engine.flush()),
            opened_at: None,
            is_second_format: false.into(),
        }
    }

    /// A snapshot for an engine that has none. No write to a collection may be under way. It pins
    /// the collections and the index, and no other space.
    pub(crate) fn pin_by_keeping(&self) -> Pin {
        self.engine.pin_by_keeping(&self.meta)
    }

    /// Comes before the first row that release 1 would misread.
    pub(crate) fn require_second_format(&self) -> Result<()> {
        if !self.is_second_format.load(SeqCst) {
            format::raise(&self.engine, &self.meta)?;
            self.is_second_format.store(true, SeqCst);
        }
        Ok(())
    }

    pub(crate) fn log_index(&self) -> Result<Option<LogIndex>> {
        let key = Meta::LogIndex.key();
        let Some(value) = self.engine.get(&self.meta, &key)? else { return Ok(None) };
        let index = unseal(&key, &value).and_then(codec::decode);
        index.map(Some).ok_or_else(|| Error::Damaged { what: "the log index".into() })
    }

    /// The row that stores a log index, or removes it, for a write that is about to be made.
    pub(crate) fn log_index_row(&self, index: Option<&LogIndex>) -> Result<MetaRow> {
        let Some(index) = index else { return Ok(MetaRow::delete(Meta::LogIndex.key())) };
        limits::check("bytes with a log index", index.bytes().len(), MAX_LOG_INDEX_BYTES)?;
        self.require_second_format()?;
        Ok(MetaRow::put(Meta::LogIndex.key(), codec::encode(index)))
    }

    /// The change that a row makes, for a write that has others.
    pub(crate) fn op<'a>(&'a self, row: &'a MetaRow) -> crate::backend::Op<'a, Space> {
        row.op(&self.meta)
    }

    /// Writes rows of which a crash may keep any prefix.
    pub(crate) fn write_meta_in_order(&self, rows: &[MetaRow]) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        self.engine.write_ordered(&rows.iter().map(|row| self.op(row)).collect::<Vec<_>>())
    }

    /// Removes the rows of a kind, and writes nothing if there are none.
    pub(crate) fn clear_meta_if_any(&self, kind: Meta) -> Result<()> {
        let mut has_any = false;
        self.scan_meta_from(&kind.key(), &[], |_, _| {
            has_any = true;
            ControlFlow::Break(())
        })?;
        if has_any { self.clear_meta(&kind.key()) } else { Ok(()) }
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

    /// Removes the rows of a range, to which nobody is writing.
    pub(crate) fn clear_meta_between(&self, start: &[u8], end: &[u8]) -> Result<()> {
        self.engine.clear(&self.meta, start, end)
    }

    /// Has the engine give back the room of a range that has been cleared.
    pub(crate) fn compact_meta(&self, start: &[u8], end: &[u8]) {
        self.engine.compact(&self.meta, start, end);
    }

    /// The body of a row, unless it is absent or damaged.
    pub(crate) fn meta_body(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let value = self.engine.get(&self.meta, key)?;
        Ok(value.and_then(|value| unseal(key, &value).map(<[u8]>::to_vec)))
    }

    /// Visits the rest of each key that starts with `prefix`, with its body unless it is damaged.
    pub(crate) fn scan_meta(
        &self,
        prefix: &[u8],
        mut visit: impl FnMut(&[u8], Option<&[u8]>),
    ) -> Result<()> {
        self.scan_meta_from(prefix, &[], |rest, body| {
            visit(rest, body);
            ControlFlow::Continue(())
        })
    }

    /// The same from one rest on, until the visitor breaks.
    pub(crate) fn scan_meta_from(
        &self,
        prefix: &[u8],
        from: &[u8],
        mut visit: impl FnMut(&[u8], Option<&[u8]>) -> ControlFlow<()>,
    ) -> Result<()> {
        let (start, end) = ([prefix, from].concat(), after(prefix));
        self.engine.scan(&self.meta, KeyRange::between(&start, &end), &mut |key, value| {
            visit(&key[prefix.len()..], unseal(key, value))
        })
    }

    /// A row that holds one number: `None` if it is absent, and `Some(None)` if it is damaged.
    pub(crate) fn meta_number(&self, row: Meta) -> Result<Option<Option<u64>>> {
        let key = row.key();
        let value = self.engine.get(&self.meta, &key)?;
        Ok(value.map(|value| Reader(unseal(&key, &value)?).u64()))
    }
}
