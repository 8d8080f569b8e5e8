//! What a replica keeps of its syncs, and how an undo takes them back.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, SystemTime};

use driftless::backend::{META_SPACE, MemoryBackend};
use driftless::{
    Collection, ErrorKind, Hooks, Mode, Replica, ReplicaOptions, Result, ServeOptions, Settings,
    SyncOptions, Syncs, UndoOptions, Undone, Version,
};
use driftless_tests::{
    Counting, Database, Disk, Engine, Writes, assert_clean, assert_equal, contents, fill,
    in_memory, key, socket_pair,
};

use crate::installs::ahead_of;
use crate::{both, pull, push};

const WEEK: Duration = Duration::from_secs(7 * 86_400);

fn users(replica: &Replica) -> Collection {
    replica.collection("users").unwrap()
}

fn keeping(replica: Replica) -> Replica {
    replica.keep_replaced(WEEK).unwrap();
    replica
}

fn undo(replica: &Replica, syncs: Syncs) -> Undone {
    replica.undo(syncs, &UndoOptions::default()).unwrap()
}

fn counts(undone: Undone) -> [u64; 3] {
    [undone.restored(), undone.deleted(), undone.left()]
}

/// Each change as `PEER KIND KEY=OLD`.
fn listed(replica: &Replica, syncs: Syncs) -> Vec<String> {
    let mut lines = Vec::new();
    let list = replica.each_replaced(syncs, |change| -> Result<()> {
        let (key, old) = (change.key().escape_ascii(), change.old_value().unwrap_or_default());
        let peer = change.peer().unwrap_or("-");
        lines.push(format!("{peer} {:?} {key}={}", change.kind(), old.escape_ascii()));
        Ok(())
    });
    list.map(|()| lines).unwrap()
}

/// A replica that overwrites `ada`, deletes `alan` and adds `dummy`, later than all of `live`.
fn stranger_to(live: &Replica) -> Replica {
    let (test, records) = (in_memory(), [("ada", "1815"), ("alan", "1912"), ("grace", "1906")]);
    records.into_iter().for_each(|(key, value)| users(live).put(key, value).unwrap());
    live.sync_with(&test, &push()).unwrap();
    users(&test).put("ada", "0").unwrap();
    users(&test).delete("alan").unwrap();
    users(&test).put("dummy", "0").unwrap();
    test
}

/// Replicas whose clock moves only when the test says so.
struct Clock(Arc<AtomicU64>);

impl Clock {
    fn open(&self, backend: impl driftless::backend::Backend) -> Replica {
        let seconds = Arc::clone(&self.0);
        let now = move || SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.load(SeqCst));
        let options = ReplicaOptions::default().background_indexing(false).clock(now);
        Replica::open_with(backend, options).unwrap()
    }

    fn new() -> Self {
        Self(Arc::new(1_800_000_000.into()))
    }

    fn wait(&self, time: Duration) -> Version {
        let seconds = self.0.fetch_add(time.as_secs(), SeqCst) + time.as_secs();
        Version::at(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds))
    }
}

const SECOND: Duration = Duration::from_secs(1);

#[test]
fn an_undo_after_a_restart_restores_every_engine_and_spreads() {
    for &engine in Engine::ALL {
        let database = Database::new(engine);
        let (live, other) = (keeping(database.open()), in_memory());
        let test = stranger_to(&live);
        let before = contents(&users(&live));
        let id = live.sync_with(&test, &both().peer_name("test")).unwrap().sync_id();
        live.sync_with(&other, &both()).unwrap();
        live.close().unwrap();

        let live = database.open();
        let due = ["test Overwritten ada=1815", "test Deleted alan=1912", "test Added dummy="];
        assert_eq!(listed(&live, Syncs::All), due, "{engine:?}");
        let rehearsed = live.undo(Syncs::One(id), &UndoOptions::default().dry_run(true)).unwrap();
        assert_eq!(contents(&users(&live)), contents(&users(&test)));
        assert_eq!([rehearsed, undo(&live, Syncs::One(id))].map(counts), [[2, 1, 0]; 2]);
        assert_eq!(counts(undo(&live, Syncs::One(id))), [0; 3]);
        live.sync_with(&other, &both()).unwrap();
        assert_eq!(contents(&users(&other)), before, "{engine:?}");
        assert_equal(&users(&live), &users(&other));
        assert_clean(&users(&live));
    }
}

