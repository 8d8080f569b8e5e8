//! Taking, comparing and installing snapshots, on each engine.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use driftless::backend::{META_SPACE, MemoryBackend};
use driftless::{
    Batch, Direction, ErrorKind, Hooks, LogIndex, Mode, Replica, ReplicaOptions, ServeOptions,
    Settings, SyncOptions, Version,
};
use driftless_tests::{
    Counting, Database, Disk, Engine, Writes, assert_clean, assert_equal, contents, fill,
    in_memory, key, socket_pair, sync_over_socket, value,
};

fn install() -> SyncOptions {
    SyncOptions::default().snapshot(true)
}

/// What a state machine does for one entry of its log.
fn apply(replica: &Replica, index: u64) {
    let content = Settings::new(Mode::Content);
    let [users, orders] =
        ["users", "orders"].map(|name| replica.create_collection(name, &content).unwrap());
    let mut batch = Batch::new();
    batch.put(&users, key(index % 700), value(index));
    batch.delete(&users, key(index * 7 % 900));
    batch.put(&orders, "last", value(index));
    batch.set_log_index(LogIndex::new(index).with_bytes(*b"term 1"));
    replica.write(&batch).unwrap();
}

fn assert_same(a: &Replica, b: &Replica) {
    for collection in a.collections().unwrap() {
        assert_equal(&collection, &b.find_collection(collection.name()).unwrap().unwrap());
    }
    assert_eq!(a.log_index().unwrap(), b.log_index().unwrap());
}

#[test]
fn two_snapshots_are_compared_exactly_while_both_sides_take_writes() {
    for &engine in Engine::ALL {
        let databases = [(); 2].map(|()| Database::new(engine));
        let options = ReplicaOptions::default().checkpoint_interval(100);
        let replicas = databases.each_ref().map(|database| database.open_with(options.clone()));
        replicas.iter().for_each(|replica| (1..=1000).for_each(|index| apply(replica, index)));
        replicas[1].collection("users").unwrap().put(key(5), "applied wrongly").unwrap();
        let [a, b] = replicas.each_ref().map(|replica| replica.snapshot().unwrap());
        let (then, stop) = (contents(&a.collection("users").unwrap()), AtomicBool::new(false));
        thread::scope(|scope| {
            for (replica, first) in replicas.iter().zip([1001, 5000]) {
                (first..first + 900).for_each(|index| apply(replica, index));
                let more = (first..first + 20_000).take_while(|_| !stop.load(SeqCst));
                scope.spawn(move || more.for_each(|index| apply(replica, index)));
            }
            let compared =
                sync_over_socket((&a, &install().dry_run(true)), (&b, &ServeOptions::default()));
            let now = contents(&a.collection("users").unwrap());
            stop.store(true, SeqCst);
            let report = compared.0.unwrap();
            assert_eq!(
                report.only_local() + report.only_peer() + report.changed(),
                1,
                "{engine:?}"
            );
            assert_eq!(report.log_index().map(LogIndex::number), Some(1000));
            assert_eq!(report.destination_log_index(), report.log_index());
            assert!(now == then);
        });
        a.collections().unwrap().iter().for_each(assert_clean);
        assert_eq!(
            a.collection("users").unwrap().put("key", "").unwrap_err().kind(),
            ErrorKind::Invalid
        );
    }
}

