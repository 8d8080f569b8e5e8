//! An open store, and its list of collections.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::claim::Claim;
use super::{Batch, Collection};
use crate::backend::Backend;
use crate::error::{Error, Result};
use crate::record::Settings;
use crate::store::{self, Background, Durability, ReplicaOptions, Store, Tracked, Untracked};

/// One copy of the data: a storage engine, with the digests that follow its collections.
///
/// A clone is another handle to the same replica, and any number of threads may use them. It
/// closes when the last handle is dropped, counting each [`Collection`], [`Batch`] and
/// [`Session`](crate::Session). Until then, its database cannot be opened as another.
///
/// ```
/// use driftless::Replica;
/// use driftless::backend::MemoryBackend;
///
/// let database = MemoryBackend::new();
/// let replica = Replica::open(database.clone())?;
/// replica.collection("users")?.put("ada", "1815")?;
/// replica.close()?;
///
/// let users = Replica::open(database)?.collection("users")?;
/// assert_eq!(users.status()?.records(), 1);
/// # Ok::<(), driftless::Error>(())
/// ```
#[derive(Clone)]
pub struct Replica(Arc<Open>);

struct Open {
    // Before the store, since another database may take the identity of one that is gone.
    _claim: Claim,
    store: Arc<Store>,
    /// `None` once the store is closed, and in a snapshot.
    background: Option<Background>,
    /// The replica of a snapshot. After the store, which must go before the engine closes.
    _origin: Option<Replica>,
}

impl Open {
    fn close(&mut self) -> Result<()> {
        let Some(background) = self.background.take() else { return Ok(()) };
        drop(background);
        self.store.close()
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        if let Err(cause) = self.close() {
            tracing::warn!(%cause, "the replica did not close cleanly; opening it will replay its journal");
        }
    }
}

impl Replica {
    /// Opens the replica in a database, or starts one. After a crash this replays the end of
    /// the journal, and never reads the data through.
    ///
    /// # Errors
    ///
    /// [`NewerFormat`](crate::Error::NewerFormat) or [`Damaged`](crate::Error::Damaged) if the
    /// store cannot be read, which leaves it untouched, and [`Invalid`](crate::Error::Invalid) if
    /// this process has it open already. Also if [the engine
    /// fails](crate::Error#failures-of-the-engine).
    pub fn open(backend: impl Backend) -> Result<Self> {
        Self::open_with(backend, ReplicaOptions::default())
    }

    /// [`open`](Self::open), with options.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open).
    pub fn open_with(backend: impl Backend, options: ReplicaOptions) -> Result<Self> {
        let _claim = Claim::of(&backend)?;
        let (store, background) = Store::open(backend, &options)?;
        let (store, background) = (Arc::new(store), Some(background));
        Ok(Self(Arc::new(Open { _claim, store, background, _origin: None })))
    }