#[test]
fn a_later_write_stays_even_if_it_has_the_same_value_or_is_still_on_another_replica() {
    let clock = Clock::new();
    let [live, test, other] = [(); 3].map(|()| clock.open(MemoryBackend::new()));
    live.keep_replaced(WEEK).unwrap();
    let write = |replica, keys: &[&str], value| {
        clock.wait(SECOND);
        keys.iter().for_each(|key| users(replica).put(key, value).unwrap());
    };
    write(&live, &["again", "elsewhere", "deleted", "untouched"], "good");
    write(&test, &["again", "elsewhere", "deleted", "untouched"], "bad");
    let id = live.sync_with(&test, &both()).unwrap().sync_id();
    write(&live, &["again"], "bad");
    users(&live).delete("deleted").unwrap();
    // The delete has left no trace but the purge.
    assert_eq!(users(&live).purge(clock.wait(SECOND)).unwrap(), 1);
    write(&other, &["elsewhere"], "later");
    clock.wait(SECOND);

    assert_eq!(counts(undo(&live, Syncs::One(id))), [2, 0, 2]);
    live.sync_with(&other, &both()).unwrap();
    let read = |key| users(&live).get(key).unwrap().map(|value| String::from_utf8(value).unwrap());
    let found = ["again", "elsewhere", "deleted", "untouched"].map(read);
    assert_eq!(
        found.each_ref().map(Option::as_deref),
        [Some("bad"), Some("later"), None, Some("good")]
    );
}

#[test]
fn syncs_of_one_key_are_undone_one_by_one_from_the_last_in_every_mode() {
    for mode in [Mode::Versioned, Mode::CallerVersioned, Mode::Content] {
        let (live, test) = (keeping(in_memory()), in_memory());
        let [ours, theirs] =
            [&live, &test].map(|one| one.create_collection("users", &Settings::new(mode)).unwrap());
        let ids = [1, 2, 3].map(|number| {
            match mode {
                Mode::CallerVersioned => {
                    theirs.put_at("key", [number], Version::new(number.into())).map(drop)
                }
                _ => theirs.put("key", [number]),
            }
            .unwrap();
            Syncs::One(live.sync_with(&test, &pull().mirror(true)).unwrap().sync_id())
        });
        assert_eq!(counts(undo(&live, ids[1])), [0, 0, 1], "{mode}");
        for (id, due) in ids.into_iter().rev().zip([Some(vec![2]), Some(vec![1]), None]) {
            assert_eq!((undo(&live, id).left(), ours.get("key").unwrap()), (0, due), "{mode}");
        }
    }
}

#[test]
fn without_versions_a_later_delete_is_not_taken_for_an_earlier_syncs() {
    let (live, test) = (keeping(in_memory()), in_memory());
    let content = Settings::new(Mode::Content);
    let [ours, theirs] =
        [&live, &test].map(|one| one.create_collection("users", &content).unwrap());
    ours.put("key", "old").unwrap();
    live.sync_with(&test, &pull().mirror(true).force(true)).unwrap();
    theirs.put("key", "old").unwrap();
    live.sync_with(&test, &pull()).unwrap();
    ours.delete("key").unwrap();
    assert_eq!((counts(undo(&live, Syncs::All)), ours.get("key").unwrap()), ([0, 0, 1], None));
}

#[test]
fn both_sides_know_a_sync_by_one_id_even_through_a_relay() {
    for keeps in [[true, true], [true, false], [false, true]] {
        let sides = keeps.map(|keeps| if keeps { keeping(in_memory()) } else { in_memory() });
        (0..2).for_each(|side| users(&sides[side]).put(key(side as u64), "").unwrap());
        let ((a, far_a), (b, far_b)) = (socket_pair(), socket_pair());
        let report = std::thread::scope(|scope| {
            for (side, stream) in sides.iter().zip([far_a, far_b]) {
                scope.spawn(move || side.serve(stream, &ServeOptions::default()).unwrap());
            }
            driftless::relay(a, b, &both()).unwrap()
        });
        assert!(report.is_kept());
        for (side, keeps) in sides.iter().zip(keeps) {
            let undone = side.undo(Syncs::One(report.sync_id()), &UndoOptions::default());
            let due = if keeps { Ok([0, 1, 0]) } else { Err(ErrorKind::Invalid) };
            assert_eq!(undone.map(counts).map_err(|error| error.kind()), due);
        }
    }
}