#[test]
fn a_snapshot_is_installed_by_a_push_a_pull_and_a_relay_between_any_engines() {
    for (route, &engine) in Engine::ALL.iter().cycle().take(4).enumerate() {
        let databases = [engine, Engine::ALL[Engine::ALL.len() - 1]].map(Database::new);
        let [source, destination] = databases.each_ref().map(Database::open);
        (1..=900).for_each(|index| apply(&source, index));
        (1..=800).for_each(|index| apply(&destination, index));
        fill(&source, &source.collection("new").unwrap(), 0..300);
        source.collection("new").unwrap().delete(key(1)).unwrap();
        source.collection("empty").unwrap();
        destination.collection("empty").and_then(|_| destination.drop_collection("empty")).unwrap();
        destination.collection("extra").unwrap().delete("a tombstone").unwrap();
        let snapshot = source.snapshot().unwrap();
        apply(&source, 901);

        let (serving, pull) = (ServeOptions::default(), install().direction(Direction::Pull));
        let report = match route {
            0 => sync_over_socket((&snapshot, &install()), (&destination, &serving)).0,
            1 => sync_over_socket((&destination, &pull), (&snapshot, &serving)).0,
            _ => thread::scope(|scope| {
                let [from, to] = [&*snapshot, &destination].map(|replica| {
                    let ((near, far), serving) = (socket_pair(), &serving);
                    scope.spawn(move || replica.serve(far, serving).unwrap());
                    near
                });
                if route == 2 {
                    driftless::relay(from, to, &install())
                } else {
                    driftless::relay(to, from, &pull)
                }
            }),
        };
        assert_eq!(report.unwrap().log_index().map(LogIndex::number), Some(900), "route {route}");
        assert!(!destination.is_installing() && destination.snapshots().is_empty());
        drop(destination);
        let destination = databases[1].open();
        assert_same(&snapshot, &destination);
        assert_eq!(destination.collection("extra").unwrap().status().unwrap().tombstones(), 0);
    }
}

#[test]
fn an_install_reads_what_differs_and_a_snapshot_reads_nothing() {
    let backends = [(); 2].map(|()| Counting::new(MemoryBackend::new()));
    let [a, b] = backends.clone().map(|backend| Replica::open(backend).unwrap());
    for replica in [&a, &b] {
        let users = replica.create_collection("users", &Settings::new(Mode::Content)).unwrap();
        fill(replica, &users, 0..50_000);
        replica.clone().close().unwrap();
    }
    (0..20)
        .for_each(|number| a.collection("users").unwrap().put(key(number * 999), "new").unwrap());
    a.clone().close().unwrap();
    backends.iter().for_each(|backend| _ = backend.take());
    let snapshot = a.snapshot().unwrap();
    assert_eq!(backends[0].take(), Default::default());
    assert_eq!(snapshot.sync_with(&b, &install()).unwrap().pushed(), 20);
    for reads in backends.each_ref().map(Counting::take) {
        assert!(reads.data <= 40 && reads.index < 400, "{reads:?}");
    }
}

#[test]
fn writes_between_staging_and_installing_are_undone_and_observers_see_the_truth() {
    for &engine in Engine::ALL {
        let (source, database) = (in_memory(), Database::new(engine));
        let destination = database.open();
        (1..=600).for_each(|index| apply(&source, index));
        (1..=500).for_each(|index| apply(&destination, index));
        let seen = destination.untracked("seen").unwrap();
        let log = seen.clone();
        destination.collection("orders").unwrap().set_hooks(Hooks::default().observer(
            move |change, writes| {
                writes.put(&log, change.old_value().unwrap(), change.new_value().unwrap())
            },
        ));
        let (near, far) = socket_pair();
        let staged = thread::scope(|scope| {
            scope.spawn(|| source.serve(far, &ServeOptions::default()).unwrap());
            destination.stage(near, &SyncOptions::default()).unwrap()
        });
        assert_eq!(destination.log_index().unwrap().unwrap().number(), 500);
        assert!(destination.is_installing());
        let second = source.sync_with(&destination, &install()).unwrap_err();
        assert_eq!(second.peer_kind(), Some(ErrorKind::NotInstalled));
        (2000..2400).for_each(|index| apply(&destination, index));
        destination.collection("newer").unwrap().put("key", "").unwrap();

        staged.install().unwrap();
        assert_same(&source, &destination);
        assert!(contents(&destination.collection("newer").unwrap()).is_empty());
        assert_eq!(seen.get(value(2399)).unwrap(), Some(value(600)));
    }
}

