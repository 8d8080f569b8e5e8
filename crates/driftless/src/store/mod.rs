//! The store: the user's rows, and the journal, index and digests that follow them.
//!
//! It is made of parts, each a folder that owns its fields and locks and knows only the parts
//! below it. [`Store`] assembles them.
//!
//! | part | its type | what it owns |
//! |---|---|---|
//! | [`follow`] | `Follower` | taking the changes of a database that another program writes |
//! | [`undo`] | `Undoer` | listing what syncs replaced, and writing it back |
//! | [`install`] | `Installer` | staging a peer's snapshot, and applying it all or nothing |
//! | [`snapshot`] | `Source` | taking snapshots, and the list of those that are held |
//! | [`maintain`] | `Maintenance` | adopting, verifying, purging and rewinding a collection |
//! | [`write`](mod@write) | `Writer` | the locks of keys, local writes and repairs |
//! | [`view`] | `Views` | frozen views, on which a sync works while writes go on |
//! | [`replaced`] | `ReplacedLog` | what syncs replaced, and its expiry |
//! | [`journal`] | `Journal` | journal rows, the indexer, checkpoints and replay |
//! | [`catalog`] | `Catalog` | the list of collections |
//! | [`sort`] | `Sorter` | putting a collection's rows in the order of its index |
//! | [`drift`] | `Drift` | how far a collection had drifted from a peer at their last syncs |
//! | [`collection`] | `Tracked` | one collection: the parts below, with its hooks |
//! | [`purge`] | `Floor` | how far a collection has been purged |
//! | [`index`] | `Index` | a collection's index and digests |
//! | [`cluster`] | `Cluster` | the name of the replica's cluster |
//! | [`clock`] | `ReplicaClock` | versions |
//! | [`disk`] | `Disk` | the engine, and the keys of driftless's own rows |
//!
//! # The order of locks
//!
//! Whoever holds one of these may wait only for those further down. A follower's turn, or a
//! collection's lock of adoption, comes before them all.
//!
//! 1. The catalog's lock of changes, or the lock of the log of what was replaced.
//! 2. The catalog's lock of routes.
//! 3. The writer's lock for changes that take several writes.
//! 4. The locks of keys, in ascending order.
//! 5. The checkpoint's.
//! 6. The indexer's.
//! 7. A collection's floor, or its sync state, or the replica clock's lock for saving.
//! 8. A collection's index.
//! 9. A view's undo.
//!
//! All others, such as the catalog's lists and a collection's hooks, are held for a moment and
//! with none of these taken meanwhile. No lock is held while a sync waits for its peer.

mod catalog;
mod clock;
mod cluster;
mod collection;
mod disk;
mod drift;
mod follow;
mod index;
mod install;
mod journal;
mod maintain;
mod options;
mod purge;
mod replaced;
mod snapshot;
mod sort;
mod undo;
mod view;
mod write;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use self::catalog::Catalog;
pub(crate) use self::catalog::Unavailable;
use self::clock::ReplicaClock;
use self::cluster::Cluster;
pub(crate) use self::cluster::check_cluster_name;
pub use self::collection::{Hooks, Repaired, SideWrites, Untracked};
pub(crate) use self::collection::{MAX_REFUSALS, SyncState, Tracked};
use self::disk::{CollectionId, Disk, Engine, Meta};
pub(crate) use self::disk::{Sequence, detach, is_tracked};
pub(crate) use self::drift::Drift;
pub(crate) use self::follow::Beside;
use self::follow::{Follower, Parts, Progress, Turn};
pub(crate) use self::install::Inherited;
use self::install::{Base, Installer, Staging};
pub(crate) use self::journal::Background;
use self::journal::Journal;
pub(crate) use self::maintain::Maintenance;
pub use self::maintain::{Mismatch, MismatchKind, Remedy, Verification, VerifyOptions};
pub use self::options::{Durability, ReplicaOptions};
use self::purge::Peers;
pub(crate) use self::purge::{Event, Horizon, PrefixHash, Purges};
pub(crate) use self::replaced::Cause;
use self::replaced::ReplacedLog;
pub use self::replaced::{ReplacedSize, SyncId};
pub use self::snapshot::HeldSnapshot;
use self::snapshot::{Hold, Holds, Source, Taken};
use self::undo::Undoer;
pub use self::undo::{Replaced, ReplacedKind, Syncs, UndoOptions, UndoOutcome, Undone};
use self::view::Views;
pub(crate) use self::view::{MAX_ASIDE_WEIGHT, Subtrie, View};
use self::write::Writer;
pub(crate) use self::write::{Applied, Edit, Fetched, Incoming, MirrorWatch, Outcome, Sender};
pub use self::write::{HandOver, OwnRow, SpaceId, Touched, Written};
use crate::backend::Backend;
use crate::backend::source::Goal;
use crate::error::Result;
use crate::record::LogIndex;
use crate::scope::Scope;

