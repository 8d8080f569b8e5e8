//! Snapshots for an engine that has none. While one is held, each write first copies the rows that
//! it replaces into the meta space, unless an earlier write has. They are of no use after a
//! restart, so they need not be durable, and opening removes any that are left.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use parking_lot::RwLock;

use super::erased::{AnyBackend, Space};
use super::keys::{CollectionId, Meta, after, op};
use crate::backend::{BackendError, Frozen, KeyRange, Visitor};

const ROWS_PER_PAGE: usize = 256;
const BYTES_PER_PAGE: usize = 1 << 20;

#[derive(Debug, thiserror::Error)]
#[error("a change in bulk has ended the snapshot, since this engine has none of its own")]
struct Ended;

/// The rows that one snapshot has kept. Each value starts with a byte that says if there was a row.
pub(super) struct Kept {
    prefix: Vec<u8>,
    bytes: AtomicU64,
    has_ended: AtomicBool,
    meta: Space,
    backend: Arc<AnyBackend>,
}

/// The snapshots for which writes must keep rows.
#[derive(Default)]
pub(super) struct Keeper {
    /// Lets a write skip the lock while there is none.
    any: AtomicBool,
    all: RwLock<Vec<Weak<Kept>>>,
    begun: AtomicU64,
}

impl Keeper {
    /// No write to a collection may be under way.
    pub(super) fn begin(&self, backend: &Arc<AnyBackend>, meta: &Space) -> Arc<Kept> {
        let number = self.begun.fetch_add(1, SeqCst).to_be_bytes();
        let kept = Arc::new(Kept {
            prefix: [&Meta::Kept.key(), &number[..]].concat(),
            bytes: AtomicU64::new(0),
            has_ended: AtomicBool::new(false),
            meta: meta.clone(),
            backend: Arc::clone(backend),
        });
        self.update(Some(Arc::downgrade(&kept)));
        kept
    }

    #[inline]
    pub(super) fn is_keeping(&self) -> bool {
        self.any.load(SeqCst)
    }

    /// Comes before a write to these rows, which nobody else may be changing.
    pub(super) fn keep<'a>(
        &self,
        rows: impl Iterator<Item = (&'a Space, &'a [u8])>,
    ) -> Result<(), BackendError> {
        let alive = self.alive();
        if alive.is_empty() {
            self.update(None);
            return Ok(());
        }
        rows.into_iter()
            .try_for_each(|(space, key)| alive.iter().try_for_each(|kept| kept.keep(space, key)))
    }

    /// Comes before a change whose rows cannot be kept.
    pub(super) fn end_all(&self) {
        self.alive().iter().for_each(|kept| kept.has_ended.store(true, SeqCst));
    }

    fn alive(&self) -> Vec<Arc<Kept>> {
        self.all.read().iter().filter_map(Weak::upgrade).collect()
    }

    fn update(&self, new: Option<Weak<Kept>>) {
        let mut all = self.all.write();
        all.retain(|kept| kept.strong_count() > 0);
        all.extend(new);
        self.any.store(!all.is_empty(), SeqCst);
    }
}

/// The first rows of a range, with the last key if more may follow.
#[derive(Default)]
struct Page {
    rows: BTreeMap<Vec<u8>, Vec<u8>>,
    through: Option<Vec<u8>>,
}

impl Kept {
    pub(super) fn bytes(&self) -> u64 {
        self.bytes.load(SeqCst)
    }

    fn key(&self, owner: CollectionId, key: &[u8]) -> Vec<u8> {
        [&self.prefix, &owner.0.to_be_bytes()[..], key].concat()
    }

