//! A replica's profile, and how it is read from the digests and the first rows of the index.

use std::fmt;
use std::sync::Arc;

use driftless_sketch::Id;
use driftless_sketch::estimate::StrataEstimator;
use driftless_sketch::sample::MinWise;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use crate::api::Replica;
use crate::error::Result;
use crate::record::{Partitions, Position, Shape, Span};
use crate::scope::Scope;
use crate::store::{Store, Tracked};

/// With the estimator and the settings, this fills 16 kB.
pub(super) const SAMPLE_IDS: usize = 448;
/// How many ids to aim for, so that nearly always enough are found.
const READ_IDS: u64 = 540;
const MAX_SETTINGS_BYTES: usize = 640;
/// What one collection's settings take on the wire, besides its name.
const SETTINGS_BYTES: usize = 14;

/// What a replica shows of itself for an estimate. It travels in at most 16 kB, whatever the
/// number of records and collections, and no value is read to make it.
///
/// ```
/// use driftless::backend::MemoryBackend;
/// use driftless::{Replica, Scope};
///
/// let (a, b) = (Replica::open(MemoryBackend::new())?, Replica::open(MemoryBackend::new())?);
/// for number in 0..20 {
///     b.collection("users")?.put(format!("user {number}"), "")?;
/// }
///
/// // For a peer elsewhere, use `Profile::fetch(stream, &scope)`.
/// let estimate = a.profile(&Scope::all())?.compare(&b.profile(&Scope::all())?)?;
/// assert_eq!((estimate.difference(), estimate.only_peer()), (20, 20));
/// # Ok::<(), driftless::Error>(())
/// ```
#[derive(Clone)]
pub struct Profile {
    /// The settings of the first collections by name, as many as there is room for.
    pub(super) shapes: Vec<(String, Shape)>,
    /// Covers the name and root of each collection that is not empty.
    pub(super) hash: u128,
    pub(super) strata: StrataEstimator,
    pub(super) sample: MinWise,
    pub(super) cluster: Option<String>,
}

impl Replica {
    /// The profile of the collections in `scope`, taken together.
    ///
    /// # Errors
    ///
    /// [`Adopting`](crate::Error::Adopting) or [`NeedsVerify`](crate::Error::NeedsVerify) if the
    /// digests cannot be trusted yet, and [`Busy`](crate::Error::Busy) if writes keep outrunning
    /// the read. Also if [the engine fails](crate::Error#failures-of-the-engine).
    pub fn profile(&self, scope: &Scope) -> Result<Profile> {
        Profile::read(self.store(), scope)
    }
}

impl Profile {
    /// How many records and tombstones it stands for.
    pub fn entries(&self) -> u64 {
        self.sample.size()
    }

    pub(super) fn read(store: &Arc<Store>, scope: &Scope) -> Result<Self> {
        store.catch_up()?;
        let mut collections = store.catalog.collections();
        collections.retain(|tracked| scope.contains(&tracked.name));
        let count = |tracked: &Arc<Tracked>| tracked.totals(Partitions::ALL).root.count;
        let expected = collections.iter().map(count).sum::<u64>().max(READ_IDS);
        let first = Span { start: 0, end: (READ_IDS * Span::ALL.end).div_ceil(expected) };

        let (mut strata, mut ids) = (StrataEstimator::default(), Vec::new());
        let (mut hash, mut entries) = (0, 0);
        for tracked in &collections {
            tracked.require_trusted()?;
            let (root, found) = store.views.read(tracked, Span::ALL, |view| {
                let read = (view.node(Span::ALL)?, view.fingerprints(first)?);
                strata.absorb(view.strata());
                Ok(read)
            })?;
            // One record in two collections is two records. Positions stay, and so the order.
            let salt = xxh3_64(tracked.name.as_bytes());
            let tag = salt >> (64 - Position::TAG_BITS);
            ids.extend(found.iter().map(|fingerprint| Id::truncate(fingerprint.id.get() ^ tag)));
            if root.count > 0 {
                hash ^= xxh3_128_with_seed(&root.value.get().to_le_bytes(), salt);
                entries += root.count;
            }
        }
        ids.sort_unstable();
        let sample = MinWise::from_sorted(ids, SAMPLE_IDS as u32, entries);
        Ok(Self {
            shapes: first_shapes(&collections),
            hash,
            strata,
            sample,
            cluster: store.cluster.name()?,
        })
    }
}

fn first_shapes(collections: &[Arc<Tracked>]) -> Vec<(String, Shape)> {
    let mut room = MAX_SETTINGS_BYTES;
    let shapes = collections.iter().map_while(|tracked| {
        room = room.checked_sub(tracked.name.len() + SETTINGS_BYTES)?;
        Some((tracked.name.clone(), tracked.settings.shape()))
    });
    shapes.collect()
}

impl fmt::Debug for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Profile").field("entries", &self.entries()).finish_non_exhaustive()
    }
}
