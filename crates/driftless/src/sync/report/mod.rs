//! What a sync found, moved and spent.

mod notice;
mod tally;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub(super) use self::notice::Listener;
pub use self::notice::{Notice, NoticeKind};
pub(super) use self::tally::{MAX_PLANS, Tally};
use super::planner::Plan;
use super::strategy::Strategy;
use super::wire::Traffic;
use crate::record::LogIndex;
use crate::store::SyncId;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Counts {
    pub only_local: u64,
    pub only_peer: u64,
    pub changed: u64,
    pub conflicts: u64,
    pub stale: u64,
    pub refused: u64,
    pub pushed: u64,
    pub pulled: u64,
}

/// What a sync did in one collection. The counts mean what [`Report`]'s do.
#[derive(Clone, Debug)]
pub struct CollectionReport {
    pub(super) name: String,
    pub(super) counts: Counts,
    pub(super) deleted: Deleted,
}

/// These travel apart from the other counts, since revision 1 lacks them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Deleted {
    pub deleted_local: u64,
    pub deleted_peer: u64,
}

macro_rules! counts {
    ($($(#[$doc:meta])* $group:ident.$name:ident,)*) => {
        impl CollectionReport {
            $($(#[$doc])* pub fn $name(&self) -> u64 { self.$group.$name })*
        }

        impl Report {
            $($(#[$doc])* pub fn $name(&self) -> u64 {
                self.collections.iter().map(CollectionReport::$name).fold(0, u64::saturating_add)
            })*
        }
    };
}

counts! {
    /// The keys for which only this replica had a value, before any repair.
    counts.only_local,
    /// The keys for which only the peer had a value.
    counts.only_peer,
    /// The keys for which the two had different values.
    counts.changed,
    /// The keys left alone because nothing says which value is later.
    counts.conflicts,
    /// The records held back as [stale](crate::StalePolicy).
    counts.stale,
    /// The records that were refused, too large or damaged.
    counts.refused,
    /// The records changed on the peer, counting tombstones and versions that moved alone.
    counts.pushed,
    /// The records changed on this replica, likewise.
    counts.pulled,
    /// The keys that lost their value on this replica: by a tombstone, a mirror or the dropping
    /// of a stale record. A dry run counts those that would.
    deleted.deleted_local,
    /// The keys that lost their value on the peer, likewise.
    deleted.deleted_peer,
}

impl CollectionReport {
    pub(super) fn new(name: String, counts: Counts) -> Self {
        Self { name, counts, deleted: Deleted::default() }
    }

    /// The collection.
    pub fn name(&self) -> &str {
        &self.name
    }
}

/// What is true of a sync as a whole.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Verdict {
    pub in_sync: bool,
    pub strategy: Strategy,
    pub skipped_collections: u64,
    pub traffic: Traffic,
}

/// What a sync found, moved and spent.
#[derive(Clone, Debug)]
pub struct Report {
    pub(super) verdict: Verdict,
    pub(super) collections: Vec<CollectionReport>,
    pub(super) plans: Vec<Plan>,
    pub(super) elapsed: Duration,
    /// Between snapshots: that of the source's, and that of the destination's.
    pub(super) log_indexes: Option<[Option<LogIndex>; 2]>,
    pub(super) sync_id: SyncId,
    /// A side keeps what the sync replaced, under that id.
    pub(super) is_kept: bool,
}

impl Report {
    pub(super) fn empty() -> Self {
        Self {
            verdict: Verdict::default(),
            collections: Vec::new(),
            plans: Vec::new(),
            elapsed: Duration::ZERO,
            log_indexes: None,
            sync_id: SyncId::random(),
            is_kept: false,
        }
    }

    /// Whether every record that differed was applied, or superseded by a newer write.
    ///
    /// It is false if a one-way sync left the destination with values that the source lacks.
    /// After a dry run, it says whether readers of the two sides see the same.
    pub fn in_sync(&self) -> bool {
        self.verdict.in_sync
    }

    /// The strategy that was forced or picked: where there were several, the one with the most
    /// differences to find. [`Strategy::None`] if the roots were equal.
    pub fn strategy(&self) -> Strategy {
        self.verdict.strategy
    }

    /// The records changed on either side.
    pub fn repaired(&self) -> u64 {
        self.pushed().saturating_add(self.pulled())
    }

    /// The collections left alone because a side dropped them or does not serve them.
    pub fn skipped_collections(&self) -> u64 {
        self.verdict.skipped_collections
    }

    /// How often this side waited for an answer.
    pub fn round_trips(&self) -> u64 {
        self.verdict.traffic.turns
    }

    /// The bytes written to the stream.
    pub fn bytes_sent(&self) -> u64 {
        self.verdict.traffic.sent
    }

    /// The bytes read from the stream.
    pub fn bytes_received(&self) -> u64 {
        self.verdict.traffic.received
    }

    /// All traffic, both ways, except the keys, versions and values sent to compare or repair
    /// records.
    pub fn discovery_bytes(&self) -> u64 {
        self.verdict.traffic.discovery()
    }

    /// Whether it was a sync of [snapshots](crate::SyncOptions::snapshot).
    pub fn is_of_snapshots(&self) -> bool {
        self.log_indexes.is_some()
    }

    /// In a sync of snapshots, the log index of the source's.
    pub fn log_index(&self) -> Option<&LogIndex> {
        self.log_indexes.as_ref()?[0].as_ref()
    }

    /// Likewise, the one that the destination had when the sync began.
    pub fn destination_log_index(&self) -> Option<&LogIndex> {
        self.log_indexes.as_ref()?[1].as_ref()
    }

    /// The id by which either side can [undo](crate::Replica::undo) the sync, if it keeps what
    /// syncs replace.
    pub fn sync_id(&self) -> SyncId {
        self.sync_id
    }

    /// Whether a side keeps what this sync replaced.
    pub fn is_kept(&self) -> bool {
        self.is_kept
    }

    /// How long the sync took.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// The collections that differed, in order of name.
    pub fn collections(&self) -> &[CollectionReport] {
        &self.collections
    }

    /// The planner's choices: one for each collection, or part of a very different one, that
    /// the first message did not settle.
    pub fn plans(&self) -> &[Plan] {
        &self.plans
    }
}

/// What answering one request did.
#[derive(Clone, Copy, Debug, Default)]
pub struct Served {
    /// `None` if the request was not a sync.
    pub(crate) strategy: Option<Strategy>,
    pub(crate) in_sync: bool,
    pub(crate) repaired: u64,
    pub(crate) traffic: Traffic,
}

impl Served {
    /// The sync's [`Report::strategy`], or `None` if the request was not a sync.
    pub fn strategy(&self) -> Option<Strategy> {
        self.strategy
    }

    /// The sync's [`Report::in_sync`]. It is false if the request was not a sync.
    pub fn in_sync(&self) -> bool {
        self.in_sync
    }

    /// The records changed on this replica.
    pub fn repaired(&self) -> u64 {
        self.repaired
    }

    /// The bytes written to the stream.
    pub fn bytes_sent(&self) -> u64 {
        self.traffic.sent
    }

    /// The bytes read from the stream.
    pub fn bytes_received(&self) -> u64 {
        self.traffic.received
    }
}
