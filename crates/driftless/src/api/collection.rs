//! Reading and writing the records of one collection.

use std::fmt;
use std::ops::{ControlFlow, RangeBounds};
use std::sync::Arc;

use super::{Records, Replica};
use crate::error::Result;
use crate::keys::Bounds;
use crate::record::{Partition, Settings, Version};
use crate::store::{Edit, Hooks, Maintenance, SideWrites, Store, Tracked, Written};

/// A column family or tree whose digests every write keeps current.
///
/// Its keys and values lie unchanged in the engine, so a read costs what the engine's does. A
/// clone is another handle to the same collection.
///
/// ```
/// # let replica = driftless::Replica::open(driftless::backend::MemoryBackend::new())?;
/// let users = replica.collection("users")?;
/// users.put("ada", "1815")?;
/// users.put("alan", "1912")?;
/// users.delete("ada")?;
///
/// let from_a = users.iter("a".as_bytes()..).collect::<Result<Vec<_>, _>>()?;
/// assert_eq!(from_a, [(b"alan".to_vec(), b"1912".to_vec())]);
/// # Ok::<(), driftless::Error>(())
/// ```
#[derive(Clone)]
pub struct Collection {
    // Before the replica, so that the engine's handle to the space goes before the engine.
    pub(crate) tracked: Arc<Tracked>,
    pub(crate) replica: Replica,
}

