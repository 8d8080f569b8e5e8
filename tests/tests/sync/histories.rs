//! Short histories of two or three replicas, each with the result that it must have.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use driftless::backend::{Backend, KeyRange, MemoryBackend, OWN_SPACES, Op};
use driftless::{
    Batch, Collection, Direction, Hooks, Mode, Replica, ReplicaOptions, Report, Result,
    ServeOptions, Served, Session, Settings, Side, StalePolicy, Step, Strategy, SyncOptions,
    Version,
};

const SECOND: i64 = 1000;
const MINUTE: i64 = 60 * SECOND;
const DAY: i64 = 24 * 60 * MINUTE;
/// More turns than any sync here takes, so that a loop over them tries every pause.
const TURNS: usize = 12;

/// True time, in milliseconds. Each reading takes one, so what a test does later is later.
#[derive(Clone)]
struct Time(Arc<AtomicI64>);

impl Time {
    fn new() -> Self {
        Self(Arc::new(AtomicI64::new(10_000 * DAY)))
    }

    fn pass(&self, millis: i64) {
        self.0.fetch_add(millis, SeqCst);
    }

    fn nodes<const N: usize>(&self, mode: Mode) -> [Node; N] {
        std::array::from_fn(|_| self.adopt(mode, &[], 0))
    }

    /// A replica of a database that holds `rows` already, with a clock that is `skew` ahead.
    fn adopt(&self, mode: Mode, rows: &[(&str, &str)], skew: i64) -> Node {
        let backend = MemoryBackend::new();
        let space = &backend.open_space("users").unwrap();
        for (key, value) in rows {
            backend
                .write(&[Op::Put { space, key: key.as_bytes(), value: value.as_bytes() }])
                .unwrap();
        }
        Node::open(
            backend,
            mode,
            Clock { time: self.clone(), skew: Arc::new(AtomicI64::new(skew)) },
        )
    }
}

/// One replica's idea of the time.
#[derive(Clone)]
struct Clock {
    time: Time,
    skew: Arc<AtomicI64>,
}

impl Clock {
    fn now(&self) -> SystemTime {
        UNIX_EPOCH
            + Duration::from_millis(
                (self.time.0.fetch_add(1, SeqCst) + self.skew.load(SeqCst)) as u64,
            )
    }

    fn set_skew(&self, millis: i64) {
        self.skew.store(millis, SeqCst);
    }
}

/// A replica with the collection "users".
struct Node {
    backend: MemoryBackend,
    clock: Clock,
    replica: Replica,
    users: Collection,
}

impl Node {
    fn open(backend: MemoryBackend, mode: Mode, clock: Clock) -> Self {
        let own = clock.clone();
        let options = ReplicaOptions::default().background_indexing(false).clock(move || own.now());
        let replica = Replica::open_with(backend.clone(), options).unwrap();
        let users =
            replica.adopt("users", &Settings::new(mode), |_| ControlFlow::Continue(())).unwrap();
        Self { backend, clock, replica, users }
    }

    /// Closes a versioned replica cleanly, and opens it again.
    fn restart(self) -> Self {
        let Self { backend, clock, replica, users } = self;
        drop(users);
        replica.close().unwrap();
        Self::open(backend, Mode::Versioned, clock)
    }

    fn put(&self, key: &str, value: &str) {
        self.users.put(key, value).unwrap();
    }

    fn delete(&self, key: &str) {
        self.users.delete(key).unwrap();
    }

    fn get(&self, key: &str) -> Option<String> {
        self.users.get(key).unwrap().map(|value| String::from_utf8(value).unwrap())
    }

    fn records(&self) -> u64 {
        self.users.status().unwrap().records()
    }

    /// Purges every tombstone.
    fn purge(&self) {
        self.users.purge(Version::at(self.clock.now())).unwrap();
    }

    fn sync(&self, peer: &Self, options: SyncOptions) -> Report {
        self.try_sync(peer, options).unwrap()
    }

    fn try_sync(&self, peer: &Self, options: SyncOptions) -> Result<Report> {
        self.replica.sync_with(&peer.replica, &options)
    }

    fn begin(&self, peer: &Self, options: SyncOptions) -> Running {
        let client = Session::sync(&self.replica, &options);
        Running {
            client,
            server: Session::serve(&peer.replica, &ServeOptions::default()),
            turns: 0,
            outcome: None,
        }
    }
}

/// A sync that is run by hand. The client and the server take turns, and dropping it cuts it.
struct Running {
    client: Session<Report>,
    server: Session<Served>,
    turns: usize,
    outcome: Option<Result<Report>>,
}