pub(crate) struct Store {
    pub writer: Writer,
    pub views: Views,
    pub journal: Arc<Journal>,
    pub catalog: Arc<Catalog>,
    pub clock: Arc<ReplicaClock>,
    /// These two are the replica's, which its snapshots share.
    pub cluster: Arc<Cluster>,
    pub replaced: Arc<ReplacedLog>,
    /// Not set in a follower's snapshots, which stand still.
    follower: Option<Follower>,
    holds: Holds,
    /// Set if this store is a snapshot of another.
    hold: Option<Arc<Hold>>,
    is_installing: Arc<AtomicBool>,
    disk: Arc<Disk>,
}

/// An install that has begun. Dropping it gives it up.
pub(crate) struct Install {
    pub staging: Staging,
    /// The snapshot of the destination that is compared with the source's.
    pub base: Arc<Store>,
    cause: Cause,
    live: Arc<Store>,
}

impl Install {
    pub(crate) fn begin(live: &Arc<Store>, scope: Scope, cause: Cause) -> Result<Self> {
        let staging = Staging::begin(&live.disk, &live.is_installing, scope)?;
        Ok(Self { staging, base: live.snapshot()?, cause, live: Arc::clone(live) })
    }

    /// Applies what was staged, and takes the source's log index.
    pub(crate) fn commit(&self, log_index: Option<&LogIndex>) -> Result<()> {
        let Store { catalog, views, hold, .. } = &*self.base;
        let release = &|| hold.iter().for_each(|hold| hold.pin.release());
        let base = Base { catalog, views, release };
        self.live.installer().install(&self.staging, &base, log_index, self.cause.author())
    }
}

impl Store {
    /// Opens the store in a database, or starts one. The thread stops when its handle is dropped.
    pub(crate) fn open(
        backend: impl Backend,
        options: &ReplicaOptions,
    ) -> Result<(Self, Background)> {
        let source = options.source.as_ref().map(|(source, _)| Arc::clone(source));
        let disk = Arc::new(Disk::open(backend, source)?);
        let follower = match &options.source {
            Some((source, settings)) => {
                Some(Follower::open(&disk, Arc::clone(source), settings.as_ref())?)
            }
            None => None,
        };
        let clock = Arc::new(ReplicaClock::load(&disk, options)?);
        let catalog = Arc::new(Catalog::load(&disk, &clock)?);
        let journal = Arc::new(Journal::open(&disk, &catalog, options)?);
        catalog.collections().iter().try_for_each(|tracked| tracked.load_history())?;
        let safeguards = (Cluster::load(&disk)?.into(), ReplacedLog::load(&disk, &clock)?.into());
        let store = Self::assemble(disk, clock, catalog, journal, safeguards, options.durability);
        let store = Self { follower, ..store };
        store.finish_what_was_cut()?;
        store.disk.engine.end_recovery();
        let background = Background::start(&store.journal)?;
        Ok((store, background))
    }

    fn assemble(
        disk: Arc<Disk>,
        clock: Arc<ReplicaClock>,
        catalog: Arc<Catalog>,
        journal: Arc<Journal>,
        (cluster, replaced): (Arc<Cluster>, Arc<ReplacedLog>),
        durability: Durability,
    ) -> Self {
        let views = Views::new(&catalog, &journal);
        let writer = Writer::new(&disk, &clock, &catalog, &journal, durability);
        let (follower, holds, hold, is_installing) = Default::default();
        Self {
            writer,
            views,
            journal,
            catalog,
            clock,
            cluster,
            replaced,
            follower,
            holds,
            hold,
            is_installing,
            disk,
        }
    }

    fn finish_what_was_cut(&self) -> Result<()> {
        self.disk.clear_meta_if_any(Meta::Kept)?;
        self.installer().recover()?;
        self.forget_ended_sorts()?;
        let collections = self.catalog.collections();
        collections.iter().try_for_each(|tracked| self.maintain(tracked).finish_bulk_change())
    }

