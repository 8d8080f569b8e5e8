//! Tracking a database that already holds rows.

use std::io::{BufRead, BufReader};
use std::ops::ControlFlow;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::{env, thread};

use driftless::backend::{Backend, Op};
use driftless::limits::MAX_KEY_BYTES;
use driftless::{
    Error, Mode, NoticeKind, Replica, ReplicaOptions, Settings, Side, SyncOptions, Version,
};
use driftless_tests::{
    Database, Engine, Node, Notices, assert_clean, assert_equal, contents, key, value,
};

use crate::support::{Rows, adopt, adopted, numbered, plain, with_backend};

const ROWS: u64 = 20_000;
/// Tells a copy of this program to be the host that is killed: `ENGINE MODE SEED DIRECTORY`.
const HOST: &str = "DRIFTLESS_TEST_HOST";
const MODES: [Mode; 2] = [Mode::Versioned, Mode::Content];

/// Adopts while two threads put and delete, mostly where the scan is. Each page waits for some
/// writes. Gives the rows that the scan read.
fn adopt_beside_writers(replica: &Replica, mode: Mode, seed: u64, progress: impl Fn(u64)) -> u64 {
    let settings = Settings::new(mode);
    let users = &replica.begin_adoption("users", &settings).unwrap();
    let [writes, rows, start] = &[0, 0, 0].map(AtomicU64::new);
    let is_done = &AtomicBool::new(false);
    // A resumed scan starts at the first key that has no version yet.
    let is_new = |number: &u64| users.version(key(*number)).unwrap().is_none();
    start.store((0..ROWS).step_by(97).find(is_new).unwrap_or(0), SeqCst);
    thread::scope(|scope| {
        for writer in 0..2 {
            let mut random = fastrand::Rng::with_seed(2 * seed + writer);
            scope.spawn(move || {
                while !is_done.load(SeqCst) {
                    let near = start.load(SeqCst) + rows.load(SeqCst) + random.u64(..300);
                    let number = if random.bool() { near } else { random.u64(..ROWS + 1000) };
                    match random.u8(..3) {
                        0 => users.delete(key(number)).unwrap(),
                        _ => users.put(key(number), value(random.u64(..1000))).unwrap(),
                    }
                    writes.fetch_add(1, SeqCst);
                }
            });
        }
        let finished = replica.adopt("users", &settings, |read| {
            rows.store(read, SeqCst);
            let due = writes.load(SeqCst) + 20;
            while writes.load(SeqCst) < due {
                thread::yield_now();
            }
            progress(read);
            ControlFlow::Continue(())
        });
        is_done.store(true, SeqCst);
        finished.unwrap();
    });
    rows.load(SeqCst)
}

/// Adopts part of the database, says so, and carries on until it is killed.
fn be_the_host(orders: &str) {
    let orders: Vec<_> = orders.splitn(4, ' ').collect();
    let [engine, mode, seed] = [0, 1, 2].map(|at| orders[at].parse::<usize>().unwrap());
    let options = ReplicaOptions::default().checkpoint_interval(3000);
    let replica = with_backend!(Engine::ON_DISK[engine], orders[3], |backend| {
        Replica::open_with(backend, options).unwrap()
    });
    let has_told = AtomicBool::new(false);
    adopt_beside_writers(&replica, MODES[mode], seed as u64, |rows| {
        if rows > 4500 && !has_told.swap(true, SeqCst) {
            replica.flush().unwrap();
            println!("\nkill me");
        } else if rows > 6000 {
            // The pipe closes if the test has died, and nobody else would end this.
            std::io::stdin().read_line(&mut String::new()).ok();
            std::process::exit(1);
        }
    });
}

