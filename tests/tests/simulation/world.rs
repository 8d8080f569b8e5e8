//! Real replicas beside the model. Each step is done to the first, and told to the second.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use driftless::{Report, Strategy, SyncId, Version};
use driftless_tests::Disk;

use crate::history::{At, Call, History, Key, Setup, Slot, Step, Table};
use crate::link::{Link, keys_in};
use crate::model::{
    Backup, Checked, End, Ending, Fault, Ledger, Model, Presence, Rows, Rule, require,
};
use crate::newer;
use crate::node::Node;
use crate::options::Request;

/// The slot of a sync that runs from beginning to end.
const WHOLE: Slot = Slot(u8::MAX);
/// More turns than any sync here takes.
const MAX_TURNS: u8 = u8::MAX;

/// How often each notable thing happened, which shows that a run met what it is meant to.
pub(crate) type Tally = BTreeMap<&'static str, u64>;

pub(crate) struct World {
    pub setup: Setup,
    pub model: Model,
    pub nodes: Vec<Node>,
    /// The keys that may have been written.
    pub keys: Vec<Key>,
    /// True time. It moves only when something is written, so that equal states look equal.
    millis: i64,
    skews: Vec<i64>,
    /// For each replica, whether the last sync that could deliver to it may not have finished.
    pub unfinished: Vec<bool>,
    links: BTreeMap<Slot, (Call, Link)>,
    /// How many have begun, by which each has a name for its peer.
    syncs: u64,
    /// Those of the syncs that have finished, by number.
    pub sync_ids: BTreeMap<u64, SyncId>,
    pub ledgers: Vec<Ledger>,
    backup: Option<(Disk, Backup, Ledger)>,
    pub tally: Tally,
}

impl World {
    pub(crate) fn new(setup: Setup) -> Self {
        let node = |_| Node::new(setup, Disk::new(setup.writes), Default::default());
        Self {
            setup,
            model: Model::new(setup.mode, setup.is_scoped, setup.replicas),
            nodes: (0..setup.replicas).map(node).collect(),
            keys: (0..setup.keys.max(2)).map(Key).collect(),
            millis: 0,
            skews: vec![0; setup.replicas],
            unfinished: vec![false; setup.replicas],
            links: BTreeMap::new(),
            syncs: 0,
            sync_ids: BTreeMap::new(),
            ledgers: vec![Ledger::default(); setup.replicas],
            backup: None,
            tally: Tally::new(),
        }
    }

    pub(crate) fn run(history: &History) -> Checked<Tally> {
        let mut world = Self::new(history.setup);
        history.steps.iter().try_for_each(|&step| world.take(step)).map(|()| world.tally)
    }

    /// A copy in which every replica has been killed, and no sync is under way.
    pub(crate) fn fork(&self) -> Self {
        let node = |at| Node::new(self.setup, self.node(at).image(), self.model.hooks(at));
        let mut fork = Self {
            setup: self.setup,
            model: self.model.clone(),
            nodes: self.replicas().map(node).collect(),
            keys: self.keys.clone(),
            millis: self.millis,
            skews: self.skews.clone(),
            unfinished: self.unfinished.clone(),
            links: BTreeMap::new(),
            syncs: self.syncs,
            sync_ids: self.sync_ids.clone(),
            ledgers: self.ledgers.clone(),
            backup: None,
            tally: Tally::new(),
        };
        self.links.keys().for_each(|&slot| fork.model.cut(slot));
        self.replicas().for_each(|at| fork.model.flushed(at));
        fork.wait(0);
        fork
    }

    /// Takes a step. After a fault, the world is of no further use.
    pub(crate) fn take(&mut self, step: Step) -> Checked {
        catch_unwind(AssertUnwindSafe(|| self.step(step))).unwrap_or_else(|panic| {
            let detail = panic.downcast_ref::<String>().cloned().unwrap_or_default();
            Err(Fault { rule: Rule::NothingPanics, detail })
        })
    }

    pub(crate) fn step(&mut self, step: Step) -> Checked {
        match step {
            Step::Do(at, table, act) => self.act(at, table, act)?,
            Step::Sync(call, None) => drop(self.sync(call)?),
            Step::Sync(call, Some(strategy)) => self.sync_twice(call, strategy)?,
            Step::Begin(slot, call) => drop(self.begin(slot, call)?),
            Step::Turns(slot, turns) => drop(self.turns(slot, turns)?),
            Step::Cut(slot) => self.cut(|other, _| other == slot),
            Step::Stranger { call, is_client, is_named } => {
                self.meet_stranger(call, is_client, is_named)?
            }
            Step::Undo(at, regret, killed_after) => self.undo(at, regret, killed_after)?,
            Step::Wait(millis) => self.wait(millis),
            Step::Skew(at, skew) => {
                self.model.disturb(at, None);
                self.model.set_skew(at, std::mem::replace(&mut self.skews[at.0], skew), skew);
                self.wait(0);
            }
            Step::Restart(at) => {
                self.cut_at(at);
                let disk = self.nodes[at.0].close();
                self.start(at, disk)?;
            }
            Step::Crash(at, lost) => self.crash(at, lost.into())?,
            Step::Backup(at) => {
                self.backup =
                    Some((self.node(at).image(), self.model.backup(at), self.ledgers[at.0].clone()))
            }
            Step::Restore(at) => {
                self.backup.clone().map_or(Ok(()), |backup| self.restore(at, backup))?
            }
            Step::Wipe(at) => self.restore(
                at,
                (Disk::new(self.setup.writes), Backup::default(), Ledger::default()),
            )?,
            Step::Rest(policy) => self.rest(policy)?,
            Step::Nights(at) => self.nights(at)?,
        }
        self.replicas().for_each(|at| self.keep_ledger(at, None));
        Ok(())
    }