impl Running {
    /// Lets the side whose turn it is work until it waits for the other.
    fn turn(&mut self) {
        self.turns += 1;
        if self.turns.is_multiple_of(2) {
            while let Ok(Step::Send(bytes)) = self.server.step() {
                self.client.handle_input(&bytes);
            }
            return;
        }
        while self.outcome.is_none() {
            match self.client.step() {
                Ok(Step::Send(bytes)) => self.server.handle_input(&bytes),
                Ok(Step::Receive(_)) => return,
                Ok(Step::Done(report)) => self.outcome = Some(Ok(report)),
                Err(error) => self.outcome = Some(Err(error)),
            }
        }
    }

    fn pause_after(mut self, turns: usize) -> Self {
        (0..turns).for_each(|_| self.turn());
        self
    }

    fn finish(self) -> Result<Report> {
        self.pause_after(10 * TURNS).outcome.expect("the sync ends")
    }

    /// Cuts the sync when the client has been given `limit` bytes.
    fn cut_after_bytes(mut self, mut limit: usize) {
        while limit > 0 && self.outcome.is_none() {
            self.turn();
            // The server's turn, of which only so much arrives.
            self.turns += 1;
            while let Ok(Step::Send(bytes)) = self.server.step() {
                let given = bytes.len().min(limit);
                self.client.handle_input(&bytes[..given]);
                limit -= given;
            }
        }
        self.turn();
    }
}

fn both() -> SyncOptions {
    SyncOptions::default()
}

fn push() -> SyncOptions {
    both().direction(Direction::Push)
}

fn pull() -> SyncOptions {
    both().direction(Direction::Pull)
}

/// Takes a value for a set of letters, and merges two into their union.
fn union() -> Hooks {
    Hooks::default()
        .merge(|_, ours, theirs| BTreeSet::from_iter([ours, theirs].concat()).into_iter().collect())
}

/// Two replicas that merge, where the first wrote "a" and then the second wrote "b".
fn two_that_merge(mode: Mode) -> [Node; 2] {
    let nodes = Time::new().nodes(mode);
    for (node, value) in nodes.iter().zip(["a", "b"]) {
        node.users.set_hooks(union());
        node.put("key", value);
    }
    nodes
}

/// Keeping a stale record spreads it, but does not make it newer than a write that followed it and the purge.
#[test]
fn a_kept_stale_record_does_not_undo_a_later_write_on_a_third_replica() {
    let [holder, purger, third] = Time::new().nodes(Mode::Versioned);
    holder.put("key", "old");
    holder.sync(&third, both());
    purger.delete("another key");
    purger.purge();
    third.put("key", "new");

    holder.sync(&purger, both().stale(StalePolicy::Keep));
    assert_eq!(purger.get("key").as_deref(), Some("old"));
    holder.sync(&third, both());
    assert_eq!(third.get("key").as_deref(), Some("new"));
}

/// Preferring one of two adopted values does not make it newer than a write that followed both adoptions.
#[test]
fn a_preferred_value_does_not_undo_a_later_write_on_a_third_replica() {
    let time = Time::new();
    let [a, b] = ["a", "b"].map(|value| time.adopt(Mode::Versioned, &[("key", value)], 0));
    let [third] = time.nodes(Mode::Versioned);
    a.sync(&third, both());
    third.put("key", "new");

    a.sync(&b, both().prefer(Side::Local));
    assert_eq!(b.get("key").as_deref(), Some("a"));
    a.sync(&third, both());
    assert_eq!(third.get("key").as_deref(), Some("new"));
}

/// A mirror spares a delete that is made while it runs, and a purge of that delete does not let the key back in.
#[test]
fn a_key_that_is_deleted_and_purged_during_a_mirror_stays_deleted() {
    for turns in 1..TURNS {
        let [source, copy] = Time::new().nodes(Mode::Versioned);
        source.put("key", "value");
        copy.sync(&source, both());
        source.put("another key", "value");

        let mirror = copy.begin(&source, pull().mirror(true)).pause_after(turns);
        copy.delete("key");
        copy.purge();
        mirror.finish().unwrap();
        assert_eq!(copy.get("key"), None, "the mirror spares the delete");

        copy.sync(&source, both());
        assert_eq!(copy.get("key"), None, "with a purge after {turns} turns");
    }
}

