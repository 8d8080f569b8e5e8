//! A column family's handle that keeps its database open, so that no call has to look it up.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use driftless::backend::{INDEX_SPACE, OWN_SPACES, Op};
use rocksdb::WriteBatch;

use crate::disk::batch;
use crate::disk::manifest::FamilyId;
use crate::error::Error;
use crate::handle::{Batch, Database, Family, Target};

type MaybeFamily<'a> = Option<Family<'a>>;

/// A database of any type.
trait Owner: Send + Sync {
    fn lend(&self, name: &str) -> MaybeFamily<'_>;
}

impl<D: Database> Owner for D {
    fn lend(&self, name: &str) -> MaybeFamily<'_> {
        self.family(name)
    }
}

self_cell::self_cell! {
    struct OwnedFamily {
        owner: Arc<dyn Owner>,
        #[covariant]
        dependent: MaybeFamily,
    }
}

/// What all handles to one column family share.
#[derive(Debug)]
pub(crate) struct SpaceState {
    name: String,
    in_byte_order: bool,
    /// It is the index, and its filters are known to hold the positions of its rows.
    filters_positions: bool,
    dropped: AtomicBool,
}

impl SpaceState {
    /// For a column family that this crate has opened or created.
    pub(crate) fn new(name: &str) -> Arc<Self> {
        Self::of_host(name, true, true)
    }

    pub(crate) fn of_host(name: &str, in_byte_order: bool, has_index_prefixes: bool) -> Arc<Self> {
        let (filters_positions, dropped) =
            (has_index_prefixes && name == INDEX_SPACE, false.into());
        Arc::new(Self { name: name.into(), in_byte_order, filters_positions, dropped })
    }

    pub(crate) fn mark_dropped(&self) {
        self.dropped.store(true, Ordering::Release);
    }
}

/// A space of a [`RocksBackend`](crate::RocksBackend).
pub struct RocksSpace {
    family: OwnedFamily,
    state: Arc<SpaceState>,
}

impl RocksSpace {
    pub(crate) fn new(db: &Arc<impl Database>, state: Arc<SpaceState>) -> Self {
        let owner: Arc<dyn Owner> = db.clone();
        Self { family: OwnedFamily::new(owner, |db| db.lend(&state.name)), state }
    }

    pub(crate) fn name(&self) -> &str {
        &self.state.name
    }

    /// What batches call it. The crate has no getter, but a batch that names it shows.
    pub(crate) fn id(&self) -> Option<FamilyId> {
        let probe = WriteBatch::of(&[Op::Delete { space: self, key: &[] }]);
        let row = batch::Batch::parse(probe.data()).ok()?.plain_rows().next().ok()??;
        Some(row.0)
    }

    pub(crate) fn is_own(&self) -> bool {
        OWN_SPACES.contains(&self.state.name.as_str())
    }

    pub(crate) fn in_byte_order(&self) -> bool {
        self.state.in_byte_order
    }

    pub(crate) fn filters_positions(&self) -> bool {
        self.state.filters_positions
    }

    /// RocksDB finds a dropped column family only halfway through a batch, and then stops
    /// taking writes. A handle of another database it does not notice at all.
    #[inline]
    pub(crate) fn check_open(&self, db: &Arc<impl Database>) -> Result<(), Error> {
        if std::ptr::addr_eq(Arc::as_ptr(self.family.borrow_owner()), Arc::as_ptr(db))
            && !self.state.dropped.load(Ordering::Acquire)
        {
            return Ok(());
        }
        Err(Error::NotOpen { path: db.directory().into(), column_family: self.state.name.clone() })
    }

    pub(crate) fn check_scannable(&self, db: &Arc<impl Database>) -> Result<(), Error> {
        if self.in_byte_order() {
            return self.check_open(db);
        }
        let column_family = self.state.name.clone();
        Err(Error::CustomOrder { path: db.directory().into(), column_family })
    }
}

impl Target for RocksSpace {
    #[inline]
    fn family(&self) -> Option<&Family<'_>> {
        self.family.borrow_dependent().as_ref()
    }
}

impl fmt::Debug for RocksSpace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RocksSpace").field(&self.state.name).finish()
    }
}