#[test]
fn an_adoption_beside_writers_that_is_killed_and_resumed_equals_a_recount() {
    if let Ok(orders) = env::var(HOST) {
        return be_the_host(&orders);
    }
    for (engine, mode) in (0..Engine::ON_DISK.len()).flat_map(|engine| [(engine, 0), (engine, 1)]) {
        let database = plain(Engine::ON_DISK[engine], &numbered(0..ROWS));
        for seed in 0..2 {
            let mut host = Command::new(env::current_exe().unwrap())
                .args(["--nocapture", "--exact", thread::current().name().unwrap()])
                .env(HOST, format!("{engine} {mode} {seed} {}", database.path().display()))
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()
                .unwrap();
            let mut lines = BufReader::new(host.stdout.take().unwrap()).lines();
            assert!(lines.any(|line| line.unwrap() == "kill me"), "the host has failed");
            host.kill().and_then(|()| host.wait()).unwrap();
        }
        let node = Node::on(database.open(), MODES[mode]);
        assert!(node.users.status().unwrap().is_adopting());
        let rows = adopt_beside_writers(&node.replica, MODES[mode], 2, drop);
        assert!(rows < ROWS - 6000, "it began again, and read {rows} rows");

        assert_eq!(node.users.status().unwrap().records(), contents(&node.users).len() as u64);
        let copy = Node::new(MODES[mode]);
        assert!(node.sync(&copy, SyncOptions::default()).in_sync());
        assert_equal(&node.users, &copy.users);
    }
}