/// A fill that is cut can be finished whatever its source purges meanwhile, and costs the source no record.
#[test]
fn a_fill_that_is_cut_can_be_finished_after_its_source_has_purged() {
    let [source, new] = Time::new().nodes(Mode::Versioned);
    (0..1000).for_each(|number| source.put(&format!("key {number}"), &"x".repeat(1000)));
    // Records travel in order of key, so this tombstone arrives before the cut.
    source.delete("a key");
    new.begin(&source, both().link(driftless::Link::Lan)).cut_after_bytes(300_000);
    source.purge();
    new.begin(&source, both().link(driftless::Link::Lan)).cut_after_bytes(300_000);
    assert!((1..1000).contains(&new.records()), "both attempts are cut part of the way");

    new.sync(&source, both());
    let stale = new.sync(&source, both()).stale();
    new.sync(&source, both().stale(StalePolicy::Drop));
    assert_eq!((stale, new.records(), source.records()), (0, 1000, 1000));
}

/// Values that a hook merges are no conflict, so a preference has nothing to settle. Refusing the sync is right too.
#[test]
fn a_preference_does_not_override_a_merge_hook() {
    let [a, b] = two_that_merge(Mode::Content);
    let expected =
        if a.try_sync(&b, both().prefer(Side::Local)).is_ok() { ["ab", "ab"] } else { ["a", "b"] };
    assert_eq!([&a, &b].map(|node| node.get("key").unwrap()), expected);
}

/// A merge hook is for content collections: with versions the later write wins, unless the sync is refused.
#[test]
fn a_versioned_collection_converges_although_it_has_a_merge_hook() {
    let [a, b] = two_that_merge(Mode::Versioned);
    let expected =
        if (0..3).all(|_| a.try_sync(&b, both()).is_ok()) { ["b", "b"] } else { ["a", "b"] };
    let lost_its_version = a.users.version("key").unwrap() == Some(Version::ZERO);
    let values = [&a, &b].map(|node| node.get("key").unwrap());
    assert_eq!((values, lost_its_version), (expected.map(String::from), false));
}

/// A rewind stays above every version that a peer has taken, also if the replica has restarted since.
#[test]
fn a_local_write_wins_after_a_restart_and_a_rewind() {
    let [node, peer] = Time::new().nodes(Mode::Versioned);
    node.clock.set_skew(5 * MINUTE);
    node.put("key", "first");
    // Between the restarts nothing is written, and the peer takes "first".
    let node = node.restart();
    node.sync(&peer, both());
    let node = node.restart();
    node.clock.set_skew(DAY);
    node.put("key", "second");
    node.clock.set_skew(0);
    node.users.rewind_clock().unwrap();

    node.put("key", "third");
    node.sync(&peer, both());
    assert_eq!([&node, &peer].map(|node| node.get("key").unwrap()), ["third", "third"]);
}

/// Syncs do not bring a dropped collection back, and that includes one that is running. It may fail instead.
#[test]
fn a_collection_that_is_dropped_during_a_sync_stays_dropped() {
    for turns in 0..TURNS {
        let [node, peer] = Time::new().nodes(Mode::Versioned);
        node.replica.collection("orders").unwrap();
        peer.replica.collection("orders").unwrap().put("key", "value").unwrap();

        let sync = node.begin(&peer, both()).pause_after(turns);
        node.replica.drop_collection("orders").unwrap();
        let _ = sync.finish();
        assert!(
            node.replica.find_collection("orders").unwrap().is_none(),
            "with a drop after {turns} turns"
        );
    }
}

/// A sync that reports `in_sync` has delivered its write or a later one, and another sync's older value is neither.
#[test]
fn a_sync_is_not_in_sync_if_an_overlapping_one_left_an_older_value() {
    let mut wrong = Vec::new();
    for (mode, options) in [(Mode::Versioned, push().mirror(true)), (Mode::Content, both())] {
        for turns in 0..TURNS {
            let [source, copy, behind] = Time::new().nodes(mode);
            source.put("key", "old");
            source.sync(&behind, both());
            source.put("key", "new");

            let sync = source.begin(&copy, options.clone()).pause_after(turns);
            behind.sync(&copy, push());
            if sync.finish().unwrap().in_sync() && copy.get("key").as_deref() != Some("new") {
                wrong.push((mode, turns));
            }
        }
    }
    assert_eq!(wrong, [], "in sync without the new value, by mode and turns before the overlap");
}

/// A one-way sync that merges leaves the destination with a value that the source lacks, so it is not in sync.
#[test]
fn a_one_way_merge_is_not_in_sync_while_the_source_lacks_the_merged_value() {
    let [source, destination] = two_that_merge(Mode::Content);
    let report = source.sync(&destination, push());
    assert_eq!([&source, &destination].map(|node| node.get("key").unwrap()), ["a", "ab"]);
    assert!(!report.in_sync());
}

