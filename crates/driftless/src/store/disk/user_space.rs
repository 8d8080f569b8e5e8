//! The space that holds one collection's keys and values.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use super::erased::Space;
use super::keys::CollectionId;
use super::spaces::Disk;
use crate::backend::{KeyRange, Visitor};
use crate::error::{Error, Result};

const KEYS_PER_PAGE: usize = 256;

/// Every call fails with [`Error::UnknownCollection`] once the collection has been dropped.
pub(crate) struct UserSpace {
    pub id: CollectionId,
    pub name: String,
    /// `None` in the placeholder for a collection that this replica lacks.
    space: Option<Space>,
    is_dropped: AtomicBool,
    // After the space, so that the engine outlives its handle.
    pub disk: Arc<Disk>,
}

impl UserSpace {
    pub(crate) fn new(
        disk: &Arc<Disk>,
        id: CollectionId,
        name: &str,
        space: Option<Space>,
    ) -> Self {
        let (name, is_dropped, disk) = (name.to_owned(), AtomicBool::new(false), Arc::clone(disk));
        Self { id, name, space, is_dropped, disk }
    }

    pub(crate) fn is_placeholder(&self) -> bool {
        self.space.is_none()
    }

    pub(crate) fn is_dropped(&self) -> bool {
        self.is_dropped.load(SeqCst)
    }

    pub(crate) fn mark_dropped(&self) {
        self.is_dropped.store(true, SeqCst);
    }

    #[inline]
    pub(crate) fn handle(&self) -> Result<&Space> {
        let space = self.space.as_ref().filter(|_| !self.is_dropped());
        space.ok_or_else(|| Error::UnknownCollection { collection: self.name.clone() })
    }

    #[inline]
    pub(crate) fn require_present(&self) -> Result<()> {
        self.handle().map(drop)
    }

    #[inline]
    pub(crate) fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.disk.engine.get(self.handle()?, key)
    }

    pub(crate) fn scan(&self, range: KeyRange, visit: &mut Visitor) -> Result<()> {
        self.disk.engine.scan(self.handle()?, range, visit)
    }

    /// The first keys of `range`: few enough to hold in memory, and none only at its end.
    pub(crate) fn first_keys(&self, range: KeyRange) -> Result<Vec<Vec<u8>>> {
        let mut keys = Vec::new();
        self.scan(range, &mut |key, _| {
            keys.push(key.to_vec());
            if keys.len() < KEYS_PER_PAGE {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        Ok(keys)
    }

    /// Fails if a row is more than the key and value that a scan shows.
    pub(crate) fn check_rows(&self) -> Result<()> {
        self.disk.engine.check_rows(self.handle()?)
    }
}
