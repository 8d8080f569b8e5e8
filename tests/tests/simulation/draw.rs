//! Drawing a history from a seed.
//!
//! Each seed first draws how likely each kind of step and each option is, and leaves many of them
//! out. So any few of them meet far more often than they would if all were always in play.

use driftless::{Direction, Link, Mode, Remedy, Side, StalePolicy, Strategy};
use driftless_tests::Writes;
use fastrand::Rng;

use crate::history::{
    Act, At, Call, Content, DAY, History, Key, MINUTE, Regret, Setup, Slot, Step, Table,
};
use crate::options::{HookSet, Request, Serving, Validator};

type Maker = fn(&mut Draw);

/// Each kind of step: in how many of a hundred histories it occurs, and its weight there.
const KINDS: &[(u8, u8, Maker)] = &[
    (100, 12, |draw| draw.act(|draw| Act::Write(draw.key(), draw.value()))),
    (90, 6, |draw| draw.act(|draw| Act::Write(draw.key(), Content::Nothing))),
    (100, 14, Draw::whole_sync),
    (60, 8, Draw::begin),
    (70, 5, |draw| draw.act(|draw| Act::Purge(draw.one_of(&[0, 0, 0, 2, MINUTE])))),
    (40, 3, Draw::delete_and_purge),
    (35, 4, |draw| draw.act(|draw| Act::SetHooks(draw.hooks()))),
    (25, 3, Draw::adopt_anew),
    (20, 3, Draw::rot),
    (20, 2, |draw| draw.act(|_| Act::Drop)),
    (15, 2, |draw| draw.act(|_| Act::Create)),
    (10, 2, |draw| draw.act(|_| Act::Claim)),
    (20, 2, |draw| draw.step(|draw| Step::Wait(draw.one_of(&[1, 500, MINUTE, DAY])))),
    (35, 3, Draw::small_skew),
    (20, 3, Draw::wrong_clock),
    (10, 2, |draw| draw.act(|draw| Act::Rewind { force: draw.rng.u8(..4) == 0 })),
    (25, 3, |draw| draw.step(|draw| Step::Restart(draw.replica()))),
    (25, 3, |draw| draw.step(|draw| Step::Crash(draw.replica(), draw.one_of(&[0, 1, 2, 3, 255])))),
    (25, 3, Draw::copy),
    (20, 2, |draw| draw.step(|draw| Step::Wipe(draw.replica()))),
];

/// How often in eight times each option is set, or each choice is made.
struct Leanings {
    one_way: u8,
    mirror: u8,
    prefer: u8,
    stale: u8,
    strategy: u8,
    partial: u8,
    dry_run: u8,
    read_only: u8,
    second_table: u8,
    common_value: u8,
    first_replica: u8,
}

struct Draw {
    rng: Rng,
    setup: Setup,
    leanings: Leanings,
    steps: Vec<Step>,
    /// The syncs that have begun, and may not have ended.
    running: Vec<Slot>,
}

/// A [plain history](plain_history), which may get scopes, hand-overs, snapshots and safeguards.
pub(crate) fn history(seed: u64) -> History {
    let (mut history, mut rng) = (plain_history(seed), Rng::with_seed(!seed));
    history.setup.is_scoped = rng.u8(..4) == 0;
    history.setup.hands_over = rng.u8(..3) == 0;
    let snapshots = [0, 0, 2, 5][rng.usize(..4)];
    for step in &mut history.steps {
        if let Step::Sync(call, _) | Step::Begin(_, call) = step
            && rng.u8(..8) < snapshots
        {
            call.request.snapshot = true;
            call.request.force |= rng.bool();
        }
    }
    add_safeguards(&mut history, &mut rng);
    history
}