    pub(crate) fn replicas(&self) -> impl Iterator<Item = At> + Clone + use<> {
        (0..self.setup.replicas).map(At)
    }

    pub(crate) fn node(&self, at: At) -> &Node {
        &self.nodes[at.0]
    }

    pub(crate) fn count(&mut self, what: &'static str, times: u64) {
        *self.tally.entry(what).or_default() += times;
    }

    pub(crate) fn wait(&mut self, millis: i64) {
        self.millis += millis;
        self.nodes
            .iter()
            .zip(&self.skews)
            .for_each(|(node, skew)| node.set_clock(self.millis + skew));
    }

    pub(crate) fn read(&self, at: At, table: Table) -> Option<Rows> {
        self.node(at).read(table, &self.keys)
    }

    /// Checks that a replica's collection holds what the model says.
    pub(crate) fn check(&mut self, at: At, table: Table) -> Checked {
        self.model.end_step(at, table, self.read(at, table).as_ref())
    }

    fn start(&mut self, at: At, disk: Disk) -> Checked {
        self.nodes[at.0] = Node::new(self.setup, disk, self.model.hooks(at));
        self.wait(0);
        Table::ALL.into_iter().try_for_each(|table| self.check(at, table))?;
        self.model.flushed(at);
        Ok(())
    }

    fn crash(&mut self, at: At, lost: usize) -> Checked {
        self.cut_at(at);
        let disk = self.node(at).disk();
        let (lost, disk) = (lost.min(disk.unflushed()), disk.image(lost));
        if lost > 0 {
            self.count("losses of power", 1);
            self.ledgers[at.0].is_unsure = true;
            self.unfinished[at.0] = true;
            self.nodes[at.0] = Node::new(self.setup, disk.clone(), Default::default());
            self.wait(0);
            for table in Table::ALL {
                self.model.lost_power(at, table, self.read(at, table).as_ref())?;
            }
        }
        self.start(at, disk)
    }

    fn restore(&mut self, at: At, (disk, backup, ledger): (Disk, Backup, Ledger)) -> Checked {
        self.cut_at(at);
        self.count("restores", 1);
        self.unfinished[at.0] = true;
        self.model.restored(at, backup);
        self.ledgers[at.0] = ledger;
        self.start(at, disk)
    }

    pub(crate) fn cut_at(&mut self, at: At) {
        self.cut(|_, call| [call.client, call.server].contains(&at));
    }

    pub(crate) fn cut(&mut self, is_meant: impl Fn(Slot, Call) -> bool) {
        let cut: Vec<_> =
            self.links.extract_if(.., |&slot, (call, _)| is_meant(slot, *call)).collect();
        self.count("cut syncs", cut.len() as u64);
        for (slot, (call, link)) in cut {
            // While it ran, it may have kept another install out.
            let ends = [call.client, call.server].into_iter().filter(|_| call.request.snapshot);
            ends.for_each(|at| self.model.disturb(at, None));
            self.count("cancelled ends", link.cancel());
            self.model.cut(slot);
        }
    }

    fn begin(&mut self, slot: Slot, call: Call) -> Checked<Option<Report>> {
        self.count("syncs", 1);
        self.syncs += 1;
        self.cut(|other, _| other == slot);
        [call.client, call.server].into_iter().try_for_each(|at| self.create_scoped(at))?;
        let link = Link::new(
            call,
            [call.client, call.server].map(|at| self.node(at).replica()),
            self.syncs,
        );
        self.links.insert(slot, (call, link));
        self.model.begin(slot, call, keys_in(call.request, &self.keys));
        self.turns(slot, 1)
    }

    /// Gives the report, unless the sync failed as it may.
    pub(crate) fn sync(&mut self, call: Call) -> Checked<Option<Report>> {
        let was_unfinished = [call.client, call.server].map(|at| self.unfinished[at.0]);
        self.begin(WHOLE, call)?;
        let report = self.turns(WHOLE, MAX_TURNS)?;
        require!(!self.links.contains_key(&WHOLE), AQuietClusterConverges, "a sync never ends");
        if report.as_ref().is_some_and(|report| report.skipped_collections() == 0) {
            [self.unfinished[call.client.0], self.unfinished[call.server.0]] = was_unfinished;
        }
        Ok(report)
    }