/// Every strategy gives the same result, also for a pull that drops the stale records of its destination.
#[test]
fn a_pull_drops_stale_records_with_every_strategy() {
    let keeps_it = |&strategy: &Strategy| {
        let [home, away] = Time::new().nodes(Mode::Versioned);
        home.put("key", "value");
        home.put("another key", "value");
        away.sync(&home, both());
        home.delete("key");
        home.purge();

        away.sync(&home, pull().stale(StalePolicy::Drop).strategy(strategy));
        away.get("key").is_some()
    };
    assert_eq!(Strategy::ALL.iter().copied().filter(keeps_it).collect::<Vec<_>>(), []);
}

/// A push changes only its destination, so the source keeps the tombstones that the destination has purged.
#[test]
fn a_push_leaves_the_tombstones_of_its_source() {
    let [source, destination] = Time::new().nodes(Mode::Versioned);
    source.delete("key");
    source.sync(&destination, push());
    destination.purge();

    let before = source.users.status().unwrap();
    source.sync(&destination, push());
    let after = source.users.status().unwrap();
    assert_eq!((after.tombstones(), after.root()), (1, before.root()));
}

/// An untracked space is the host's alone, even while it is empty. The sync may fail, or skip the peer's collection.
#[test]
fn a_sync_does_not_take_over_an_empty_untracked_space() {
    let [node, peer] = Time::new().nodes(Mode::Versioned);
    let outbox = node.replica.untracked("outbox").unwrap();
    peer.replica.collection("outbox").unwrap().put("theirs", "value").unwrap();

    let in_sync = node.try_sync(&peer, both()).is_ok_and(|report| report.in_sync());
    let mut batch = Batch::new();
    batch.put_untracked(&outbox, "ours", "value");
    let is_writable = node.replica.write(&batch).is_ok();
    assert_eq!((outbox.get("theirs").unwrap(), is_writable, in_sync), (None, true, false));
}

/// Replicas that purge every night and stay level need no more room after two years than after one.
#[test]
fn nightly_purges_do_not_grow_a_replica_without_bound() {
    let time = Time::new();
    let [mut node, peer] = time.nodes(Mode::Versioned);
    let mut bytes = [0; 2];
    for after_the_year in &mut bytes {
        for _ in 0..365 {
            node.delete("key");
            node.sync(&peer, both());
            time.pass(DAY);
            node.purge();
            assert!(node.sync(&peer, both()).in_sync());
        }
        node = node.restart();
        for name in OWN_SPACES {
            let mut count = |key: &[u8], value: &[u8]| {
                *after_the_year += key.len() + value.len();
                ControlFlow::Continue(())
            };
            node.backend
                .scan(&node.backend.open_space(name).unwrap(), KeyRange::ALL, &mut count)
                .unwrap();
        }
    }
    assert!(bytes[1] <= bytes[0] + 1000, "bytes after each year: {bytes:?}");
}

/// A refusal lasts only while its validator is set, also if that is removed while it judges the record.
#[test]
fn a_refusal_does_not_outlive_its_validator() {
    let [picky, sender] = Time::new().nodes(Mode::Versioned);
    sender.put("key", "value");
    let ((judging, is_judging), (removed, is_removed)) = (mpsc::channel(), mpsc::channel());
    let is_removed = Mutex::new(is_removed);
    picky.users.set_hooks(Hooks::default().validator(move |_, _| {
        let _ = judging.send(());
        // The timeout lets `set_hooks` wait for a running validator, if it chooses to.
        let _ = is_removed.lock().unwrap().recv_timeout(Duration::from_secs(2));
        false
    }));
    thread::scope(|scope| {
        scope.spawn(|| picky.sync(&sender, both()));
        is_judging.recv_timeout(Duration::from_secs(60)).unwrap();
        picky.users.set_hooks(Hooks::default());
        let _ = removed.send(());
    });

    let report = picky.sync(&sender, both());
    assert_eq!((report.refused(), picky.get("key").as_deref()), (0, Some("value")));
}

/// A put over an adopted row that both replicas were proved to hold is later than it, though its clock is behind.
#[test]
fn a_put_after_equal_adoptions_is_no_conflict_although_its_clock_is_behind() {
    let time = Time::new();
    let [right, behind] =
        [0, -30 * SECOND].map(|skew| time.adopt(Mode::Versioned, &[("key", "adopted")], skew));
    assert!(behind.sync(&right, both()).in_sync());
    behind.put("key", "new");

    let report = behind.sync(&right, both());
    assert_eq!((report.conflicts(), right.get("key").as_deref()), (0, Some("new")));
}
