//! The row that says that a database holds a store, and in which format.
//!
//! It is the first row to be written and the last to go. So other rows of ours without it are a
//! damaged store, and never a new one whose leftovers may be cleared.

use std::ops::ControlFlow;

use super::engine::Engine;
use super::erased::Space;
use super::keys::{END, Meta, after};
use crate::backend::{Backend, BackendError, INDEX_SPACE, JOURNAL_SPACE, KeyRange, META_SPACE, Op};
use crate::error::{Error, Result};

const NAME: &[u8] = b"driftless";
/// What a new store has, and keeps for as long as release 1 can read it.
const FIRST: u32 = 1;
const SECOND: u32 = 2;
/// Stands for the version while a store is being removed.
const DETACHED: u32 = 0;

fn row(version: u32) -> Vec<u8> {
    [NAME, &version.to_le_bytes()].concat()
}

/// The value of the format's row, which is empty if it is missing from among others.
fn read_row(backend: &impl Backend) -> Result<Option<Vec<u8>>, BackendError> {
    if !backend.spaces()?.iter().any(|name| name == META_SPACE) {
        return Ok(None);
    }
    let (meta, mut missing) = (backend.open_space(META_SPACE)?, None);
    backend.scan(&meta, KeyRange::ALL, &mut |_, _| {
        missing = Some(Vec::new());
        ControlFlow::Break(())
    })?;
    Ok(backend.get(&meta, &Meta::Format.key())?.or(missing))
}

pub(crate) fn is_tracked(backend: &impl Backend) -> Result<bool> {
    let Some(row) = read_row(backend).map_err(Error::Backend)? else { return Ok(false) };
    let version = row.strip_prefix(NAME).and_then(|rest| rest.first_chunk().copied());
    match version.map(u32::from_le_bytes) {
        Some(DETACHED) => Ok(false),
        Some(FIRST | SECOND) => Ok(true),
        Some(found) => Err(Error::NewerFormat { found, supported: SECOND }),
        None => Err(Error::Damaged { what: "the row that names the store's format".into() }),
    }
}

/// Removes every row of the meta space but the format's.
fn clear_meta<E>(clear: impl Fn(&[u8], &[u8]) -> Result<(), E>) -> Result<(), E> {
    let format = Meta::Format.key();
    clear(&[], &format).and_then(|()| clear(&after(&format), END))
}

pub(crate) fn detach(backend: &impl Backend) -> Result<()> {
    match is_tracked(backend) {
        Ok(_) | Err(Error::Damaged { .. }) => remove(backend).map_err(Error::Backend),
        Err(error) => Err(error),
    }
}

/// An engine may drop a space row by row, so the store is first marked as gone.
fn remove(backend: &impl Backend) -> Result<(), BackendError> {
    if read_row(backend)?.is_some() {
        let space = &backend.open_space(META_SPACE)?;
        backend.write(&[Op::Put { space, key: &Meta::Format.key(), value: &row(DETACHED) }])?;
        clear_meta(|start, end| backend.clear(space, start, end))?;
        backend.flush()?;
    }
    [JOURNAL_SPACE, INDEX_SPACE, META_SPACE]
        .into_iter()
        .try_for_each(|name| backend.drop_space(name).and_then(|()| backend.flush()))
}

/// Starts a store, where there may be what an interrupted detach left.
pub(super) fn initialise(engine: &Engine, meta: &Space, others: [&Space; 2]) -> Result<()> {
    if !engine.is_empty(meta)? {
        clear_meta(|start, end| engine.clear(meta, start, end))?;
    }
    others.into_iter().try_for_each(|space| engine.clear_all(space))?;
    // Last, so that a crash never leaves a store that holds rows of the one before it.
    engine.write(&[Op::Put { space: meta, key: &Meta::Format.key(), value: &row(FIRST) }])
}

/// Raises a store to format 2, unless it is there.
pub(super) fn raise(engine: &Engine, meta: &Space) -> Result<()> {
    let (key, value) = (&Meta::Format.key(), &row(SECOND));
    if engine.get(meta, key)?.as_ref() == Some(value) {
        return Ok(());
    }
    engine.write(&[Op::Put { space: meta, key, value }])
}
