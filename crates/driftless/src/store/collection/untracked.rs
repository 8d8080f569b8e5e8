//! The spaces that an application keeps for itself, and its writes to them.

use std::fmt;
use std::ops::{ControlFlow, RangeBounds};
use std::sync::{Arc, Weak};

use crate::error::{Error, Result};
use crate::keys::Bounds;
use crate::store::disk::{Disk, Space};

/// An observer's own writes.
#[derive(Debug, Default)]
pub struct SideWrites(pub(crate) Vec<(Untracked, Vec<u8>, Option<Vec<u8>>)>);

impl SideWrites {
    /// Sets a key of an untracked space.
    pub fn put(&mut self, space: &Untracked, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        self.0.push((space.clone(), key.as_ref().to_vec(), Some(value.as_ref().to_vec())));
    }

    /// Removes a key of an untracked space.
    pub fn delete(&mut self, space: &Untracked, key: impl AsRef<[u8]>) {
        self.0.push((space.clone(), key.as_ref().to_vec(), None));
    }
}

/// A space of the application's that is never synced, such as a secondary index. Write to it in a
/// [`Batch`](crate::Batch) or from an observer, atomically with tracked records.
///
/// It does not keep its replica open, so a hook may own one. An engine may still hold its files
/// until every handle to a space is dropped, so drop these too before opening the database again.
#[derive(Clone)]
pub struct Untracked(Arc<UntrackedSpace>);

struct UntrackedSpace {
    name: String,
    space: Space,
    disk: Weak<Disk>,
}

impl Untracked {
    pub(crate) fn open(disk: &Arc<Disk>, name: &str) -> Result<Self> {
        let (space, disk) = (disk.engine.open_space(name)?, Arc::downgrade(disk));
        Ok(Self(Arc::new(UntrackedSpace { name: name.to_owned(), space, disk })))
    }

    /// The engine's handle, for a write to `disk`.
    pub(crate) fn handle(&self, disk: &Disk) -> Result<&Space> {
        if !std::ptr::eq(self.0.disk.as_ptr(), disk) {
            let name = self.name();
            return Err(Error::invalid(format!("the space {name:?} belongs to another replica")));
        }
        Ok(&self.0.space)
    }

    /// The name of the space.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Reads a value.
    ///
    /// # Errors
    ///
    /// [`Invalid`](crate::Error::Invalid) once the replica has been closed. Also if [the engine
    /// fails](crate::Error#failures-of-the-engine).
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        self.disk()?.engine.get(&self.0.space, key.as_ref())
    }

    /// Visits the rows of a range in key order, as [`Collection::scan`](crate::Collection::scan) does.
    ///
    /// # Errors
    ///
    /// [`Invalid`](crate::Error::Invalid) once the replica has been closed. Also if [the engine
    /// fails](crate::Error#failures-of-the-engine).
    pub fn scan<'k>(
        &self,
        range: impl RangeBounds<&'k [u8]>,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<()> {
        let (disk, space, bounds) = (self.disk()?, &self.0.space, Bounds::new(range));
        if disk.engine.is_in_byte_order(space) {
            return disk.engine.scan(space, bounds.range(), &mut visit);
        }
        disk.engine.scan_in_own_order(space, None, None, &mut |key, value| {
            if bounds.contains(key) { visit(key, value) } else { ControlFlow::Continue(()) }
        })
    }

    fn disk(&self) -> Result<Arc<Disk>> {
        self.0.disk.upgrade().ok_or_else(|| Error::invalid("the replica has been closed"))
    }
}

impl fmt::Debug for Untracked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Untracked").field(&self.0.name).finish()
    }
}
