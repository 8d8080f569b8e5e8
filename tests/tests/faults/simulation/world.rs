//! One history: the nodes, the syncs under way between them, and what may happen next.

use driftless::{
    Batch, Direction, Mode, NoticeKind, Partition, Report, StalePolicy, Strategy, SyncOptions,
    Version, Written,
};
use driftless_tests::{Conversation, Disk, Notices, Writes, assert_clean, contents, key, value};
use fastrand::Rng;

use super::model::{Model, Seen};
use crate::both;
use crate::node::{Clock, MINUTE, Node};

const STEPS: usize = 120;
const MOST_NODES: usize = 7;
const MOST_SYNCS: usize = 4;
/// How wrong a clock may be, either way.
const SKEW: i64 = 2 * MINUTE;

/// How the operators behave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Habit {
    /// They purge only what is older than the last time that all nodes were level.
    Regular,
    /// They purge up to the present, restore old backups, add empty nodes and drop stale records.
    Rash,
}

/// What happened, which shows that a run met what it is meant to.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    syncs: u64,
    pub cuts: u64,
    pub crashes: u64,
    pub copies: u64,
    pub purged: u64,
    pub stale: u64,
}

impl Totals {
    pub(super) fn add(&mut self, other: Self) {
        self.syncs += other.syncs;
        self.cuts += other.cuts;
        self.crashes += other.crashes;
        self.copies += other.copies;
        self.purged += other.purged;
        self.stale += other.stale;
    }
}

struct Member {
    node: Node,
    skew: i64,
    seen: Seen,
}

struct Running {
    conversation: Conversation,
    ends: [usize; 2],
    notices: Notices,
    /// What each end must have heard of when this finishes.
    due: [Seen; 2],
}

pub(super) struct World {
    rng: Rng,
    habit: Habit,
    mode: Mode,
    keys: u64,
    prints: bool,
    millis: i64,
    values: u64,
    members: Vec<Member>,
    running: Vec<Running>,
    backups: Vec<Disk>,
    /// Every node has every write below this.
    level_below: Version,
    purged_below: Version,
    model: Model,
    totals: Totals,
}

