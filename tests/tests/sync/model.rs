//! Random writes, reopenings and syncs, against a plain map.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, UNIX_EPOCH};

use driftless::{
    Batch, Direction, Mode, ReplicaOptions, Side, Strategy as Method, SyncOptions, Version,
};
use driftless_tests::{Database, Engine, assert_clean, contents, key};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use crate::{Node, found};

/// A key's number, and its new value or none.
type Change = (u16, Option<u8>);

#[derive(Clone, Debug)]
enum Step {
    Write(usize, Change),
    Batch(usize, Vec<Change>),
    Reopen(usize),
    Sync { from: usize, direction: Direction, mirror: bool, dry_run: bool },
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let change = |keys: u16| (0..keys, proptest::option::weighted(0.75, 0..3u8));
    let direction =
        prop_oneof![Just(Direction::Both), Just(Direction::Push), Just(Direction::Pull)];
    let sometimes = || proptest::bool::weighted(0.2);
    let step = prop_oneof![
        6 => (0..2usize, change(12)).prop_map(|(at, change)| Step::Write(at, change)),
        3 => (0..2usize, proptest::collection::vec(change(600), 0..200)).prop_map(|(at, all)| Step::Batch(at, all)),
        1 => (0..2usize).prop_map(Step::Reopen),
        3 => (0..2usize, direction, sometimes(), sometimes()).prop_map(|(from, direction, mirror, dry_run)| {
            Step::Sync { from, direction, mirror: mirror && direction != Direction::Both, dry_run }
        }),
    ];
    proptest::collection::vec(step, 10..40)
}

/// For each key, when it was last written and what with.
type Map = BTreeMap<u16, (u64, Option<u8>)>;

fn visible(map: &Map) -> BTreeMap<Vec<u8>, Vec<u8>> {
    map.iter()
        .filter_map(|(&number, &(_, value))| Some((key(number.into()), vec![value?])))
        .collect()
}

struct World {
    mode: Mode,
    // Before the databases, so that they are closed when their files go.
    nodes: [Option<Node>; 2],
    databases: [Database; 2],
    maps: [Map; 2],
    /// Milliseconds. It moves on with each change, so the later write always wins.
    time: Arc<AtomicU64>,
}

impl World {
    fn new(engine: Engine, mode: Mode) -> Self {
        let databases = [Database::new(engine), Database::new(engine)];
        let mut world = Self {
            mode,
            nodes: [None, None],
            databases,
            maps: Default::default(),
            time: Arc::default(),
        };
        (0..2).for_each(|at| world.reopen(at));
        world
    }

    fn reopen(&mut self, at: usize) {
        let time = Arc::clone(&self.time);
        let clock = move || UNIX_EPOCH + Duration::from_millis(time.load(Ordering::SeqCst));
        let options = ReplicaOptions::default().clock(clock).checkpoint_interval(150);
        self.nodes[at] = None;
        self.nodes[at] = Some(Node::on(self.databases[at].open_with(options), self.mode));
    }

    fn node(&self, at: usize) -> &Node {
        self.nodes[at].as_ref().unwrap()
    }

    /// Applies a change to the map, and gives what the collection must be told.
    fn record(
        &mut self,
        at: usize,
        (number, value): Change,
    ) -> (Vec<u8>, Option<[u8; 1]>, Option<Version>) {
        let time = self.time.fetch_add(1, Ordering::SeqCst) + 1;
        self.maps[at].insert(number, (time, value));
        self.maps[at].retain(|_, (_, value)| value.is_some() || self.mode != Mode::Content);
        let version = (self.mode == Mode::CallerVersioned).then_some(Version::new(time));
        (key(number.into()), value.map(|byte| [byte]), version)
    }

    fn write(&mut self, at: usize, change: Change) {
        let change = self.record(at, change);
        let users = &self.node(at).users;
        match change {
            (key, Some(value), None) => users.put(key, value),
            (key, None, None) => users.delete(key),
            (key, Some(value), Some(version)) => users.put_at(key, value, version).map(drop),
            (key, None, Some(version)) => users.delete_at(key, version).map(drop),
        }
        .unwrap();
    }

