//! The rules of driftless, apart from its code: what each replica may hold after any history.
//!
//! The model calls nothing in the library, and knows nothing of digests, messages or floors. It
//! is told what was done and what a reader then found, and it fails with the rule that this
//! breaks. Where the manual promises one result it demands that one. Where the manual leaves a
//! choice, as between two unordered writes, it takes the replica's and holds it to that.
//!
//! | file | its rules |
//! |---|---|
//! | [`record`] | which of two records wins |
//! | [`purges`] | which records may be called stale |
//! | [`local`] | what writes, adoptions, purges and rewinds do |
//! | [`lives`] | what crashes, copies and restores do |
//! | [`meeting`] | what each option allows a sync |
//! | [`changes`] | what a sync may change, checked after each of its turns |
//! | [`outcome`] | what a finished sync must have changed, and may report |
//! | [`install`] | what a sync of snapshots does |
//! | [`ledger`] | what an undo must take back, and must leave |

mod changes;
mod install;
mod ledger;
mod lives;
mod local;
mod meeting;
mod outcome;
mod purges;
mod record;

use std::collections::{BTreeMap, BTreeSet};

use driftless::{Mode, Version};

pub(crate) use self::ledger::{Ledger, Visit};
pub(crate) use self::lives::Backup;
use self::meeting::Meeting;
pub(crate) use self::meeting::{End, Heard};
pub(crate) use self::outcome::Ending;
use self::purges::Purges;
use self::record::{Label, Record, WriteId};
pub(crate) use self::record::{Row, Rows};
use crate::history::{At, Key, Slot, Table};
use crate::options::HookSet;

/// What driftless promises.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rule {
    ALocalCallDoesWhatItSays,
    AWriteBeatsWhatItFollowed,
    NoWriteIsUndone,
    NoDeletedKeyReturns,
    ARecordComesFromThePeer,
    AnInventedVersionIsTheLeast,
    OnlyAReceiverChanges,
    OnlyAMissedRecordIsStale,
    OnlyUnorderedRecordsConflict,
    HooksAreObeyed,
    CollectionsAreTheHosts,
    ASyncRepairsAllThatItMay,
    InSyncMeansEqual,
    AnInstallIsExact,
    AnUndoTakesBackASync,
    AnUndoSparesLaterWrites,
    OnlyOneClusterSyncs,
    TheReportIsTrue,
    ASyncFailsOnlyWithCause,
    StrategiesEndAlike,
    ACrashKeepsWhatWasFlushed,
    AQuietClusterConverges,
    NothingGrowsForEver,
    NothingPanics,
}

/// A broken rule.
#[derive(Debug)]
pub(crate) struct Fault {
    pub rule: Rule,
    pub detail: String,
}

pub(crate) type Checked<T = ()> = Result<T, Fault>;

/// Returns a [`Fault`] unless a condition holds.
macro_rules! require {
    ($holds:expr, $rule:ident, $($detail:tt)*) => {
        let holds: bool = $holds;
        if !holds {
            let (rule, detail) = ($crate::model::Rule::$rule, format!($($detail)*));
            return Err($crate::model::Fault { rule, detail });
        }
    };
}
pub(crate) use require;

/// What a replica has under a collection's name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Presence {
    #[default]
    Absent,
    Dropped,
    Untracked,
    Adopting,
    Present,
}

/// One replica's copy of one collection, with all that the replica must remember about it.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Holding {
    pub presence: Presence,
    pub hooks: HookSet,
    records: BTreeMap<Key, Record>,
    /// The keys whose rotten rows are known to be quarantined. A sync may find others.
    quarantined: BTreeSet<Key>,
    /// For each key without a value, its latest delete: one that this replica has held, or
    /// that one with which it was in sync had. Purges take nothing from this.
    deleted: BTreeMap<Key, Version>,
    /// The writes that its own must beat, since it has held them or their successors.
    known: BTreeSet<(Key, WriteId)>,
    /// Those of them that it has sent or received.
    exchanged: BTreeSet<(Key, WriteId)>,
    /// The writes of peers that a sync proved to have the same value as its own.
    proved: BTreeSet<(Key, WriteId)>,
    /// The replicas that it has begun to follow and not yet caught up with. `None` stands for
    /// those that have since been replaced.
    leaders: BTreeSet<Option<At>>,
    /// The tombstones that came with a fill that has not finished.
    early_tombstones: BTreeSet<Key>,
}

impl Holding {
    pub(crate) fn row(&self, key: Key) -> Option<&Row> {
        self.records.get(&key).map(|record| &record.row)
    }

    pub(crate) fn rows(&self) -> Rows {
        self.records.iter().map(|(&key, record)| (key, record.row.clone())).collect()
    }

    pub(crate) fn exists(&self) -> bool {
        matches!(self.presence, Presence::Adopting | Presence::Present)
    }

