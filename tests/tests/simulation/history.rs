//! A history: what hosts, operators and the network do, one step at a time.
//!
//! A step that makes no sense where it stands does nothing. So any list of steps is a history,
//! and one that fails can be shrunk by leaving steps out.

use std::collections::BTreeSet;
use std::fmt;

use driftless::{Mode, Remedy, StalePolicy, Strategy};
use driftless_tests::Writes;

use crate::options::{HookSet, Request, Serving};

pub(crate) const MINUTE: i64 = 60_000;
pub(crate) const DAY: i64 = 24 * 60 * MINUTE;

/// A replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct At(pub usize);

/// A collection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Table {
    Users,
    Orders,
}

impl Table {
    pub(crate) const ALL: [Self; 2] = [Self::Users, Self::Orders];

    pub(crate) fn name(self) -> &'static str {
        ["users", "orders"][self as usize]
    }
}

/// Keys that steps name have small numbers. The others are bulk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key(pub u16);

impl Key {
    const FIRST_BULK: u16 = 100;

    /// So many records that a sync sends them in three frames, and applies some after each.
    pub(crate) fn bulk() -> impl Iterator<Item = Self> {
        (Self::FIRST_BULK..Self::FIRST_BULK + 560).map(Self)
    }

    pub(crate) fn is_bulk(self) -> bool {
        self.0 >= Self::FIRST_BULK
    }

    /// Records travel in order of key, so some named keys go before the bulk and some after it.
    pub(crate) fn bytes(self) -> Vec<u8> {
        let class = if self.is_bulk() { b'm' } else { [b'a', b'z'][usize::from(self.0 % 2)] };
        [&[class][..], &self.0.to_be_bytes()].concat()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        Self(u16::from_be_bytes([bytes[1], bytes[2]]))
    }
}

/// A set of marks. A put writes one, and a merge gives the union.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Value(pub BTreeSet<u16>);

impl Value {
    /// The value that several replicas may come by on their own.
    pub(crate) const COMMON: u16 = 1;
    /// The first byte of a row that has rotted.
    pub(crate) const ROTTEN: u8 = u8::MAX;

    pub(crate) fn of(mark: u16) -> Self {
        Self([mark].into())
    }

    pub(crate) fn union(&self, other: &Self) -> Self {
        Self(&self.0 | &other.0)
    }

    pub(crate) fn bytes(&self, key: Key) -> Vec<u8> {
        let mut bytes = vec![0, self.0.len() as u8];
        bytes.extend(self.0.iter().flat_map(|mark| mark.to_be_bytes()));
        bytes.resize(bytes.len() + usize::from(key.is_bulk()) * 220, 0);
        bytes
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        let marks = bytes[2..].chunks(2).take(bytes[1].into());
        Self(marks.map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect())
    }
}

/// What validators refuse: a third of the values, and the deletion of one key.
pub(crate) fn is_distasteful(key: Key, value: Option<&Value>) -> bool {
    value.map_or(key == Key(1), |value| value.0.iter().any(|mark| mark % 3 == 0))
}

/// What a write stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    /// A value that no other write has.
    Fresh,
    Common,
    Nothing,
}

/// A sync from a client to a server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Call {
    pub client: At,
    pub server: At,
    pub request: Request,
    pub serving: Serving,
}

/// One of the few syncs that may be under way at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot(pub u8);

/// Which syncs an operator takes back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Regret {
    /// One of those that changed the replica, counting back from the latest.
    Sync(u8),
    /// All within so many milliseconds.
    Since(i64),
}

/// What a host or an operator does to one collection of one replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Act {
    Create,
    Write(Key, Content),
    /// Puts every bulk key, once in a history.
    Bulk,
    /// Purges the tombstones that are older than so many milliseconds.
    Purge(i64),
    /// Adopts a database with these values for the first keys.
    Adopt([Content; 2]),
    /// The same, but the scan waits for [`Act::FinishAdoption`].
    BeginAdoption([Content; 2]),
    FinishAdoption,
    /// A row changes behind the replica's back, and then this is done about it.
    Rot(Key, Remedy),
    SetHooks(HookSet),
    Rewind {
        force: bool,
    },
    Drop,
    /// The host takes the collection's name for an untracked space.
    Claim,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Do(At, Table, Act),
    /// A whole sync. With a strategy, copies of both ends run it again with that one.
    Sync(Call, Option<Strategy>),
    /// The client's first turn. Whatever sync was in the slot is cut.
    Begin(Slot, Call),
    /// The two ends take so many turns, in each of which one sends a frame or finds that it must wait.
    Turns(Slot, u8),
    Cut(Slot),
    /// A peer of another cluster, or of none, meets the call's server.
    Stranger {
        call: Call,
        is_client: bool,
        is_named: bool,
    },
    /// With a number, the disk fails after so many steps, and the undo is run again.
    Undo(At, Regret, Option<u8>),
    Wait(i64),
    /// From now on this replica's clock is so many milliseconds ahead.
    Skew(At, i64),
    Restart(At),
    /// The power fails, and up to so many unflushed writes are lost.
    Crash(At, u8),
    Backup(At),
    /// The last backup, of whichever replica, takes this one's place.
    Restore(At),
    /// An empty database takes this one's place.
    Wipe(At),
    /// The cluster comes to rest, under an operator who treats stale records so.
    Rest(StalePolicy),
    /// After a rest, this replica deletes a key and purges it night after night.
    Nights(At),
}

/// What does not change in a history.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Setup {
    pub mode: Mode,
    pub replicas: usize,
    pub keys: u16,
    pub writes: Writes,
    pub checkpoint_interval: u64,
    /// Each collection leaves out some keys of its space.
    pub is_scoped: bool,
    /// The application commits its writes itself.
    pub hands_over: bool,
    /// Every replica has the name of the cluster.
    pub is_named: bool,
    pub keeps_replaced: bool,
}

#[derive(Clone)]
pub(crate) struct History {
    pub setup: Setup,
    pub steps: Vec<Step>,
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:?}", self.setup)?;
        self.steps.iter().try_for_each(|step| writeln!(f, "  {step:?}"))
    }
}