    fn write_batch(&mut self, at: usize, changes: Vec<Change>) {
        let (mut batch, users) = (Batch::new(), self.node(at).users.clone());
        for change in changes {
            match self.record(at, change) {
                (key, Some(value), None) => batch.put(&users, key, value),
                (key, None, None) => batch.delete(&users, key),
                (key, Some(value), Some(version)) => batch.put_at(&users, key, value, version),
                (key, None, Some(version)) => batch.delete_at(&users, key, version),
            }
        }
        self.node(at).replica.write(&batch).unwrap();
    }

    /// What a sync in which `from` sends should do to the other map. In a content collection,
    /// the side that starts the sync is preferred.
    fn send(&mut self, from: usize, mirror: bool, preferred: bool) {
        let (source, destination) = (self.maps[from].clone(), &mut self.maps[1 - from]);
        if mirror {
            destination.clear();
        }
        for (number, new) in source {
            let old = destination.entry(number).or_insert(new);
            if if self.mode == Mode::Content { preferred } else { new.0 > old.0 } {
                *old = new;
            }
        }
    }

    fn sync(
        &mut self,
        from: usize,
        options: SyncOptions,
        direction: Direction,
        mirror: bool,
        dry_run: bool,
    ) {
        let (ours, theirs) = (visible(&self.maps[from]), visible(&self.maps[1 - from]));
        let keys: BTreeSet<_> = ours.keys().chain(theirs.keys()).collect();
        type Held<'a> = Option<&'a Vec<u8>>;
        let count = |is: fn(Held<'_>, Held<'_>) -> bool| {
            keys.iter().filter(|key| is(ours.get(**key), theirs.get(**key))).count() as u64
        };
        let expected = (
            count(|_, theirs| theirs.is_none()),
            count(|ours, _| ours.is_none()),
            count(|ours, theirs| ours.zip(theirs).is_some_and(|(ours, theirs)| ours != theirs)),
        );
        let options = options
            .direction(direction)
            .mirror(mirror)
            .force(true)
            .dry_run(dry_run)
            .prefer(Side::Local);
        let report = self.node(from).sync(self.node(1 - from), options);
        assert_eq!(found(&report), expected);
        if !dry_run && direction != Direction::Pull {
            self.send(from, mirror, true);
        }
        if !dry_run && direction != Direction::Push {
            self.send(1 - from, mirror, false);
        }
        assert_eq!(report.in_sync(), visible(&self.maps[0]) == visible(&self.maps[1]));
        if !dry_run && (mirror || direction == Direction::Both) {
            assert_eq!(self.node(0).users.status().unwrap(), self.node(1).users.status().unwrap());
        }
        self.check();
    }

    fn check(&self) {
        for (at, map) in self.maps.iter().enumerate() {
            assert_eq!(contents(&self.node(at).users), visible(map));
            assert_clean(&self.node(at).users);
        }
    }
}

fn run(engine: Engine, cases: u32) {
    let methods = Method::ALL.iter().copied().map(Some).chain([None]);
    let modes = [Mode::Versioned, Mode::CallerVersioned, Mode::Content];
    for (seed, (method, mode)) in
        methods.flat_map(|method| modes.map(|mode| (method, mode))).enumerate()
    {
        let config =
            Config { cases, failure_persistence: None, max_shrink_iters: 200, ..Config::default() };
        let random =
            TestRng::from_seed(RngAlgorithm::ChaCha, &[seed as u8 + 64 * engine as u8; 32]);
        let options = method.into_iter().fold(SyncOptions::default(), SyncOptions::strategy);
        let outcome = TestRunner::new_with_rng(config, random).run(&steps(), |steps| {
            let mut world = World::new(engine, mode);
            for step in steps {
                match step {
                    Step::Write(at, change) => world.write(at, change),
                    Step::Batch(at, changes) => world.write_batch(at, changes),
                    Step::Reopen(at) => world.reopen(at),
                    Step::Sync { from, direction, mirror, dry_run } => {
                        world.sync(from, options.clone(), direction, mirror, dry_run);
                    }
                }
            }
            world.sync(0, options.clone(), Direction::Both, false, false);
            Ok(())
        });
        outcome.unwrap_or_else(|failure| panic!("{mode} by {method:?}: {failure}"));
    }
}

#[test]
fn replicas_in_memory_follow_a_plain_map() {
    run(Engine::Memory, 8);
}

#[test]
fn replicas_on_sled_follow_a_plain_map() {
    run(Engine::Sled, 2);
}

#[cfg(feature = "rocksdb")]
#[test]
fn replicas_on_rocksdb_follow_a_plain_map() {
    run(Engine::RocksDb, 2);
}