    /// Whether it would be the same if the replicas were numbered otherwise.
    pub(crate) fn is_anonymous(&self) -> bool {
        self.leaders.iter().all(Option::is_none)
    }

    /// The keys for which `rows` differ from what it holds.
    fn changed(&self, rows: &Rows) -> BTreeSet<Key> {
        let keys = self.records.keys().chain(rows.keys()).copied();
        keys.filter(|&key| self.row(key) != rows.get(&key)).collect()
    }
}

#[derive(Clone)]
struct Member {
    tables: [Holding; 2],
    /// For each collection, what it has been since the last flush, beginning with what was flushed.
    unflushed: [Vec<Holding>; 2],
}

#[derive(Clone)]
pub(crate) struct Model {
    mode: Mode,
    /// Each collection has a scope, and so no sync creates one.
    is_scoped: bool,
    members: Vec<Member>,
    purges: [Purges; 2],
    meetings: BTreeMap<Slot, Meeting>,
    writes: u16,
    /// No replica's idea of the present lies above this, unless its own clock does.
    highest: Version,
    /// Some clock has been so wrong that peers would refuse its versions.
    had_wrong_clock: bool,
}

impl Model {
    pub(crate) fn new(mode: Mode, is_scoped: bool, replicas: usize) -> Self {
        let unflushed = [(); 2].map(|()| vec![Holding::default()]);
        Self {
            mode,
            is_scoped,
            members: vec![Member { tables: Default::default(), unflushed }; replicas],
            purges: Default::default(),
            meetings: BTreeMap::new(),
            writes: 0,
            highest: Version::ZERO,
            had_wrong_clock: false,
        }
    }

    pub(crate) fn holding(&self, at: At, table: Table) -> &Holding {
        &self.members[at.0].tables[table as usize]
    }

    fn holding_mut(&mut self, at: At, table: Table) -> &mut Holding {
        &mut self.members[at.0].tables[table as usize]
    }

    /// All that it remembers of a collection apart from the replicas' holdings.
    pub(crate) fn memory(&self, table: Table) -> impl std::hash::Hash {
        (&self.purges[table as usize], self.writes)
    }

    /// Notes what a key holds now, and what the replica knows from then on.
    fn hold(&mut self, at: At, table: Table, key: Key, new: Option<Record>) {
        let holding = &mut self.members[at.0].tables[table as usize];
        let old = holding.records.remove(&key);
        self.purges[table as usize].note_change(key, old.as_ref(), new.as_ref());
        holding.early_tombstones.remove(&key);
        if !new.as_ref().is_some_and(|new| new.row.is_rotten) {
            holding.quarantined.remove(&key);
        }
        for meeting in self.meetings.values_mut() {
            meeting.note_change(at, table, key, new.as_ref());
        }
        let Some(new) = new else { return };
        self.highest = self.highest.max(new.latest());
        holding.known.extend(new.past.iter().map(|&write| (key, write)));
        if new.row.value.is_some() {
            holding.deleted.remove(&key);
        } else {
            let deleted = holding.deleted.entry(key).or_default();
            *deleted = new.row.version.max(*deleted);
        }
        holding.records.insert(key, new);
    }

    /// Ends each step that touched a replica's collection, which must hold what was read from it.
    pub(crate) fn end_step(&mut self, at: At, table: Table, read: Option<&Rows>) -> Checked {
        let Member { tables, unflushed } = &mut self.members[at.0];
        let (holding, unflushed) = (&tables[table as usize], &mut unflushed[table as usize]);
        let presence = holding.presence;
        require!(
            read.is_some() == holding.exists(),
            CollectionsAreTheHosts,
            "{table:?} should be {presence:?} on {at:?}, and reads as {read:?}"
        );
        let changed = read.map(|rows| holding.changed(rows)).unwrap_or_default();
        require!(changed.is_empty(), ALocalCallDoesWhatItSays, "{changed:?} of {at:?}: {read:?}");
        if unflushed.last() == Some(holding) {
            return Ok(());
        }
        unflushed.push(holding.clone());
        self.check_order(at, table)
    }

    /// No replica may hold a record that would beat a write which followed it. Only a kept one
    /// may, since the operator has asked to write it again.
    fn check_order(&self, at: At, table: Table) -> Checked {
        for (key, ours) in &self.holding(at, table).records {
            let others = self.members.iter().map(|member| &member.tables[table as usize]);
            for theirs in others.filter_map(|holding| holding.records.get(key)) {
                for (later, earlier) in [(ours, theirs), (theirs, ours)] {
                    require!(
                        !later.follows(earlier)
                            || earlier.label == Label::Kept
                            || later.latest() > earlier.row.version,
                        AWriteBeatsWhatItFollowed,
                        "for {key:?}, {later:?} followed {earlier:?}"
                    );
                }
            }
        }
        Ok(())
    }
}
