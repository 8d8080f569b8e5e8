//! Repair never undoes a live write, and live writes never spoil a sync or a verification.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use driftless::{
    Collection, Mode, Replica, ReplicaOptions, ServeOptions, Side, Strategy, SyncOptions, Version,
};
use driftless_tests::{
    Database, Engine, assert_clean, assert_equal, fill, in_memory, key, sync_over_socket, value,
};
use fastrand::Rng;
use parking_lot::Mutex;

use crate::node::Node;
use crate::{both, pull, push};

const KEYS: u64 = 40;

/// Stops the writers when the syncs are over, even by a panic.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

/// A key's version and value at one instant.
fn record(users: &Collection, key: &[u8]) -> (Option<Version>, Option<Vec<u8>>) {
    loop {
        let (version, value) = (users.version(key).unwrap(), users.get(key).unwrap());
        if users.version(key).unwrap() == version {
            return (version, value);
        }
    }
}

/// Writes the same keys on all replicas while each runs syncs with the first, and the first with
/// each. Values are numbered, so a write that repair undoes shows at once or in the end.
fn race(replicas: &[Replica], rounds: usize) {
    let users: Vec<_> = replicas.iter().map(|at| at.collection("users").unwrap()).collect();
    fill(&replicas[0], &users[0], 1000..3000);
    let (stop, numbers) = (AtomicBool::new(false), AtomicU64::new(0));
    let latest: Vec<Mutex<Option<Version>>> = (0..KEYS).map(|_| Mutex::default()).collect();
    let write = |users: &Collection, rng: &mut Rng| {
        let number = rng.u64(..KEYS);
        let before = users.version(key(number)).unwrap();
        match rng.u8(..4) {
            0 => users.delete(key(number)).unwrap(),
            _ => users.put(key(number), value(numbers.fetch_add(1, SeqCst))).unwrap(),
        }
        thread::yield_now();
        let after = users.version(key(number)).unwrap();
        assert!(after > before, "repair undid a write");
        let mut latest = latest[number as usize].lock();
        *latest = after.max(*latest);
    };
    let sync = |client: usize, server: usize, rng: &mut Rng| {
        let versions = |at: usize| (0..KEYS).map(|n| users[at].version(key(n)).unwrap()).collect();
        let due: [Vec<_>; 2] = [versions(server), versions(client)];
        let strategy = rng.choice(Strategy::ALL).filter(|_| rng.bool());
        let options = strategy.map_or(both(), |&forced| both().strategy(forced));
        let (report, served) = sync_over_socket(
            (&replicas[client], &options),
            (&replicas[server], &ServeOptions::default()),
        );
        assert!(report.unwrap().in_sync() && served.unwrap().in_sync());
        for (end, due) in [client, server].into_iter().zip(due) {
            let held: Vec<_> = versions(end);
            assert!(held.iter().zip(due).all(|(held, due)| *held >= due), "a write was left out");
        }
    };
    thread::scope(|scope| {
        let (_stop, stop, write, sync) = (Stop(&stop), &stop, &write, &sync);
        for (seed, users) in users.iter().chain(&users[..2]).enumerate() {
            let mut rng = Rng::with_seed(seed as u64);
            scope.spawn(move || {
                while !stop.load(SeqCst) {
                    write(users, &mut rng);
                    thread::sleep(std::time::Duration::from_micros(rng.u64(..200)));
                }
            });
        }
        let links = (1..replicas.len()).flat_map(|other| [(0, other), (other, 0)]);
        let start = |(seed, (client, server))| {
            let mut rng = Rng::with_seed(seed as u64);
            scope.spawn(move || (0..rounds).for_each(|_| sync(client, server, &mut rng)))
        };
        let syncs: Vec<_> = links.enumerate().map(start).collect();
        (0..3).for_each(|_| assert_clean(&users[0]));
        syncs.into_iter().for_each(|sync| sync.join().unwrap());
    });
    for other in replicas[1..].iter().chain(&replicas[1..]) {
        replicas[0].sync_with(other, &both()).unwrap();
    }
    users[1..].iter().for_each(|other| assert_equal(&users[0], other));
    for (number, latest) in (0..).zip(latest) {
        assert_eq!(record(&users[0], &key(number)).0, latest.into_inner());
    }
}

#[test]
fn threads_write_the_same_keys_while_syncs_run_both_ways() {
    for &engine in Engine::ALL {
        let databases = [(); 2].map(|()| Database::new(engine));
        let options = ReplicaOptions::default().checkpoint_interval(200);
        race(&databases.each_ref().map(|database| database.open_with(options.clone())), 15);
        let reopened = databases.each_ref().map(|at| at.open().collection("users").unwrap());
        assert_equal(&reopened[0], &reopened[1]);
    }
}