#[test]
fn a_cancelled_adoption_cannot_sync_and_resumes_where_it_stopped() {
    for &engine in Engine::ON_DISK {
        let database = plain(engine, &numbered(0..3000));
        let (replica, settings) = (database.open(), Settings::default());
        assert!(matches!(replica.collection("users"), Err(Error::NeedsAdoption { .. })));
        let mut read = 0;
        let cancelled = replica.adopt("users", &settings, |rows| {
            read = rows;
            if rows < 1000 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        assert!(matches!(cancelled, Err(Error::Cancelled)));
        let refused = replica.sync_with(&Node::new(Mode::Versioned).replica, &Default::default());
        assert!(matches!(refused, Err(Error::Adopting { .. })));
        drop(replica);

        let (replica, mut rest) = (database.open(), 0);
        let other_mode = replica.begin_adoption("users", &Settings::new(Mode::Content));
        assert!(matches!(other_mode, Err(Error::SettingsMismatch { .. })));
        let progress = |rows| {
            rest = rows;
            ControlFlow::Continue(())
        };
        let users = replica.adopt("users", &settings, progress).unwrap();
        assert_eq!(read + rest, 3000);
        assert_eq!(users.version(key(7)).unwrap(), Some(Version::ZERO));
        assert_eq!(contents(&users), numbered(0..3000));
        assert_clean(&users);
    }
}

#[test]
fn equal_databases_adopted_apart_are_in_sync_whatever_their_engines() {
    let databases: Vec<_> = Engine::ON_DISK
        .iter()
        .chain(&[Engine::Sled])
        .map(|&engine| plain(engine, &numbered(0..500)))
        .collect();
    let nodes: Vec<_> =
        databases.iter().map(|database| adopted(database, Mode::Versioned)).collect();
    for pair in nodes.windows(2) {
        let report = pair[0].sync(&pair[1], SyncOptions::default());
        assert_eq!((report.in_sync(), report.round_trips(), report.repaired()), (true, 1, 0));
    }
}

fn with_value(text: &str, extra: u64) -> Rows {
    let mut rows = numbered(0..50);
    rows.extend([(key(7), text.into()), (key(extra), value(extra))]);
    rows
}

#[test]
fn differing_adopted_values_conflict_until_a_side_is_preferred() {
    for (&engine, mode) in
        Engine::ON_DISK.iter().flat_map(|engine| MODES.map(|mode| (engine, mode)))
    {
        let databases =
            [("ours", 100), ("theirs", 200)].map(|(text, n)| plain(engine, &with_value(text, n)));
        let [a, b] = databases.each_ref().map(|database| adopted(database, mode));
        let held = || [&a, &b].map(|node| node.users.get(key(7)).unwrap().unwrap());
        for moved in [2, 0] {
            let notices = Notices::default();
            let report = a.sync(&b, SyncOptions::default().on_notice(notices.listener()));
            assert_eq!(
                (report.conflicts(), report.repaired(), report.in_sync()),
                (1, moved, false)
            );
            assert_eq!(notices.keys(NoticeKind::Conflict), [key(7)]);
            assert_eq!(held(), [&b"ours"[..], b"theirs"]);
        }
        assert!(a.sync(&b, SyncOptions::default().prefer(Side::Peer)).in_sync());
        assert_eq!(held(), [b"theirs"; 2]);
        assert_equal(&a.users, &b.users);
    }
}

#[test]
fn a_third_replica_cannot_reopen_a_settled_conflict() {
    for &engine in Engine::ON_DISK {
        let databases = ["one", "two", "three"].map(|text| plain(engine, &with_value(text, 0)));
        let [a, b, c] = databases.each_ref().map(|database| adopted(database, Mode::Versioned));
        // Versions count milliseconds, and the choice must come after the last adoption.
        thread::sleep(std::time::Duration::from_millis(2));
        assert!(a.sync(&b, SyncOptions::default().prefer(Side::Local)).in_sync());
        assert!(c.sync(&b, SyncOptions::default()).in_sync());
        assert_eq!(c.users.get(key(7)).unwrap().unwrap(), b"one");
    }
}

#[test]
fn a_write_older_than_an_adoption_conflicts_with_it_and_a_later_one_wins() {
    for &engine in Engine::ON_DISK {
        let other = Node::new(Mode::Versioned);
        other.users.put(key(1), "before").unwrap();
        other.users.delete(key(2)).unwrap();
        thread::sleep(std::time::Duration::from_millis(2));
        let database = plain(engine, &numbered(0..5));
        let node = adopted(&database, Mode::Versioned);
        thread::sleep(std::time::Duration::from_millis(2));
        other.users.put(key(3), "after").unwrap();
        other.users.delete(key(4)).unwrap();

        assert_eq!(node.sync(&other, SyncOptions::default()).conflicts(), 2);
        let mut expected = numbered(0..3);
        expected.insert(key(3), "after".into());
        assert_eq!(contents(&node.users), expected);
    }
}

#[test]
fn any_version_of_the_caller_beats_an_adopted_record() {
    for &engine in Engine::ON_DISK {
        let database = plain(engine, &numbered(0..2));
        let (node, other) =
            (adopted(&database, Mode::CallerVersioned), Node::new(Mode::CallerVersioned));
        other.users.put_at(key(1), "written", Version::new(1)).unwrap();
        assert!(node.sync(&other, SyncOptions::default()).in_sync());
        assert_eq!(node.users.get(key(1)).unwrap().unwrap(), b"written");
        assert_equal(&node.users, &other.users);
    }
}

#[test]
fn a_sync_does_not_write_into_a_space_that_waits_for_adoption() {
    for &engine in Engine::ON_DISK {
        let (database, peer) = (plain(engine, &numbered(0..5)), Node::holding(3..9));
        let replica = database.open();
        for (from, to) in [(&replica, &peer.replica), (&peer.replica, &replica)] {
            let error = from.sync_with(to, &SyncOptions::default()).unwrap_err();
            assert!(error.to_string().contains("adopt it first"), "{error}");
        }
        assert_eq!(contents(&adopt(&replica, "users", Mode::Content)), numbered(0..5));
    }
}

#[test]
fn a_key_past_the_limit_is_named_and_the_adoption_resumes_without_it() {
    for &engine in Engine::ON_DISK {
        let long = b"long".repeat(MAX_KEY_BYTES);
        let mut rows = numbered(0..5);
        rows.insert(long.clone(), Vec::new());
        let database: Database = plain(engine, &rows);
        let stuck =
            database.open().adopt("users", &Settings::default(), |_| ControlFlow::Continue(()));
        assert!(stuck.unwrap_err().to_string().contains("begins \"longlong"));

        with_backend!(engine, database.path(), |backend| {
            let space = &backend.open_space("users").unwrap();
            backend.write(&[Op::Delete { space, key: &long }]).unwrap();
        });
        assert_clean(&adopted(&database, Mode::Versioned).users);
    }
}
