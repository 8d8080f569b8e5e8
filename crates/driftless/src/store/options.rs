//! How an open replica behaves.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use crate::backend::source::Source;
use crate::record::Settings;

/// When a write reaches the disk. Either way a crash leaves data and digests in agreement.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Durability {
    /// When the engine next flushes. A crash may lose the latest writes, and never an
    /// earlier one without all later ones.
    #[default]
    Buffered,
    /// Before the call returns.
    Flushed,
}

/// Options of [`Replica::open_with`](crate::Replica::open_with).
#[derive(Clone)]
#[must_use]
pub struct ReplicaOptions {
    pub(crate) durability: Durability,
    pub(crate) max_clock_skew: Duration,
    pub(crate) checkpoint_interval: u64,
    pub(crate) background_indexing: bool,
    /// Set for a follower, with the settings that were asked for.
    pub(crate) source: Option<(Arc<dyn Source>, Option<Settings>)>,
    clock: Option<Arc<dyn Fn() -> SystemTime + Send + Sync>>,
}

impl Default for ReplicaOptions {
    fn default() -> Self {
        Self {
            durability: Durability::default(),
            max_clock_skew: Duration::from_secs(600),
            checkpoint_interval: 49_152,
            background_indexing: true,
            source: None,
            clock: None,
        }
    }
}

impl ReplicaOptions {
    /// The durability of writes that do not choose their own. Buffered by default.
    pub fn durability(mut self, durability: Durability) -> Self {
        self.durability = durability;
        self
    }

    /// How far ahead of this replica's clock a peer's versions may be. Ten minutes by default.
    pub fn max_clock_skew(mut self, skew: Duration) -> Self {
        self.max_clock_skew = skew;
        self
    }

    /// How many records are written between checkpoints. Writers wait when twice as many are
    /// unsaved, so this bounds both the indexer's memory and the replay after a crash.
    pub fn checkpoint_interval(mut self, records: u64) -> Self {
        self.checkpoint_interval = records.clamp(1, 1 << 32);
        self
    }

    /// Whether a thread of its own keeps the digests current, as it does by default. Without
    /// one, writers and syncs do that work as it falls due, so runs are repeatable.
    pub fn background_indexing(mut self, enabled: bool) -> Self {
        self.background_indexing = enabled;
        self
    }

    /// The source of the time, for versions and for measuring links. The system's by default.
    pub fn clock(mut self, clock: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        self.clock = Some(Arc::new(clock));
        self
    }

    pub(crate) fn following(self, source: Arc<dyn Source>, settings: Option<Settings>) -> Self {
        Self { source: Some((source, settings)), ..self }
    }

    pub(crate) fn now(&self) -> SystemTime {
        self.clock.as_ref().map_or_else(SystemTime::now, |clock| clock())
    }
}

impl fmt::Debug for ReplicaOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReplicaOptions")
            .field("durability", &self.durability)
            .field("max_clock_skew", &self.max_clock_skew)
            .field("checkpoint_interval", &self.checkpoint_interval)
            .field("background_indexing", &self.background_indexing)
            .finish_non_exhaustive()
    }
}
