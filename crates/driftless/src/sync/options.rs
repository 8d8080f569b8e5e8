//! What the caller asks of a sync, and what a server allows.

use serde::{Deserialize, Serialize};

use super::cost::Link;
use super::report::{Listener, Notice};
use super::strategy::Strategy;
use crate::deadline::Deadline;
use crate::error::{Error, Result};
use crate::limits::{self, MAX_COLLECTIONS, MAX_NAME_BYTES};
use crate::record::Partitions;
use crate::scope::Scope;
use crate::side::Side;

/// Which way records move.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Direction {
    /// Each side gets what it lacks.
    #[default]
    Both,
    /// From this replica to the peer.
    Push,
    /// From the peer to this replica.
    Pull,
}

/// What to do with a *stale* record: one that the other side lacks, and that is older than a
/// purge there. It may have been deleted, and the tombstone that would say so is gone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum StalePolicy {
    /// Hold it back, and report it.
    #[default]
    Report,
    /// Give it a version just above the purged tombstones, so that it spreads. Any later write
    /// still beats it.
    Keep,
    /// Remove it from the replica that holds it, unless that is the source of a one-way sync.
    Drop,
}

/// The options that both sides must know.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Rules {
    pub direction: Direction,
    pub mirror: bool,
    pub force: bool,
    pub prefer: Option<Side>,
    pub dry_run: bool,
    pub stale: StalePolicy,
    pub strategy: Option<Strategy>,
    pub link: Link,
    partitions: Option<Partitions>,
    /// Both sides work on snapshots. The kind of the request says so, since revision 1 lacks it.
    #[serde(skip)]
    pub snapshot: bool,
}

impl Rules {
    /// With what a snapshot implies: it is a mirror, to the peer unless it is pulled.
    pub(crate) fn completed(self) -> Self {
        if !self.snapshot {
            return self;
        }
        let direction = if self.is_one_way() { self.direction } else { Direction::Push };
        Self { direction, mirror: true, ..self }
    }

    /// What a peer's first answer means. Release 1 takes a request for snapshots for nonsense.
    pub(super) fn explain(&self, error: Error) -> Error {
        match error {
            Error::Peer { kind: None, .. } if self.snapshot => {
                Error::not_installed("the peer's release has no snapshots; upgrade it")
            }
            error => error,
        }
    }

    pub(super) fn installs(&self) -> bool {
        self.snapshot && !self.dry_run
    }

    /// Whether records move to a side. The initiator is [`Side::Local`].
    pub(super) fn receives(&self, side: Side) -> bool {
        self.direction != side.pick(Direction::Push, Direction::Pull)
    }

    pub(super) fn is_one_way(&self) -> bool {
        self.direction != Direction::Both
    }

    /// The side that a one-way sync changes.
    pub(super) fn destination(&self) -> Side {
        if self.receives(Side::Local) { Side::Local } else { Side::Peer }
    }

    pub(super) fn partitions(&self) -> Partitions {
        self.partitions.unwrap_or(Partitions::ALL)
    }

    pub(super) fn is_whole(&self) -> bool {
        self.partitions() == Partitions::ALL
    }

    pub(super) fn check(&self) -> Result<()> {
        let fault = if self.mirror && !self.completed().is_one_way() {
            "a mirror needs a direction: push or pull"
        } else if self.installs() && !self.is_whole() {
            "a snapshot is installed whole, and not by partitions"
        } else if self.partitions().iter().next().is_none() {
            "the set of partitions to sync is empty"
        } else if self.strategy == Some(Strategy::None) {
            "\"none\" is not a strategy that can be forced"
        } else {
            return Ok(());
        };
        Err(Error::invalid(fault))
    }
}

/// Options of a sync. By default it repairs every collection, both ways.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct SyncOptions {
    pub(super) rules: Rules,
    pub(super) scope: Scope,
    pub(super) peer_name: Option<String>,
    pub(super) listener: Listener,
    pub(crate) deadline: Deadline,
}

impl SyncOptions {
    /// Which way records move.
    pub fn direction(mut self, direction: Direction) -> Self {
        self.rules.direction = direction;
        self
    }

    /// Makes the destination equal to the source, deleting and rolling back included. Only keys
    /// written there since the sync began are spared. It needs a [direction](Self::direction).
    /// No record is stale or in conflict in a mirror, and no merge hook runs.
    pub fn mirror(mut self, mirror: bool) -> Self {
        self.rules.mirror = mirror;
        self
    }

    /// Installs a [snapshot](crate::Snapshot) of the source on the destination, all or nothing,
    /// at the cost of what differs. The source is this side, unless the [direction](Self::direction)
    /// is a pull. If the source is a snapshot already, that one is installed.
    ///
    /// The destination ends exactly equal in every collection of the sync, and takes the source's
    /// log index. Unlike a [mirror](Self::mirror), this also undoes what was written there
    /// meanwhile. The same guard against deleting more than half holds. A record that cannot move
    /// gives [`NotInstalled`](Error::NotInstalled). A dry run compares a snapshot of each side.
    pub fn snapshot(mut self, snapshot: bool) -> Self {
        self.rules.snapshot = snapshot;
        self
    }