fn open(disk: &Disk) -> Replica {
    let options = ReplicaOptions::default().background_indexing(false).checkpoint_interval(50);
    Replica::open_with(disk.clone(), options).unwrap()
}

/// Runs `work` on a copy of a disk that fails at each step in turn, and checks what a crash leaves.
fn at_every_step(disk: &Disk, work: impl Fn(&Replica), check: impl Fn(&Replica)) {
    for steps in 0.. {
        let copy = disk.image(0);
        let replica = open(&copy);
        copy.fill_up_after(steps);
        work(&replica);
        let has_failed = copy.has_failed();
        [0, 1, copy.unflushed()]
            .map(|lost| open(&copy.image(lost.min(copy.unflushed()))))
            .iter()
            .for_each(&check);
        if !has_failed {
            return assert!(steps > 3);
        }
    }
}

#[test]
fn a_sync_or_an_install_that_fails_at_any_step_has_kept_all_that_it_replaced() {
    for writes in [Writes::Atomic, Writes::Ordered] {
        for options in [pull().mirror(true), pull().snapshot(true)] {
            let disk = Disk::new(writes);
            let source = ahead_of(&open(&disk), 40);
            let before = contents(&users(&keeping(open(&disk))));
            let sync = |live: &Replica| drop(live.sync_with(&source, &options));
            at_every_step(&disk, sync, |live| {
                let has_landed = contents(&users(live)) == contents(&users(&source));
                let undone = undo(live, Syncs::All);
                assert!(
                    undone.left() == 0 && (!has_landed || undone.restored() == 22),
                    "{undone:?}"
                );
                assert_eq!(contents(&users(live)), before);
                assert_clean(&users(live));
            });
        }
    }
}

#[test]
fn an_undo_that_fails_at_any_step_can_be_run_again() {
    for writes in [Writes::Atomic, Writes::Ordered] {
        let (disk, test) = (Disk::new(writes), in_memory());
        let live = keeping(open(&disk));
        fill(&live, &users(&live), 0..30);
        let before = contents(&users(&live));
        for round in ["bad", "worse", "worst"] {
            live.sync_with(&test, &both()).unwrap();
            (10..40).for_each(|number| users(&test).put(key(number), round).unwrap());
        }
        live.sync_with(&test, &both()).unwrap();
        live.close().unwrap();
        let attempt = |live: &Replica| drop(live.undo(Syncs::All, &UndoOptions::default()));
        at_every_step(&disk, attempt, |live| {
            assert_eq!(undo(live, Syncs::All).left(), 0);
            assert!(contents(&users(live)) == before);
            assert_clean(&users(live));
        });
    }
}

#[test]
fn large_old_values_are_kept_in_several_writes() {
    for options in [pull().mirror(true), pull().snapshot(true)] {
        let disk = Disk::new(Writes::Atomic);
        let (live, test) = (keeping(open(&disk)), in_memory());
        for number in 0..6 {
            users(&live).put(key(number), vec![number as u8; 1 << 20]).unwrap();
            users(&test).put(key(number), "small").unwrap();
        }
        let before = contents(&users(&live));
        assert_eq!(live.sync_with(&test, &options).unwrap().pulled(), 6);
        assert_eq!(disk.rows(META_SPACE).iter().filter(|(key, _)| key[0] == b'u').count(), 3);
        assert_eq!(live.replaced_size().unwrap().bytes() >> 20, 6);
        assert_eq!(counts(undo(&live, Syncs::All)), [6, 0, 0]);
        assert!(contents(&users(&live)) == before);
    }
}