/// Deadlines, wrong peers and undos, each near a sync.
fn add_safeguards(History { setup, steps }: &mut History, rng: &mut Rng) {
    (setup.is_named, setup.keeps_replaced) = (rng.bool(), rng.u8(..3) == 0);
    let mut last = None;
    for mut step in std::mem::take(steps) {
        if let Step::Sync(call, _) | Step::Begin(_, call) = &mut step {
            (call.request.deadline, call.serving.deadline) = (rng.bool(), rng.bool());
            call.serving.peer_name = rng.bool();
            last = Some(*call);
            if rng.u8(..20) == 0 {
                steps.push(Step::Stranger {
                    call: *call,
                    is_client: rng.bool(),
                    is_named: rng.bool(),
                });
            }
        }
        steps.push(step);
        let is_over = matches!(step, Step::Rest(_) | Step::Nights(_));
        if let Some(call) = last.filter(|_| setup.keeps_replaced && !is_over && rng.u8(..4) == 0) {
            let regrets = [0, 0, 1, 2].map(Regret::Sync).into_iter();
            let regrets: Vec<_> = regrets.chain([0, 2, 9 * DAY].map(Regret::Since)).collect();
            let at = if rng.bool() { call.client } else { call.server };
            let killed_after = (rng.u8(..4) == 0).then(|| rng.u8(..3));
            steps.push(Step::Undo(at, regrets[rng.usize(..regrets.len())], killed_after));
        }
    }
}

pub(crate) fn plain_history(seed: u64) -> History {
    let mut rng = Rng::with_seed(seed);
    let modes = [Mode::Versioned, Mode::Versioned, Mode::CallerVersioned, Mode::Content];
    let setup = Setup {
        mode: modes[rng.usize(..modes.len())],
        replicas: [2, 3, 3, 3, 4, 5][rng.usize(..6)],
        keys: [1, 2, 2, 3, 4][rng.usize(..5)],
        writes: if rng.bool() { Writes::Atomic } else { Writes::Ordered },
        checkpoint_interval: [2, 1000, 1000, 1000][rng.usize(..4)],
        is_scoped: false,
        hands_over: false,
        is_named: false,
        keeps_replaced: false,
    };
    let mut lean = || [0, 0, 1, 4][rng.usize(..4)];
    let leanings = Leanings {
        one_way: lean() + lean() / 2 + 1,
        mirror: lean(),
        prefer: lean(),
        stale: lean(),
        strategy: lean(),
        partial: lean() / 2,
        dry_run: lean() / 3,
        read_only: lean() / 3,
        second_table: lean(),
        common_value: lean(),
        first_replica: lean(),
    };
    let mut draw = Draw { rng, setup, leanings, steps: Vec::new(), running: Vec::new() };
    draw.all();
    History { setup, steps: draw.steps }
}

impl Draw {
    fn all(&mut self) {
        let mut urn: Vec<Maker> = Vec::new();
        for &(share, weight, make) in KINDS {
            let times = usize::from(self.rng.u8(..100) < share) * self.one_of(&[1, 1, 3]);
            urn.extend(vec![make; usize::from(weight) * times]);
        }
        self.opening();
        let length = self.steps.len() + self.rng.usize(10..40);
        while self.steps.len() < length {
            if !self.running.is_empty() && self.rng.u8(..3) == 0 {
                self.advance();
            } else {
                self.one_of(&urn)(self);
            }
        }
        self.steps.extend(self.running.iter().map(|&slot| Step::Turns(slot, u8::MAX)));
        self.step(|draw| Step::Rest(draw.one_of(&[StalePolicy::Drop, StalePolicy::Keep])));
        if self.rng.u8(..100) == 0 {
            self.step(|draw| Step::Nights(draw.replica()));
        }
    }

    /// How the cluster came to be: new or adopted, with a hook everywhere, or with much to fill.
    fn opening(&mut self) {
        let (adopts, merges) = (self.rng.u8(..3) == 0, self.rng.u8(..4) == 0);
        for at in (0..self.setup.replicas).map(At) {
            if adopts && self.rng.bool() {
                self.step(|draw| Step::Skew(at, draw.one_of(&[0, -MINUTE / 2, MINUTE])));
            }
            let act = match self.rng.u8(..8) {
                0 => continue,
                2.. if adopts => Act::Adopt(self.rows()),
                _ => Act::Create,
            };
            self.steps.push(Step::Do(at, Table::Users, act));
            if merges {
                let hooks = HookSet { merge: true, ..HookSet::default() };
                self.steps.push(Step::Do(at, Table::Users, Act::SetHooks(hooks)));
            }
        }
        if self.rng.u8(..100) == 0 {
            self.cut_fill();
        }
    }