impl Collection {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.tracked.name
    }

    /// The name of its column family or tree, which is its own unless its
    /// [settings](Settings::space) say otherwise.
    pub fn space(&self) -> &str {
        self.tracked.space()
    }

    /// The settings with which it was created.
    pub fn settings(&self) -> &Settings {
        &self.tracked.settings
    }

    /// Reads a value.
    ///
    /// # Errors
    ///
    /// [`UnknownCollection`](crate::Error::UnknownCollection) if the collection has been dropped.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        self.tracked.data.get(key.as_ref())
    }

    /// Sets a key's value.
    ///
    /// # Errors
    ///
    /// [`TooLarge`](crate::Error::TooLarge) for a key or value past its limit,
    /// [`Invalid`](crate::Error::Invalid) if the collection takes its versions from the caller, and
    /// [`UnknownCollection`](crate::Error::UnknownCollection) if the collection has been dropped.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.edit(key.as_ref(), Some(value.as_ref()), None).map(drop)
    }

    /// Removes a key. With versions this leaves a tombstone, even if the key was absent here.
    ///
    /// # Errors
    ///
    /// [`TooLarge`](crate::Error::TooLarge) for a key or value past its limit,
    /// [`Invalid`](crate::Error::Invalid) if the collection takes its versions from the caller, and
    /// [`UnknownCollection`](crate::Error::UnknownCollection) if the collection has been dropped.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.edit(key.as_ref(), None, None).map(drop)
    }

    /// Sets a key's value in a [`CallerVersioned`](crate::Mode::CallerVersioned) collection,
    /// unless it holds a later version. Replicas that are given the same writes, in any order,
    /// do not differ.
    ///
    /// ```
    /// use driftless::{Mode, Settings, Version, Written};
    /// # let replica = driftless::Replica::open(driftless::backend::MemoryBackend::new())?;
    ///
    /// let users = replica.create_collection("users", &Settings::new(Mode::CallerVersioned))?;
    /// assert_eq!(users.put_at("ada", "second", Version::new(2))?, Written::Applied);
    /// assert_eq!(users.put_at("ada", "first", Version::new(1))?, Written::Superseded);
    /// # Ok::<(), driftless::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`TooLarge`](crate::Error::TooLarge) for a key or value past its limit,
    /// [`Invalid`](crate::Error::Invalid) for a collection of another mode or for the lowest or
    /// highest version, and [`UnknownCollection`](crate::Error::UnknownCollection) if the
    /// collection has been dropped. Also if [the engine
    /// fails](crate::Error#failures-of-the-engine).
    pub fn put_at(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        version: Version,
    ) -> Result<Written> {
        self.edit(key.as_ref(), Some(value.as_ref()), Some(version))
    }

    /// Removes a key as [`put_at`](Self::put_at) sets one.
    ///
    /// # Errors
    ///
    /// [`TooLarge`](crate::Error::TooLarge) for a key or value past its limit,
    /// [`Invalid`](crate::Error::Invalid) for a collection of another mode or for the lowest or
    /// highest version, and [`UnknownCollection`](crate::Error::UnknownCollection) if the
    /// collection has been dropped. Also if [the engine
    /// fails](crate::Error#failures-of-the-engine).
    pub fn delete_at(&self, key: impl AsRef<[u8]>, version: Version) -> Result<Written> {
        self.edit(key.as_ref(), None, Some(version))
    }

    /// Writes `new` if the key holds `expected`, where `None` is its absence. Otherwise the
    /// inner error is what it does hold. This is atomic on this replica, and no further.
    ///
    /// ```
    /// # let replica = driftless::Replica::open(driftless::backend::MemoryBackend::new())?;
    /// let locks = replica.collection("locks")?;
    /// assert_eq!(locks.compare_and_swap("job", None, Some(b"ada"))?, Ok(()));
    /// assert_eq!(locks.compare_and_swap("job", None, Some(b"bob"))?, Err(Some(b"ada".to_vec())));
    /// # Ok::<(), driftless::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`TooLarge`](crate::Error::TooLarge) for a key or value past its limit,
    /// [`Invalid`](crate::Error::Invalid) if the collection takes its versions from the caller, and
    /// [`UnknownCollection`](crate::Error::UnknownCollection) if the collection has been dropped.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn compare_and_swap(
        &self,
        key: impl AsRef<[u8]>,
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<Result<(), Option<Vec<u8>>>> {
        self.store().writer.compare_and_swap(&self.tracked, key.as_ref(), expected, new)
    }

    /// Deletes the keys that this replica holds in a range, and counts them. It works through
    /// them in batches, so others can see it half done.
    ///
    /// # Errors
    ///
    /// As [`delete`](Self::delete). The batches before a failure stay deleted.
    pub fn delete_range<'k>(&self, range: impl RangeBounds<&'k [u8]>) -> Result<u64> {
        self.store().writer.delete_range(&self.tracked, Bounds::new(range), None)
    }

    /// [`delete_range`](Self::delete_range), with each key deleted as by
    /// [`delete_at`](Self::delete_at). The count includes keys that a later version spared.
    ///
    /// # Errors
    ///
    /// As [`delete_at`](Self::delete_at). The batches before a failure stay deleted.
    pub fn delete_range_at<'k>(
        &self,
        range: impl RangeBounds<&'k [u8]>,
        version: Version,
    ) -> Result<u64> {
        self.store().writer.delete_range(&self.tracked, Bounds::new(range), Some(version))
    }

    /// Visits the records of a range in key order, without copying them. Writes made meanwhile
    /// may or may not show. The visitor must not write to the replica; [`iter`](Self::iter)
    /// allows that.
    ///
    /// The range is always one of bytes. In a column family with a comparator of its own, the
    /// records come in that order, and any range costs a scan of them all.
    ///
    /// # Errors
    ///
    /// [`UnknownCollection`](crate::Error::UnknownCollection) if the collection has been dropped.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn scan<'k>(
        &self,
        range: impl RangeBounds<&'k [u8]>,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<()> {
        self.tracked.data.scan(&Bounds::new(range), &mut visit)
    }

    /// The records of a range in key order, read a page at a time.
    pub fn iter<'k>(&self, range: impl RangeBounds<&'k [u8]>) -> Records {
        Records::new(self.clone(), Bounds::new(range))
    }

    /// The version of a key's value or tombstone, if it has either. It is zero in a content
    /// collection, and for a record that was adopted.
    ///
    /// # Errors
    ///
    /// [`UnknownCollection`](crate::Error::UnknownCollection) if the collection has been dropped.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn version(&self, key: impl AsRef<[u8]>) -> Result<Option<Version>> {
        let place = self.tracked.hasher.place(key.as_ref());
        Ok(self.store().journal.stamps(&self.tracked, &[&place])?[0].map(|stamp| stamp.version()))
    }

    /// The partition in which a key lies, which is the same on every replica.
    pub fn partition_of(&self, key: impl AsRef<[u8]>) -> Partition {
        self.tracked.hasher.position(key.as_ref()).partition()
    }

    /// Replaces the functions that repair calls, for every handle to this collection.
    pub fn set_hooks(&self, hooks: Hooks) {
        self.tracked.set_hooks(hooks);
    }

    pub(crate) fn store(&self) -> &Arc<Store> {
        self.replica.store()
    }

    pub(super) fn maintain(&self) -> Maintenance<'_> {
        self.store().maintain(&self.tracked)
    }

    fn edit(&self, key: &[u8], value: Option<&[u8]>, version: Option<Version>) -> Result<Written> {
        let (store, edit) = (self.store(), Edit::new(&self.tracked, key, value, version)?);
        store.writer.edit(&[edit], &SideWrites::default(), None, store.writer.durability)
    }
}

impl fmt::Debug for Collection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Collection")
            .field("name", &self.name())
            .field("settings", self.settings())
            .finish()
    }
}