    /// A crash may have cut a follower's sort, and release 1 may have finished an adoption.
    fn forget_ended_sorts(&self) -> Result<()> {
        let has_ended = |id| !self.catalog.find_id(id).is_some_and(|tracked| tracked.is_adopting());
        if self.is_follower() {
            let collections = self.catalog.collections();
            collections.iter().try_for_each(|tracked| sort::clear(&self.disk, tracked.id))?;
        }
        let mut ids = Vec::new();
        self.disk.scan_meta(&Meta::Sweep.key(), |id, _| {
            ids.extend(id.try_into().map(u32::from_be_bytes).map(CollectionId));
        })?;
        let mut ended = ids.into_iter().filter(|&id| has_ended(id));
        ended.try_for_each(|id| maintain::forget_sweep(&self.disk, id))
    }

    /// A store that holds every write that has finished, and takes none. A snapshot gives itself.
    pub(crate) fn snapshot(self: &Arc<Self>) -> Result<Arc<Self>> {
        if self.is_snapshot() {
            return Ok(Arc::clone(self));
        }
        let _turn = self.follow(Goal::Exact, &mut |_| ControlFlow::Continue(()))?;
        let Self { disk, clock, catalog, journal, writer, holds, .. } = &**self;
        let Taken { disk, catalog, journal, hold } =
            Source { disk, clock, catalog, journal, writer, holds }.take()?;
        let safeguards = (Arc::clone(&self.cluster), Arc::clone(&self.replaced));
        let store = Self::assemble(
            disk,
            Arc::clone(clock),
            catalog,
            journal,
            safeguards,
            writer.durability,
        );
        Ok(Arc::new(Self { hold: Some(hold), ..store }))
    }

    pub(crate) fn is_follower(&self) -> bool {
        self.follower.is_some()
    }

    /// Has a follower take its source's changes, and gives its turn.
    pub(crate) fn follow(
        &self,
        goal: Goal,
        progress: &mut Progress<'_>,
    ) -> Result<Option<Turn<'_>>> {
        let Self { disk, catalog, journal, writer, .. } = self;
        let parts = Parts { disk, catalog, journal, writer };
        self.follower.as_ref().map(|follower| follower.catch_up(parts, goal, progress)).transpose()
    }

    /// Brings the digests up to every write that has finished, in a follower the owner's.
    pub(crate) fn catch_up(&self) -> Result<()> {
        self.follow(Goal::Level, &mut |_| ControlFlow::Continue(()))?;
        self.journal.catch_up()
    }

    /// Ends the verify of a follower's collection, whose index now agrees with its rows.
    pub(crate) fn trust_again(&self, tracked: &Tracked, digests_match: bool) -> Result<()> {
        if !digests_match {
            self.journal.rebuild(tracked)?;
        }
        if tracked.needs_verify() {
            self.catalog.update(tracked, |condition| condition.needs_verify = false)?;
        }
        self.flush()
    }

    pub(crate) fn is_snapshot(&self) -> bool {
        self.hold.is_some()
    }

    pub(crate) fn held_snapshots(&self) -> Vec<HeldSnapshot> {
        self.holds.list(self.clock.system_time())
    }

    pub(crate) fn log_index(&self) -> Result<Option<LogIndex>> {
        self.hold.as_ref().map_or_else(|| self.disk.log_index(), |hold| Ok(hold.log_index.clone()))
    }

    pub(crate) fn is_installing(&self) -> bool {
        self.is_installing.load(SeqCst)
    }

    fn installer(&self) -> Installer<'_> {
        let Self { disk, catalog, journal, views, writer, replaced, .. } = self;
        Installer { disk, catalog, journal, views, writer, replaced }
    }

    pub(crate) fn undoer(&self) -> Undoer<'_> {
        let Self { replaced: log, catalog, journal, writer, .. } = self;
        Undoer { log, catalog, journal, writer }
    }

    /// Gives a sync that begins now its id.
    pub(crate) fn cause(&self, peer: Option<&str>) -> Cause {
        Cause::new(&self.replaced, peer)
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
        Maintenance { tracked, catalog, journal, views, writer, deadline: None }
    }

    pub(crate) fn drop_collection(&self, name: &str) -> Result<()> {
        self.disk.engine.check_writable()?;
        self.catalog.remove(name, || {
            self.writer.wait_for_writers();
            self.journal.pause_checkpoints()
        })
    }
}