#[test]
fn a_staged_snapshot_can_be_given_up_or_installed_at_another_log_index() {
    let (source, destination) = (in_memory(), in_memory());
    apply(&source, 7);
    drop(destination.stage_from(&source, &SyncOptions::default()).unwrap());
    assert!(!destination.is_installing() && destination.collections().unwrap().is_empty());

    let own = LogIndex::new(7).with_bytes("mine");
    let staged = destination.stage_from(&source, &SyncOptions::default()).unwrap();
    assert_eq!(staged.install_at(own.clone()).unwrap().log_index().unwrap().number(), 7);
    assert_eq!(destination.log_index().unwrap(), Some(own));
    assert!(
        source.sync_with(&destination, &SyncOptions::default().dry_run(true)).unwrap().in_sync()
    );
}

#[test]
fn whatever_stops_an_install_leaves_everything_as_it_was() {
    let disk = Disk::new(Writes::Atomic);
    let (source, destination) = (in_memory(), Replica::open(disk.clone()).unwrap());
    (1..=600).for_each(|index| apply(&source, index));
    (1..=300).for_each(|index| apply(&destination, index));
    let users = destination.collection("users").unwrap();
    destination.clone().close().unwrap();
    let state = || ["users", "orders", META_SPACE].map(|space| disk.rows(space));
    let before = state();
    let fails = |source: &Replica, options: SyncOptions, serving: ServeOptions, cause: &str| {
        let error = sync_over_socket((source, &options), (&destination, &serving)).0.unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        assert!(state() == before && !destination.is_installing(), "{cause}");
    };
    let all = ServeOptions::default;
    fails(&source, install(), all().read_only(true), "read-only");
    fails(&source, install(), all().collections(["users"]), "1 of its collections");
    fails(&in_memory(), install(), all(), "would delete");
    let half = (0..128).map(driftless::Partition::new).collect();
    assert!(source.sync_with(&destination, &install().partitions(half)).is_err());
    users.set_hooks(Hooks::default().validator(|name, _| name != key(599)));
    fails(&source, install(), all(), "1 of its records");
}

#[test]
fn an_install_brings_the_purges_of_its_source() {
    let [source, destination, away] = [(); 3].map(|()| in_memory());
    let users = source.collection("users").unwrap();
    fill(&source, &users, 0..3);
    source.sync_with(&away, &SyncOptions::default()).unwrap();
    users.delete(key(0)).unwrap();
    let deleted_at = users.version(key(0)).unwrap().unwrap();
    assert_eq!(users.purge(Version::new(deleted_at.get() + 1)).unwrap(), 1);
    source.sync_with(&destination, &install()).unwrap();
    assert_eq!(away.sync_with(&destination, &SyncOptions::default()).unwrap().stale(), 1);
}

#[test]
fn what_a_snapshot_keeps_lies_on_disk_is_shown_and_goes_with_it() {
    let disk = Disk::new(Writes::Ordered);
    let replica = Replica::open(disk.clone()).unwrap();
    (1..=100).for_each(|index| apply(&replica, index));
    let kept = |disk: &Disk| disk.rows(META_SPACE).iter().filter(|row| row.0[0] == b'v').count();
    let snapshot = replica.snapshot().unwrap();
    (101..=110).for_each(|index| apply(&replica, index));
    let [held] = &replica.snapshots()[..] else { panic!("one is held") };
    assert_eq!(held.log_index().map(LogIndex::number), Some(100));
    assert!(held.kept_bytes() > Some(500) && kept(&disk) == 21);

    let crashed = disk.image(0);
    drop(Replica::open(crashed.clone()).unwrap());
    drop(snapshot);
    assert_eq!((kept(&disk), kept(&crashed), replica.snapshots().len()), (0, 0, 0));
}