    /// Gives the report if the sync ends within these turns, and does not fail.
    fn turns(&mut self, slot: Slot, turns: u8) -> Checked<Option<Report>> {
        let Some((call, mut link)) = self.links.remove(&slot) else { return Ok(None) };
        for _ in 0..turns {
            let at = [call.client, call.server][link.next as usize];
            self.create_scoped(at)?;
            self.keep_ledger(at, None);
            let own_rows = self.own_rows(at);
            if call.request.snapshot {
                self.turn_of_snapshots(slot, call, &mut link)?;
            } else {
                let end = link.turn();
                self.after_turn(slot, end, at)?;
                link.take_notices(end)
                    .into_iter()
                    .try_for_each(|heard| self.model.hear((slot, end), heard))?;
            }
            require!(
                self.own_rows(at) == own_rows,
                CollectionsAreTheHosts,
                "a sync left its scope"
            );
            self.keep_ledger(at, Some((link.number, call.request)));
            let Some((report, served)) = link.take_outcome() else { continue };
            self.sync_ids
                .extend(report.as_ref().ok().map(|report| (link.number, report.sync_id())));
            if call.request.snapshot {
                return self.model.finish_snapshots(slot, &report).map(|()| report.ok());
            }
            let is_behind = Table::ALL.map(|table| {
                let collection =
                    self.node(call.client).collection(table).filter(|_| call.request.peer_name)?;
                Some(collection.peers_behind(Version::new(1)).unwrap().contains(&link.peer_name))
            });
            let deleted = report.as_ref().ok().and_then(newer::deleted);
            let ending = Ending { report, served, deleted, is_behind };
            self.model.finish(slot, &ending)?;
            return Ok(ending.report.ok().inspect(|report| self.count_report(report)));
        }
        self.links.insert(slot, (call, link));
        Ok(None)
    }

    fn after_turn(&mut self, slot: Slot, end: End, at: At) -> Checked {
        self.model.disturb(at, Some(slot));
        self.unfinished[at.0] = true;
        for table in Table::ALL {
            let (read, log) = (self.read(at, table), self.node(at).take_log(table));
            self.model.took_turn((slot, end), table, read.as_ref(), &log.observed)?;
            if self.model.holding(at, table).presence == Presence::Untracked {
                let rows = self.node(at).disk().rows(table.name());
                require!(
                    rows.is_empty(),
                    CollectionsAreTheHosts,
                    "a sync wrote to the host's space"
                );
            }
            if log.lost_validator {
                self.model.lost_validator(at, table);
            }
            self.model.end_step(at, table, read.as_ref())?;
        }
        Ok(())
    }

    fn count_report(&mut self, report: &Report) {
        self.count("repairs", report.repaired());
        self.count("stale records", report.stale());
        self.count("conflicts", report.conflicts());
        self.count("refusals", report.refused());
        self.count("skipped collections", report.skipped_collections());
    }

    /// Runs a sync, and runs it on a copy of the cluster with another strategy. There a dry run
    /// is a real one, which must delete what the dry run counted.
    fn sync_twice(&mut self, call: Call, strategy: Strategy) -> Checked {
        if call.request.snapshot {
            // Another install may be under way, which a copy would not have.
            self.cut(|_, other| other.request.snapshot);
        }
        [call.client, call.server].into_iter().try_for_each(|at| self.create_scoped(at))?;
        let (mut twin, ends) = (self.fork(), [call.client, call.server]);
        let is_plain = |at| {
            Table::ALL.into_iter().map(|table| self.model.holding(at, table)).all(|holding| {
                holding.hooks.validator.is_none()
                    && holding.rows().values().all(|row| !row.is_rotten)
            })
        };
        let is_foreseeable = ends.into_iter().all(is_plain) && !call.serving.read_only;
        let request = Request { strategy: Some(strategy), dry_run: false, ..call.request };
        let (ours, theirs) = (self.sync(call)?, twin.sync(Call { request, ..call })?);
        self.count("twin syncs", 1);
        if call.request.dry_run {
            let is_whole = |report: &&Report| report.skipped_collections() == 0 && is_foreseeable;
            let [dry, real] =
                [&ours, &theirs].map(|one| one.as_ref().filter(is_whole).and_then(newer::deleted));
            let agree = dry.zip(real).is_none_or(|(dry, real)| dry == real);
            require!(agree, TheReportIsTrue, "a dry run counts {dry:?} deletes of {real:?}");
            return Ok(());
        }
        let result = |world: &Self, report: Option<Report>| {
            let rows = ends.map(|at| Table::ALL.map(|table| world.model.holding(at, table).rows()));
            (rows, report.map(|one| (one.in_sync(), one.stale(), one.conflicts(), one.refused())))
        };
        let (ours, theirs) = (result(self, ours), result(&twin, theirs));
        require!(ours == theirs, StrategiesEndAlike, "{ours:?}, and by {strategy}: {theirs:?}");
        Ok(())
    }
}
