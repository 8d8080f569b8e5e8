//! The store: the user's rows, and the journal, index and digests that follow them.
//!
//! It is made of parts, each a folder that owns its fields and locks and knows only the parts
//! below it. [`Store`] assembles them.
//!
//! | part | its type | what it owns |
//! |---|---|---|
//! | [`maintain`] | `Maintenance` | adopting, verifying, purging and rewinding a collection |
//! | [`write`](mod@write) | `Writer` | the locks of keys, local writes and repairs |
//! | [`view`] | `Views` | frozen views, on which a sync works while writes go on |
//! | [`journal`] | `Journal` | journal rows, the indexer, checkpoints and replay |
//! | [`catalog`] | `Catalog` | the list of collections |
//! | [`collection`] | `Tracked` | one collection: the parts below, with its hooks |
//! | [`purge`] | `Floor` | how far a collection has been purged |
//! | [`index`] | `Index` | a collection's index and digests |
//! | [`clock`] | `ReplicaClock` | versions |
//! | [`disk`] | `Disk` | the engine, and the keys of driftless's own rows |
//!
//! # The order of locks
//!
//! Whoever holds one of these may wait only for those further down.
//!
//! 1. The catalog's lock of changes.
//! 2. The locks of keys, in ascending order.
//! 3. The checkpoint's.
//! 4. The indexer's.
//! 5. A collection's floor, or its sync state, or the replica clock's lock for saving.
//! 6. A collection's index.
//! 7. A view's undo.
//!
//! All others, such as the catalog's lists and a collection's hooks, are held for a moment and
//! with none of these taken meanwhile. No lock is held while a sync waits for its peer.

mod catalog;
mod clock;
mod collection;
mod disk;
mod index;
mod journal;
mod maintain;
mod options;
mod purge;
mod view;
mod write;

use std::sync::Arc;

use self::catalog::Catalog;
pub(crate) use self::catalog::Unavailable;
use self::clock::ReplicaClock;
pub use self::collection::{Hooks, Repaired, SideWrites, Untracked};
pub(crate) use self::collection::{MAX_REFUSALS, SyncState, Tracked};
use self::disk::{Disk, Engine};
pub(crate) use self::disk::{detach, is_tracked};
pub(crate) use self::journal::Background;
use self::journal::Journal;
pub(crate) use self::maintain::Maintenance;
pub use self::maintain::{Mismatch, MismatchKind, Remedy, Verification, VerifyOptions};
pub use self::options::{Durability, ReplicaOptions};
use self::purge::Peers;
pub(crate) use self::purge::{Event, Horizon, PrefixHash, Purges};
use self::view::Views;
pub(crate) use self::view::{MAX_ASIDE_WEIGHT, Subtrie, View};
use self::write::Writer;
pub use self::write::Written;
pub(crate) use self::write::{Applied, Edit, Fetched, Incoming, MirrorWatch, Outcome, Sender};
use crate::backend::Backend;
use crate::error::Result;

pub(crate) struct Store {
    pub writer: Writer,
    pub views: Views,
    pub journal: Arc<Journal>,
    pub catalog: Arc<Catalog>,
    pub clock: Arc<ReplicaClock>,
    disk: Arc<Disk>,
}

impl Store {
    /// Opens the store in a database, or starts one. The thread stops when its handle is dropped.
    pub(crate) fn open(
        backend: impl Backend,
        options: &ReplicaOptions,
    ) -> Result<(Self, Background)> {
        let disk = Arc::new(Disk::open(backend)?);
        let clock = Arc::new(ReplicaClock::load(&disk, options)?);
        let catalog = Arc::new(Catalog::load(&disk, &clock)?);
        let journal = Arc::new(Journal::open(&disk, &catalog, options)?);
        catalog.collections().iter().try_for_each(|tracked| tracked.load_history())?;
        disk.engine.end_recovery();
        let background = Background::start(&journal)?;
        let views = Views::new(&catalog, &journal);
        let writer = Writer::new(&disk, &clock, &catalog, &journal, options.durability);
        Ok((Self { writer, views, journal, catalog, clock, disk }, background))
    }

    /// Saves everything. Nobody else may be using the store, and its thread must have stopped.
    pub(crate) fn close(&self) -> Result<()> {
        self.journal.close()
    }

    pub(crate) fn engine(&self) -> &Engine {
        &self.disk.engine
    }

    /// Makes every finished write durable. It costs nothing if they already are.
    pub(crate) fn flush(&self) -> Result<()> {
        self.disk.engine.flush()
    }

    pub(crate) fn peers(&self) -> Peers<'_> {
        Peers(&self.disk)
    }

    pub(crate) fn maintain<'a>(&'a self, tracked: &'a Arc<Tracked>) -> Maintenance<'a> {
        let Self { catalog, journal, views, writer, .. } = self;
        Maintenance { tracked, catalog, journal, views, writer }
    }

    pub(crate) fn drop_collection(&self, name: &str) -> Result<()> {
        self.catalog.remove(name, || {
            self.writer.wait_for_writers();
            self.journal.pause_checkpoints()
        })
    }
}