#[test]
fn what_has_expired_is_gone_from_the_disk_and_what_has_not_stays() {
    let (clock, disk) = (Clock::new(), Disk::new(Writes::Atomic));
    let (live, test) = (keeping(clock.open(disk.clone())), clock.open(MemoryBackend::new()));
    let kept_rows =
        || disk.rows(META_SPACE).iter().filter(|(key, _)| b"auw".contains(&key[0])).count();
    let sync = |live: &Replica, name: &str| {
        users(&test).put(name, "").unwrap();
        Syncs::One(live.sync_with(&test, &pull()).unwrap().sync_id())
    };
    // More than a page of batches, one of them with what an undo leaves.
    let ids: Vec<_> = (0..1100).map(|number| sync(&live, &number.to_string())).collect();
    let old = ids[1099];
    assert_eq!(counts(undo(&live, old)), [0, 1, 0]);
    clock.wait(WEEK / 2);
    drop(live);
    let live = clock.open(disk.clone());
    let new = sync(&live, "new");
    assert_eq!((live.replaced_size().unwrap().records(), kept_rows()), (1101, 2 * 1101 + 1));

    clock.wait(WEEK / 2 + SECOND);
    assert_eq!(live.undo(old, &UndoOptions::default()).unwrap_err().kind(), ErrorKind::Invalid);
    live.sync_with(&test, &pull()).unwrap();
    assert_eq!((live.replaced_size().unwrap().records(), kept_rows()), (1, 2));
    assert_eq!(listed(&live, new), ["- Added new="]);
    live.keep_replaced(Duration::ZERO).unwrap();
    sync(&live, "unkept");
    assert_eq!((live.replaced_size().unwrap().bytes(), kept_rows()), (0, 0));
}

#[test]
fn a_replica_that_keeps_nothing_reads_no_old_value_and_sends_no_more() {
    let cost = |period| {
        let backend = Counting::new(MemoryBackend::new());
        let live = Replica::open(backend.clone()).unwrap();
        live.keep_replaced(period).unwrap();
        let test = stranger_to(&live);
        backend.take();
        let options = SyncOptions::default().direction(driftless::Direction::Push);
        let report = test.sync_with(&live, &options).unwrap();
        (backend.take().data, report.bytes_received(), live.replaced_size().unwrap().records())
    };
    let (off, on) = (cost(Duration::ZERO), cost(WEEK));
    assert_eq!((off.0, off.2, on.0, on.2), (0, 0, 2, 3));
    assert!(off.1 < on.1);
}

#[test]
fn an_observer_follows_an_undo_and_damage_is_never_written_back() {
    let disk = Disk::new(Writes::Atomic);
    let live = keeping(open(&disk));
    let (test, copies) = (stranger_to(&live), live.untracked("copies").unwrap());
    users(&live).set_hooks(Hooks::default().observer(
        move |change, writes| match change.new_value() {
            Some(value) => writes.put(&copies, change.key(), value),
            None => writes.delete(&copies, change.key()),
        },
    ));
    disk.tamper("users", b"ada", Some(b"rot"));
    live.sync_with(&test, &pull()).unwrap();
    assert_eq!(listed(&live, Syncs::All)[0], "- Damaged ada=rot");
    assert_eq!(counts(undo(&live, Syncs::All)), [1, 1, 1]);
    let due = [(b"ada".to_vec(), b"0".to_vec()), (b"alan".to_vec(), b"1912".to_vec())];
    assert_eq!(disk.rows("copies"), due);

    let (batch, _) = disk.rows(META_SPACE).into_iter().find(|(key, _)| key[0] == b'u').unwrap();
    disk.tamper(META_SPACE, &batch, Some(b"rot"));
    assert!(undo(&live, Syncs::All).is_partial());
}

#[cfg(feature = "rocksdb")]
#[test]
fn rocksdb_gives_the_room_of_expired_values_back() {
    let (database, test) = (Database::new(Engine::RocksDb), in_memory());
    let live = keeping(database.open());
    let mut noise = vec![0; 1 << 20];
    for number in 0..24 {
        fastrand::Rng::with_seed(number).fill(&mut noise);
        users(&live).put(key(number), &noise).unwrap();
    }
    users(&test).put("other", "").unwrap();
    live.sync_with(&test, &pull().mirror(true).force(true)).unwrap();
    drop(live);
    let mebibytes = || {
        let files = std::fs::read_dir(database.path()).unwrap().map(|file| file.unwrap());
        files.map(|file| file.metadata().unwrap().len()).sum::<u64>() >> 20
    };
    drop(database.open());
    let before = mebibytes();
    database.open().keep_replaced(Duration::ZERO).unwrap();
    assert!(mebibytes() + 23 <= before, "{} MiB of {before} are left", mebibytes());
}