#[test]
fn several_peers_sync_with_one_node_at_once_while_it_takes_writes() {
    race(&[(); 4].map(|()| in_memory()), 15);
}

/// Runs `act` after each number of steps of a sync between new nodes, and then `check`.
fn at_every_step(
    nodes: impl Fn() -> [Node; 2],
    options: SyncOptions,
    act: impl Fn(&Node, &Node),
    check: impl Fn(&Node, &Node),
) {
    for (steps, first_leads) in (2..).flat_map(|steps| [(steps, true), (steps, false)]) {
        let [a, b] = nodes();
        let mut sync = match first_leads {
            true => a.begin(&b, options.clone()),
            false => b.begin(&a, options.clone().swapped()),
        };
        if sync.advance(steps).is_some() {
            return assert!(steps > 4);
        }
        act(&a, &b);
        sync.finish().unwrap();
        check(&a, &b);
        [a, b].iter().for_each(|node| assert_clean(&node.users));
    }
}

/// Two nodes that hold different values for keys 0 to 19, of which the first's are later.
fn rivals(mode: Mode) -> [Node; 2] {
    let [a, b] = [(); 2].map(|()| Node::with_mode(mode));
    a.clock.set(1);
    a.fill(0..20);
    (0..20).for_each(|number| b.users.put(key(number), "old").unwrap());
    b.clock.set(2);
    [a, b]
}

#[test]
fn a_write_at_any_step_of_a_sync_survives_it() {
    let syncs = [
        (Mode::Versioned, both()),
        (Mode::Versioned, push().mirror(true)),
        (Mode::Content, push().mirror(true)),
    ];
    for (mode, options) in syncs {
        let write = |_: &Node, b: &Node| {
            b.users.put(key(0), "live").unwrap();
            b.users.delete(key(1)).unwrap();
            b.users.put("new", "live").unwrap();
        };
        at_every_step(
            || rivals(mode),
            options,
            write,
            |_, b| {
                let found = [key(0), key(1), "new".into(), key(2)].map(|key| b.get(key));
                assert_eq!(found, [Some("live".into()), None, Some("live".into()), Some(value(2))]);
            },
        );
    }
}

#[test]
fn a_preferred_value_replaces_only_the_one_that_it_was_compared_with() {
    let [a, b] = rivals(Mode::Content);
    let mut sync = a.begin(&b, both().prefer(Side::Local));
    assert!(sync.advance(2).is_none());
    b.users.put(key(0), "live").unwrap();
    sync.finish().unwrap();
    assert_eq!([b.get(key(0)), b.get(key(1))], [Some("live".into()), Some(value(1))]);
}

#[test]
fn a_sender_never_pairs_a_new_value_with_an_old_version() {
    let write = |a: &Node, _: &Node| a.users.put(key(0), "live").unwrap();
    at_every_step(
        || rivals(Mode::Versioned),
        push(),
        write,
        |a, b| {
            let [ours, theirs] = [a, b].map(|node| record(&node.users, &key(0)));
            assert!(theirs == ours || (theirs.0 < ours.0 && theirs.1 == Some(value(0))));
        },
    );
}

#[test]
fn a_mirror_does_not_leave_an_old_value_where_its_source_deleted_meanwhile() {
    let delete = |_: &Node, source: &Node| source.users.delete(key(0)).unwrap();
    at_every_step(
        || rivals(Mode::Content),
        pull().mirror(true),
        delete,
        |copy, _| {
            assert_ne!(copy.get(key(0)), Some(value(0)));
        },
    );
}

#[test]
fn a_sync_that_writes_outrun_starts_its_pass_again() {
    // Long keys fill a view's memory for replaced entries with few writes.
    let flood = |node: &Node| {
        let long_key = |number| [key(number), vec![0; 60_000]].concat();
        (0..450).for_each(|number| node.users.put(long_key(number), "").unwrap());
        node.users.status().unwrap();
    };
    for client_floods in [true, false] {
        let [a, b] = rivals(Mode::Versioned);
        let mut sync = a.begin(&b, both());
        assert!(sync.advance(2).is_none());
        flood(if client_floods { &a } else { &b });
        assert!(sync.finish().unwrap().in_sync());
        assert_eq!((a.records(), b.records(), b.get(key(0))), (470, 470, Some(value(0))));
    }
}