    /// The engine's name, such as `"sled"`.
    pub fn engine(&self) -> &'static str {
        self.store().engine().name()
    }

    /// The collection with this name, whatever its settings. If there is none, it is created
    /// as a versioned one.
    ///
    /// # Errors
    ///
    /// [`NeedsAdoption`](crate::Error::NeedsAdoption) if a space of this name holds rows already.
    /// [`Invalid`](crate::Error::Invalid) for a name that is empty or reserved, and
    /// [`TooLarge`](crate::Error::TooLarge) for one that is too long or for a collection too many.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn collection(&self, name: &str) -> Result<Collection> {
        self.store().engine().check()?;
        Ok(self.handle(self.store().catalog.find_or_create(name, &Settings::default(), false)?))
    }

    /// The collection with this name and these settings, which is created if need be. It is an
    /// error if it exists with others.
    ///
    /// # Errors
    ///
    /// [`SettingsMismatch`](crate::Error::SettingsMismatch) if it exists with other settings,
    /// [`Invalid`](crate::Error::Invalid) if its scope is empty or overlaps another's, and
    /// otherwise as [`collection`](Self::collection).
    pub fn create_collection(&self, name: &str, settings: &Settings) -> Result<Collection> {
        self.with_settings(name, settings, false)
    }

    /// The collection with this name, if there is one.
    ///
    /// # Errors
    ///
    /// If [the engine fails](crate::Error#failures-of-the-engine).
    pub fn find_collection(&self, name: &str) -> Result<Option<Collection>> {
        self.store().engine().check()?;
        Ok(self.store().catalog.find(name).map(|tracked| self.handle(tracked)))
    }

    /// Every collection, in order of name.
    ///
    /// # Errors
    ///
    /// If [the engine fails](crate::Error#failures-of-the-engine).
    pub fn collections(&self) -> Result<Vec<Collection>> {
        self.store().engine().check()?;
        Ok(self
            .store()
            .catalog
            .collections()
            .into_iter()
            .map(|tracked| self.handle(tracked))
            .collect())
    }

    /// Removes a collection with its rows, from this replica alone. Syncs report it from then
    /// on and do not bring it back, until it is created here again. If it has a
    /// [scope](Settings::keys), the space stays with its other keys.
    ///
    /// # Errors
    ///
    /// [`UnknownCollection`](crate::Error::UnknownCollection) if there is none of this name. Also
    /// if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn drop_collection(&self, name: &str) -> Result<()> {
        self.store().drop_collection(name)
    }

    /// Makes a collection of a column family or tree that already holds rows, in place. From
    /// then on, every write to it must go through driftless.
    ///
    /// `progress` is told how many rows this call has read, also while they are then indexed,
    /// which takes about as long again. It may break off, which gives
    /// [`Error::Cancelled`](crate::Error::Cancelled). After that, or a crash, the next call
    /// resumes. Once the adoption has finished, a call only opens the collection.
    ///
    /// Adopted records have [version zero](crate::Version::ZERO). Two different ones for a key
    /// are a conflict, which a sync leaves alone unless it [prefers](crate::SyncOptions::prefer)
    /// a side.
    ///
    /// # Errors
    ///
    /// [`Cancelled`](crate::Error::Cancelled) if `progress` breaks,
    /// [`Invalid`](crate::Error::Invalid) if a key is past the limit, and otherwise as
    /// [`begin_adoption`](Self::begin_adoption).
    pub fn adopt(
        &self,
        name: &str,
        settings: &Settings,
        progress: impl FnMut(u64) -> ControlFlow<()>,
    ) -> Result<Collection> {
        let collection = self.begin_adoption(name, settings)?;
        collection.maintain().adopt(progress)?;
        Ok(collection)
    }

    /// Returns at once with the collection that [`adopt`](Self::adopt) is to finish, for an application
    /// that cannot wait. It takes reads and writes meanwhile, and cannot sync until then.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    /// # use driftless::backend::{Backend, MemoryBackend, Op};
    /// use driftless::{Replica, Settings};
    /// # let backend = MemoryBackend::new();
    /// # backend.write(&[Op::Put { space: &backend.open_space("users")?, key: b"ada", value: b"" }])?;
    ///
    /// let (replica, settings) = (Replica::open(backend)?, Settings::default());
    /// let users = replica.begin_adoption("users", &settings)?;
    /// let scan = std::thread::spawn(move || {
    ///     replica.adopt("users", &settings, |_rows| ControlFlow::Continue(()))
    /// });
    /// users.put("alan", "1912")?;
    /// scan.join().unwrap()?;
    /// assert_eq!(users.status()?.records(), 2);
    /// # Ok::<(), driftless::backend::BackendError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`SettingsMismatch`](crate::Error::SettingsMismatch) if the collection exists with other
    /// settings. [`Invalid`](crate::Error::Invalid) for a name that is empty or reserved, and
    /// [`TooLarge`](crate::Error::TooLarge) for one that is too long or for a collection too many.
    /// Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn begin_adoption(&self, name: &str, settings: &Settings) -> Result<Collection> {
        self.with_settings(name, settings, true)
    }

    /// The names of the database's column families or trees that are not collections.
    ///
    /// # Errors
    ///
    /// If [the engine fails](crate::Error#failures-of-the-engine).
    pub fn untracked_spaces(&self) -> Result<Vec<String>> {
        self.store().catalog.untracked_spaces()
    }

    /// A column family or tree of the application's own, which is created if need be. In one that
    /// holds collections with [scopes](Settings::keys), it writes the keys that they leave out.
    ///
    /// # Errors
    ///
    /// [`Invalid`](crate::Error::Invalid) for a name that is empty, reserved or a collection's, and
    /// [`TooLarge`](crate::Error::TooLarge) for one that is too long. Also if [the engine
    /// fails](crate::Error#failures-of-the-engine).
    pub fn untracked(&self, name: &str) -> Result<Untracked> {
        if self.store().is_snapshot() {
            return Err(Error::invalid("a snapshot holds collections, and no untracked space"));
        }
        self.store().catalog.untracked(name)
    }

    /// Commits all of a batch, or none of it.
    ///
    /// # Errors
    ///
    /// [`Invalid`](crate::Error::Invalid) if the batch names a collection or space of another
    /// replica, and otherwise as [`Collection::put`] and [`Collection::put_at`].
    pub fn write(&self, batch: &Batch) -> Result<()> {
        self.write_with(batch, self.store().writer.durability)
    }

    /// [`write`](Self::write), with a durability of its own.
    ///
    /// # Errors
    ///
    /// As [`write`](Self::write).
    pub fn write_with(&self, batch: &Batch, durability: Durability) -> Result<()> {
        batch.commit(self, durability)
    }

    /// Makes every write that has finished durable.
    ///
    /// # Errors
    ///
    /// If [the engine fails](crate::Error#failures-of-the-engine).
    pub fn flush(&self) -> Result<()> {
        self.store().flush()
    }

    /// About how many written records the digests have yet to take in. A sync catches up first.
    pub fn lag(&self) -> u64 {
        self.store().journal.lag()
    }

    /// Saves the digests and flushes, reporting what dropping the handle could only log. The
    /// replica stays open while other handles to it remain.
    ///
    /// # Errors
    ///
    /// If [the engine fails](crate::Error#failures-of-the-engine). The next opening then replays
    /// the journal.
    pub fn close(self) -> Result<()> {
        match Arc::try_unwrap(self.0) {
            Ok(mut last) => last.close(),
            Err(shared) => shared.store.journal.checkpoint().and_then(|()| shared.store.flush()),
        }
    }

    pub(crate) fn store(&self) -> &Arc<Store> {
        &self.0.store
    }

    /// A handle to a snapshot of this replica's store.
    pub(super) fn standing_on(&self, store: Arc<Store>) -> Self {
        let (_claim, _origin) = (Claim::default(), Some(self.clone()));
        Self(Arc::new(Open { _claim, store, background: None, _origin }))
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    fn handle(&self, tracked: Arc<Tracked>) -> Collection {
        Collection { tracked, replica: self.clone() }
    }

    fn with_settings(&self, name: &str, settings: &Settings, adopting: bool) -> Result<Collection> {
        self.store().engine().check()?;
        let tracked = self.store().catalog.find_or_create(name, settings, adopting)?;
        tracked.settings.shape().require(settings.shape(), name, "in this request")?;
        let (here, asked) = (tracked.space(), settings.space_of(name));
        if here != asked {
            let difference = format!("it lies in {here:?} here and in {asked:?} in this request");
            return Err(Error::SettingsMismatch { collection: name.to_owned(), difference });
        }
        Ok(self.handle(tracked))
    }
}

impl fmt::Debug for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replica").field("engine", &self.engine()).finish_non_exhaustive()
    }
}

/// Whether a database holds a replica. It changes nothing.
///
/// # Errors
///
/// [`NewerFormat`](crate::Error::NewerFormat) or [`Damaged`](crate::Error::Damaged) if it holds a
/// store that cannot be read. Also if [the engine fails](crate::Error#failures-of-the-engine).
pub fn is_tracked(backend: &impl Backend) -> Result<bool> {
    store::is_tracked(backend)
}

/// Removes all that driftless added to a database, which must not be open as a replica. The
/// user's rows stay as they are; their versions and tombstones are lost.
///
/// # Errors
///
/// [`NewerFormat`](crate::Error::NewerFormat) if a newer release wrote the store, and
/// [`Invalid`](crate::Error::Invalid) if this process has it open. Also if [the engine
/// fails](crate::Error#failures-of-the-engine). A detach that failed half way can be run again.
pub fn detach(backend: &impl Backend) -> Result<()> {
    let _claim = Claim::of(backend)?;
    store::detach(backend)
}