    /// Attempts to fill a replica, which end anywhere, with deletes and purges between them.
    fn cut_fill(&mut self) {
        let (source, slot) = (At(0), Slot(0));
        self.steps.push(Step::Do(source, Table::Users, Act::Bulk));
        self.steps.push(Step::Do(source, Table::Users, Act::Write(Key(0), Content::Nothing)));
        for _ in 0..self.rng.u8(1..4) {
            let [client, server] = self.one_of(&[[source, At(1)], [At(1), source]]);
            let plain = Request { on_notice: true, ..Request::default() };
            let mut call = Call { client, server, ..self.call() };
            if self.chance(6) {
                (call.request, call.serving) = (plain, Serving::default());
            }
            self.steps.push(Step::Begin(slot, call));
            self.step(|draw| Step::Turns(slot, draw.rng.u8(3..8)));
            self.steps.push(Step::Cut(slot));
            self.step(|draw| Step::Do(At(draw.rng.usize(..2)), Table::Users, Act::Purge(0)));
        }
    }

    fn step(&mut self, make: impl FnOnce(&mut Self) -> Step) {
        let step = make(self);
        self.steps.push(step);
    }

    fn act(&mut self, make: impl FnOnce(&mut Self) -> Act) {
        self.step(|draw| Step::Do(draw.replica(), draw.table(), make(draw)));
    }

    fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn chance(&mut self, in_eight: u8) -> bool {
        self.rng.u8(..8) < in_eight
    }

    fn maybe<T: Copy>(&mut self, in_eight: u8, choices: &[T]) -> Option<T> {
        self.chance(in_eight).then(|| self.one_of(choices))
    }

    fn replica(&mut self) -> At {
        At(if self.chance(self.leanings.first_replica) {
            0
        } else {
            self.rng.usize(..self.setup.replicas)
        })
    }

    fn table(&mut self) -> Table {
        if self.chance(self.leanings.second_table) { Table::Orders } else { Table::Users }
    }

    fn key(&mut self) -> Key {
        Key(self.rng.u16(..self.setup.keys))
    }

    fn value(&mut self) -> Content {
        if self.chance(self.leanings.common_value) { Content::Common } else { Content::Fresh }
    }

    fn rows(&mut self) -> [Content; 2] {
        [(); 2].map(|()| self.one_of(&[Content::Fresh, Content::Common, Content::Nothing]))
    }

    fn hooks(&mut self) -> HookSet {
        let validator =
            self.maybe(4, &[Validator::Lasting, Validator::Lasting, Validator::Fleeting]);
        HookSet { merge: self.rng.bool(), validator, observer: self.rng.bool() }
    }

    fn call(&mut self) -> Call {
        let (client, count) = (self.replica(), self.setup.replicas);
        let server = At((client.0 + self.rng.usize(1..count)) % count);
        let mirror = self.chance(self.leanings.mirror);
        // A mirror both ways is refused, which is worth seeing only now and then.
        let one_way = if mirror && self.rng.u8(..30) > 0 { 8 } else { self.leanings.one_way };
        let stale = self.maybe(self.leanings.stale, &[StalePolicy::Keep, StalePolicy::Drop]);
        let request = Request {
            direction: self.maybe(one_way, &[Direction::Push, Direction::Pull]).unwrap_or_default(),
            mirror,
            snapshot: false,
            force: self.chance(if mirror { 6 } else { 1 }),
            prefer: self.maybe(self.leanings.prefer, &[Side::Local, Side::Peer]),
            dry_run: self.chance(self.leanings.dry_run),
            stale: stale.unwrap_or_default(),
            strategy: self.maybe(self.leanings.strategy, Strategy::ALL),
            link: self.maybe(1, &[Link::Lan, Link::Wan, Link::Slow]).unwrap_or_default(),
            collections: self.maybe(self.leanings.second_table / 2, &Table::ALL),
            partitions: self.chance(self.leanings.partial).then(|| self.key()),
            peer_name: self.chance(1),
            on_notice: self.chance(7),
            swapped: self.chance(1),
            deadline: false,
        };
        let serving = Serving {
            read_only: self.chance(self.leanings.read_only),
            collections: self.maybe(self.leanings.second_table / 4, &Table::ALL),
            on_notice: self.chance(2),
            ..Serving::default()
        };
        Call { client, server, request, serving }
    }