    /// Lets a mirror or a snapshot delete more than half of a collection's records, and lets
    /// [`StalePolicy::Drop`] remove a record that may be stale only because a fill was cut.
    pub fn force(mut self, force: bool) -> Self {
        self.rules.force = force;
        self
    }

    /// Settles conflicts in favour of one side. Values that a merge hook settles are no conflict.
    ///
    /// Where there are versions, a replica that was adopted earlier cannot reopen the conflict,
    /// and a write that followed the preferred value still beats it.
    pub fn prefer(mut self, side: Side) -> Self {
        self.rules.prefer = Some(side);
        self
    }

    /// Only finds what differs, and changes nothing on either side.
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.rules.dry_run = dry_run;
        self
    }

    /// What to do with stale records.
    pub fn stale(mut self, policy: StalePolicy) -> Self {
        self.rules.stale = policy;
        self
    }

    /// Overrules the planner. Every strategy gives the same result, at its own cost.
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.rules.strategy = Some(strategy);
        self
    }

    /// The kind of link for which the planner prices the strategies.
    pub fn link(mut self, link: Link) -> Self {
        self.rules.link = link;
        self
    }

    /// Syncs only these collections. Each must exist on at least one side.
    pub fn collections(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.scope = Scope::of(names);
        self
    }

    /// Syncs only these partitions of each collection. Purges do not spread by such a sync.
    pub fn partitions(mut self, partitions: Partitions) -> Self {
        self.rules.partitions = Some(partitions);
        self
    }

    /// Remembers under this name when the peer was last proved equal, for
    /// [`Collection::peers_behind`](crate::Collection::peers_behind). It is also kept beside what
    /// the sync [replaces](crate::Replica::keep_replaced).
    ///
    /// How much differed is remembered under it too, which spares the next sync a round trip. All
    /// peers without a name count as one for that.
    pub fn peer_name(mut self, name: impl Into<String>) -> Self {
        self.peer_name = Some(name.into());
        self
    }

    /// Names each key that differs, and each that could not be repaired.
    pub fn on_notice(mut self, callback: impl Fn(&Notice<'_>) + Send + Sync + 'static) -> Self {
        self.listener = Listener::new(callback);
        self
    }

    /// Gives up between two steps, each of which sends or awaits one frame. A step that is blocked
    /// in a stream does not end, so [guard](Deadline::guard) the stream instead, if there is one.
    pub fn deadline(mut self, deadline: &Deadline) -> Self {
        self.deadline = deadline.clone();
        self
    }

    /// The same sync as the peer would start it: the direction and the preferred side turn round.
    pub fn swapped(mut self) -> Self {
        self.rules.prefer = self.rules.prefer.map(Side::other);
        self.rules.direction = match self.rules.completed().direction {
            Direction::Both => Direction::Both,
            Direction::Push => Direction::Pull,
            Direction::Pull => Direction::Push,
        };
        self
    }

    /// The collections that it syncs.
    pub fn scope(&self) -> &Scope {
        &self.scope
    }

    /// The same for a peer in this process, where a busy machine must not pass for a far link.
    pub(crate) fn in_process(&self) -> Self {
        self.clone().link(if self.rules.link == Link::Auto { Link::Lan } else { self.rules.link })
    }

    pub(super) fn check(&self) -> Result<()> {
        let names = self.scope.names().into_iter().flatten();
        limits::check("collections", names.clone().count(), MAX_COLLECTIONS)?;
        for name in names.chain(&self.peer_name) {
            limits::check("bytes in a name", name.len(), MAX_NAME_BYTES)?;
        }
        self.rules.check()
    }
}

/// What a replica lets its peers do. By default they may sync every collection, both ways.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ServeOptions {
    pub(crate) read_only: bool,
    pub(crate) scope: Scope,
    pub(crate) listener: Listener,
    pub(crate) peer_name: Option<String>,
    pub(crate) deadline: Deadline,
}

impl ServeOptions {
    /// Answers and sends, but changes nothing here. The peer counts what it could not deliver
    /// as refused.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.read_only = read_only;
        self
    }

    /// Shows peers only these collections, and lets them create no other.
    pub fn collections(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.scope = Scope::of(names);
        self
    }

    /// The caller's name, such as its address, which is kept beside what it
    /// [replaces](crate::Replica::keep_replaced) here.
    pub fn peer_name(mut self, name: impl Into<String>) -> Self {
        self.peer_name = Some(name.into());
        self
    }

    /// Gives up on a request, as [`SyncOptions::deadline`] does.
    pub fn deadline(mut self, deadline: &Deadline) -> Self {
        self.deadline = deadline.clone();
        self
    }

    /// Names each record that this side could not send or did not accept. The side that
    /// started the sync hears of these too, and of every difference.
    pub fn on_notice(mut self, callback: impl Fn(&Notice<'_>) + Send + Sync + 'static) -> Self {
        self.listener = Listener::new(callback);
        self
    }
}