impl World {
    pub(super) fn new(seed: u64, habit: Habit, prints: bool) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut world = Self {
            mode: if rng.u8(..4) == 0 { Mode::CallerVersioned } else { Mode::Versioned },
            keys: rng.choice([3, 8, 8, 40]).unwrap(),
            rng,
            habit,
            prints,
            millis: 0,
            values: 0,
            members: Vec::new(),
            running: Vec::new(),
            backups: Vec::new(),
            level_below: Version::ZERO,
            purged_below: Version::ZERO,
            model: Model::default(),
            totals: Totals::default(),
        };
        (0..world.rng.usize(3..=5)).for_each(|_| world.join(None));
        world
    }

    pub(super) fn run(mut self) -> Totals {
        for _ in 0..STEPS {
            let millis = self.rng.choice([0, 0, 1, 500, MINUTE]).unwrap();
            self.pass_time(millis);
            self.step();
        }
        (0..self.running.len()).for_each(|_| self.take_steps(0, 1000));
        self.level_all();
        self.model.check_outcome(&self.members[0].node.users);
        self.members.iter().for_each(|member| assert_clean(&member.node.users));
        self.totals
    }

    fn pass_time(&mut self, millis: i64) {
        self.millis += millis;
        self.members.iter().for_each(|at| at.node.clock.set(self.millis + at.skew));
    }

    fn step(&mut self) {
        let (at, other) = self.pair();
        let is_rash = self.habit == Habit::Rash;
        match self.rng.u8(..100) {
            0..24 => self.write(at),
            24..27 => self.write_batch(at),
            27..43 if self.running.len() < MOST_SYNCS => self.begin(at, other),
            27..72 => self.advance(),
            72..75 => self.cut(),
            75..82 => self.purge(at),
            82..84 => self.churn(at, other),
            84..88 => self.crash(at),
            88..90 => {
                self.say(format_args!("{at} flushes"));
                self.members[at].node.replica.flush().unwrap();
                self.model.flushed(at);
            }
            90..93 => self.members[at].skew = self.rng.i64(-SKEW..=SKEW),
            93 => self.join(Some(self.members[at].node.disk.image(0))),
            94..98 if !is_rash => self.level_all(),
            _ if !is_rash => self.write(at),
            94..96 => self.backups.push(self.members[at].node.disk.image(0)),
            96..98 => {
                let backup = self.backups.pop();
                self.join(backup);
            }
            _ => _ = self.settle(at, other),
        }
    }

    fn say(&self, step: std::fmt::Arguments<'_>) {
        if self.prints {
            println!("{:?}, {} ms: {step}", self.habit, self.millis);
        }
    }

    fn pair(&mut self) -> (usize, usize) {
        let (count, at) = (self.members.len(), self.rng.usize(..self.members.len()));
        (at, (at + self.rng.usize(1..count)) % count)
    }

    fn check(&mut self, at: usize) {
        let Member { node, seen, .. } = &mut self.members[at];
        self.model.check_progress(&node.users, seen, self.purged_below);
    }

    /// Adds a node that starts from a copy of some disk, or empty.
    fn join(&mut self, copy: Option<Disk>) {
        if self.members.len() == MOST_NODES {
            return;
        }
        self.say(format_args!("{} joins from {copy:?}", self.members.len()));
        self.totals.copies += u64::from(copy.is_some());
        let writes = if self.rng.bool() { Writes::Atomic } else { Writes::Ordered };
        let interval = self.rng.choice([1, 5, 30, 1000]).unwrap();
        let node = Node::create(copy.unwrap_or(Disk::new(writes)), self.mode, |options| {
            options.checkpoint_interval(interval)
        });
        let skew = self.rng.i64(-SKEW..=SKEW) * i64::from(self.rng.bool());
        node.clock.set(self.millis + skew);
        self.members.push(Member { node, skew, seen: Seen::new() });
        self.check(self.members.len() - 1);
    }

    fn next_value(&mut self) -> Option<Vec<u8>> {
        self.values += 1;
        (self.rng.u8(..5) >= 2).then(|| value(self.values))
    }

    fn write(&mut self, at: usize) {
        let (key, value) = (key(self.rng.u64(..self.keys)), self.next_value());
        self.change(at, key, value);
    }

    /// A key's whole life, which is shorter than that of the syncs under way.
    fn churn(&mut self, at: usize, other: usize) {
        self.values += 1;
        let key = key(self.keys + self.values);
        self.change(at, key.clone(), Some(value(self.values)));
        self.sync(at, other, both());
        self.change(other, key, None);
        self.pass_time(2 * SKEW + 1);
        self.purge(other);
    }

    fn change(&mut self, at: usize, key: Vec<u8>, value: Option<Vec<u8>>) {
        let (users, clock) = (&self.members[at].node.users, &self.members[at].node.clock);
        let written = match (self.mode, &value) {
            (Mode::Versioned, Some(value)) => users.put(&key, value).map(|()| Written::Applied),
            (Mode::Versioned, None) => users.delete(&key).map(|()| Written::Applied),
            (_, Some(value)) => users.put_at(&key, value, clock.now()),
            (_, None) => users.delete_at(&key, clock.now()),
        };
        match written.unwrap() {
            Written::Applied => self.wrote(at, vec![(key, value)]),
            other => assert!(other == Written::Superseded || self.habit == Habit::Rash),
        }
    }

    fn write_batch(&mut self, at: usize) {
        if self.mode != Mode::Versioned {
            return (0..10).for_each(|_| self.write(at));
        }
        let keys = self.rng.u64(..self.keys)..self.keys;
        let changes: Vec<_> = keys.map(|number| (key(number), self.next_value())).collect();
        let (node, mut batch) = (&self.members[at].node, Batch::new());
        for (key, value) in &changes {
            match value {
                Some(value) => batch.put(&node.users, key, value),
                None => batch.delete(&node.users, key),
            }
        }
        node.replica.write(&batch).unwrap();
        self.wrote(at, changes);
    }

    fn wrote(&mut self, at: usize, changes: Vec<(Vec<u8>, Option<Vec<u8>>)>) {
        for (key, value) in changes {
            let version = self.members[at].node.users.version(&key).unwrap().unwrap();
            let verb = if value.is_some() { "puts" } else { "deletes" };
            self.say(format_args!("{at} {verb} {} at {version}", key.escape_ascii()));
            self.model.wrote(at, &key, value, version);
        }
        self.check(at);
    }

    fn purge(&mut self, at: usize) {
        let node = &self.members[at].node;
        let below = match self.habit {
            Habit::Regular => self.level_below,
            Habit::Rash => node.clock.now(),
        };
        let purged = node.users.purge(below).unwrap();
        self.say(format_args!("{at} purges {purged} below {below}"));
        self.purged_below = self.purged_below.max(below);
        self.totals.purged += purged;
        self.check(at);
    }

    fn crash(&mut self, at: usize) {
        self.running.retain(|sync| !sync.ends.contains(&at));
        let member = &mut self.members[at];
        let lost = self.rng.usize(..=member.node.disk.unflushed());
        member.node = member.node.start_from(member.node.disk.image(lost));
        if lost > 0 {
            member.seen.clear();
            self.model.lost_power(at);
        }
        self.say(format_args!("{at} crashes and loses {lost} steps"));
        self.totals.crashes += 1;
        self.check(at);
    }

    fn begin(&mut self, at: usize, other: usize) {
        let directions = [Direction::Both, Direction::Both, Direction::Push, Direction::Pull];
        let (direction, notices) = (self.rng.choice(directions).unwrap(), Notices::default());
        let mut options = both().direction(direction).on_notice(notices.listener());
        if self.rng.bool() {
            options = options.strategy(*self.rng.choice(Strategy::ALL).unwrap());
        }
        let receives = [direction != Direction::Push, direction != Direction::Pull];
        let mut due = [other, at].map(|source| self.members[source].seen.clone());
        let is_partial = self.rng.u8(..5) == 0;
        if is_partial {
            let first = self.rng.u8(..128);
            options = options.partitions((first..=first + 127).map(Partition::new).collect());
        }
        for (due, receives) in due.iter_mut().zip(receives) {
            due.retain(|_, rank| receives && !is_partial && !rank.deletes);
        }
        self.say(format_args!("{at} begins with {other}: {options:?}"));
        let conversation = self.members[at].node.begin(&self.members[other].node, options);
        self.running.push(Running { conversation, ends: [at, other], notices, due });
        let steps = self.rng.choice([0, 1, 1, 2, 3]).unwrap();
        self.take_steps(self.running.len() - 1, steps);
    }

    /// Moves one of the running syncs on, by a little or to its end.
    fn advance(&mut self) {
        // The oldest is seldom chosen, so that much can happen while it hangs.
        let first = usize::from(self.rng.u8(..8) > 0);
        let Some(which) = self.rng.choice(first..self.running.len()) else { return };
        let steps = self.rng.choice([1, 2, 1000, 1000]).unwrap();
        self.take_steps(which, steps);
    }

    fn take_steps(&mut self, which: usize, steps: usize) {
        let mut sync = self.running.remove(which);
        for _ in 0..steps {
            self.say(format_args!("{:?} step", sync.ends));
            let outcome = sync.conversation.step();
            self.note_stale(&sync.notices);
            sync.ends.into_iter().for_each(|end| self.check(end));
            if let Some(outcome) = outcome {
                return self.finished(&sync, &outcome.unwrap());
            }
        }
        self.running.insert(which, sync);
    }

    fn finished(&mut self, sync: &Running, report: &Report) {
        self.say(format_args!("{:?} finish: {:?}", sync.ends, report.collections()));
        self.totals.syncs += 1;
        assert_eq!((report.conflicts(), report.refused()), (0, 0));
        assert_eq!(report.stale(), sync.notices.keys(NoticeKind::Stale).len() as u64);
        if self.habit == Habit::Regular {
            for (end, due) in sync.ends.iter().zip(&sync.due) {
                let seen = &self.members[*end].seen;
                let missing = due.iter().find(|(key, rank)| seen.get(*key) < Some(rank));
                assert_eq!(missing, None, "a finished sync did not deliver this to {end}");
            }
        }
    }

    fn cut(&mut self) {
        if let Some(sync) = self.running.pop() {
            self.say(format_args!("{:?} cut", sync.ends));
            self.totals.cuts += 1;
        }
    }

    fn note_stale(&mut self, notices: &Notices) {
        for key in notices.keys(NoticeKind::Stale) {
            assert!(self.habit == Habit::Rash, "{} was called stale", key.escape_ascii());
            self.totals.stale += u64::from(self.model.stale.insert(key));
        }
    }

    fn sync(&mut self, at: usize, other: usize, options: SyncOptions) -> Report {
        let notices = Notices::default();
        let options = options.on_notice(notices.listener());
        let report = self.members[at].node.sync(&self.members[other].node, options);
        self.say(format_args!("{at} syncs with {other}: {:?}", report.collections()));
        self.totals.syncs += 1;
        self.note_stale(&notices);
        for end in [at, other] {
            self.model.flushed(end);
            self.check(end);
        }
        report
    }

    /// Syncs two nodes and drops what is stale. Gives whether they were level already.
    fn settle(&mut self, at: usize, other: usize) -> bool {
        let first = self.sync(at, other, both());
        if !first.in_sync() {
            assert!(first.stale() > 0, "{first:?}");
            assert!(self.sync(at, other, both().stale(StalePolicy::Drop)).in_sync());
        }
        let [ours, theirs] = [at, other].map(|end| &self.members[end].node.users);
        assert!(contents(ours) == contents(theirs), "a sync left {at} and {other} unequal");
        first.collections().is_empty()
    }

    /// Syncs around the ring until a whole round finds nothing to do.
    fn level_all(&mut self) {
        self.running.clear();
        let count = self.members.len();
        let converged = (0..3 * count)
            .any(|_| (0..count).filter(|&at| self.settle(at, (at + 1) % count)).count() == count);
        assert!(converged, "the nodes never agree");
        self.level_below = Version::at(Clock::time(self.millis - SKEW));
    }
}