    fn whole_sync(&mut self) {
        let call = self.call();
        let twin =
            self.maybe(self.leanings.strategy / 2 + call.request.dry_run as u8 * 4, Strategy::ALL);
        self.steps.push(Step::Sync(call, twin));
    }

    fn begin(&mut self) {
        let slot = Slot(self.rng.u8(..3));
        self.step(|draw| Step::Begin(slot, draw.call()));
        self.step(|draw| Step::Turns(slot, draw.one_of(&[0, 1, 1, 2, 3])));
        self.running.retain(|&other| other != slot);
        self.running.push(slot);
    }

    fn advance(&mut self) {
        let which = self.rng.usize(..self.running.len());
        let step = match self.rng.u8(..8) {
            0 => Step::Cut(self.running.remove(which)),
            1..4 => Step::Turns(self.running.remove(which), u8::MAX),
            _ => Step::Turns(self.running[which], self.rng.u8(1..3)),
        };
        self.steps.push(step);
    }

    fn delete_and_purge(&mut self) {
        let (at, table, key) = (self.replica(), self.table(), self.key());
        let acts = [Act::Write(key, Content::Nothing), Act::Purge(0)];
        self.steps.extend(acts.map(|act| Step::Do(at, table, act)));
    }

    fn adopt_anew(&mut self) {
        let (at, table, rows) = (self.replica(), self.table(), self.rows());
        self.step(|draw| draw.one_of(&[Step::Wipe(at), Step::Do(at, table, Act::Drop)]));
        if self.chance(6) {
            return self.steps.push(Step::Do(at, table, Act::Adopt(rows)));
        }
        self.steps.push(Step::Do(at, table, Act::BeginAdoption(rows)));
        self.step(|draw| Step::Do(at, table, Act::Write(draw.key(), draw.rows()[0])));
        self.whole_sync();
        self.steps.push(Step::Do(at, table, Act::FinishAdoption));
    }

    fn rot(&mut self) {
        let remedy = self.one_of(&[Remedy::None, Remedy::Refetch, Remedy::Repair]);
        self.act(|draw| Act::Rot(draw.key(), remedy));
    }

    fn small_skew(&mut self) {
        let skew = self.one_of(&[0, 1, -1, -3, MINUTE / 2, -MINUTE / 2, 4 * MINUTE, -4 * MINUTE]);
        self.step(|draw| Step::Skew(draw.replica(), skew));
    }

    /// A clock goes far wrong. It may be corrected at once, and the replica rewound.
    fn wrong_clock(&mut self) {
        let (at, table) = (self.replica(), self.table());
        self.step(|draw| Step::Skew(at, draw.one_of(&[DAY, DAY, -DAY])));
        if self.chance(6) {
            self.step(|draw| Step::Do(at, table, Act::Write(draw.key(), draw.rows()[0])));
        }
        if self.chance(6) {
            self.steps.push(Step::Skew(at, 0));
        }
        if self.chance(6) {
            self.steps.push(Step::Do(at, table, Act::Rewind { force: false }));
        }
    }

    fn copy(&mut self) {
        self.step(|draw| Step::Backup(draw.replica()));
        if self.rng.bool() {
            self.act(|draw| Act::Write(draw.key(), draw.rows()[0]));
            self.whole_sync();
        }
        self.step(|draw| Step::Restore(draw.replica()));
    }
}