    fn keep(&self, space: &Space, key: &[u8]) -> Result<(), BackendError> {
        let Some(kept_key) = space.owner.map(|owner| self.key(owner, key)) else { return Ok(()) };
        if self.backend.get(&self.meta, &kept_key)?.is_some() {
            return Ok(());
        }
        let old = self.backend.get(space, key)?;
        let value = [&[u8::from(old.is_some())], old.as_deref().unwrap_or_default()].concat();
        self.bytes.fetch_add((kept_key.len() + value.len()) as u64, SeqCst);
        self.backend.write_ordered(&[op(&self.meta, &kept_key, Some(&value))])
    }

    /// Whose kept rows to lay over what has just been read. A write keeps a row before it changes
    /// it, so a read that looks here afterwards misses no change that it saw.
    fn owner_if_changed(&self, space: &Space) -> Result<Option<CollectionId>, Ended> {
        if self.has_ended.load(SeqCst) {
            return Err(Ended);
        }
        Ok(space.owner.filter(|_| self.bytes() > 0))
    }

    fn page(&self, space: &Space, range: KeyRange<'_>, skip: usize) -> Result<Page, BackendError> {
        let (mut page, mut bytes) = (Page::default(), 0);
        self.backend.scan(space, range, &mut |key, value| {
            page.rows.insert(key[skip..].to_vec(), value.to_vec());
            bytes += key.len() + value.len();
            if page.rows.len() < ROWS_PER_PAGE && bytes < BYTES_PER_PAGE {
                return ControlFlow::Continue(());
            }
            page.through = Some(key[skip..].to_vec());
            ControlFlow::Break(())
        })?;
        Ok(page)
    }

    fn frozen_page(&self, space: &Space, range: KeyRange<'_>) -> Result<Page, BackendError> {
        let mut page = self.page(space, range, 0)?;
        let Some(owner) = self.owner_if_changed(space)? else { return Ok(page) };
        let (head, start) = (self.key(owner, &[]), self.key(owner, range.start));
        let end = match (&page.through, range.end) {
            (Some(last), _) => [&head, last, &[0][..]].concat(),
            (None, Some(end)) => self.key(owner, end),
            (None, None) => after(&head),
        };
        let kept = self.page(&self.meta, KeyRange::between(&start, &end), head.len())?;
        if let Some(last) = kept.through {
            page.rows.retain(|key, _| *key <= last);
            page.through = Some(last);
        }
        for (key, value) in kept.rows {
            match old_value(value) {
                Some(value) => page.rows.insert(key, value),
                None => page.rows.remove(&key),
            };
        }
        Ok(page)
    }
}

fn old_value(mut kept: Vec<u8>) -> Option<Vec<u8>> {
    (kept.first() == Some(&1)).then(|| kept.split_off(1))
}

impl Frozen<Space> for Kept {
    fn get(&self, space: &Space, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        let current = self.backend.get(space, key)?;
        let Some(owner) = self.owner_if_changed(space)? else { return Ok(current) };
        Ok(self.backend.get(&self.meta, &self.key(owner, key))?.map_or(current, old_value))
    }

    fn scan(
        &self,
        space: &Space,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        let mut start = range.start.to_vec();
        while range.end.is_none_or(|end| start.as_slice() < end) {
            let page = self.frozen_page(space, KeyRange { start: &start, end: range.end })?;
            let flow = page.rows.iter().try_for_each(|(key, value)| visit(key, value));
            let Some(last) = page.through.filter(|_| flow.is_continue()) else { break };
            start = [&last, &[0][..]].concat();
        }
        Ok(())
    }

    fn scan_in_own_order(
        &self,
        space: &Space,
        from: Option<&[u8]>,
        until: Option<&[u8]>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        if !self.backend.is_in_byte_order(space) {
            return Err("scanning a snapshot in another order needs the engine's own".into());
        }
        self.scan(space, KeyRange { start: from.unwrap_or_default(), end: until }, visit)
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        if self.bytes() > 0
            && let Err(cause) = self.backend.clear(&self.meta, &self.prefix, &after(&self.prefix))
        {
            tracing::warn!(%cause, "the rows of a snapshot stay until the replica is opened again");
        }
    }
}
