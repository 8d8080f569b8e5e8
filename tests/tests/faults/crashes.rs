//! The disk fails at every write of a workload in turn. Whatever part of its unflushed tail then
//! survives, the replica must open as it was after some whole operation, with exact digests.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use driftless::backend::{JOURNAL_SPACE, META_SPACE};
use driftless::{
    Batch, Collection, Durability, Error, Mode, Replica, ReplicaOptions, Result, Root, Settings,
    Version,
};
use driftless_tests::{Counting, Disk, Writes, assert_clean, assert_equal, contents, key, value};

use crate::node::{Clock, DAY, Node};
use crate::{both, pull};

#[derive(Clone, Copy, Debug)]
enum Operation {
    Put(&'static str, u64, u64),
    Delete(&'static str, u64),
    /// Changes both collections at once.
    Batch(u64, Durability),
    Flush,
    Purge,
    Drop(&'static str),
    Pull,
}

impl Operation {
    fn run(self, replica: &Replica, peer: &Node) -> Result<()> {
        match self {
            Self::Put(name, at, number) => collection(replica, name)?.put(key(at), value(number)),
            Self::Delete(name, at) => collection(replica, name)?.delete(key(at)),
            Self::Batch(number, durability) => {
                let mut batch = Batch::new();
                for collection in [collection(replica, "users")?, collection(replica, "blobs")?] {
                    batch.put(&collection, key(1), value(number));
                    batch.put(&collection, key(number), value(number));
                    batch.delete(&collection, key(2));
                }
                replica.write_with(&batch, durability)
            }
            Self::Flush => replica.flush(),
            Self::Purge => collection(replica, "users")?.purge(top(replica)?).map(drop),
            Self::Drop(name) => replica.drop_collection(name),
            Self::Pull => replica.sync_with(&peer.replica, &pull()).map(drop),
        }
    }

    fn is_durable(self) -> bool {
        use Operation::*;
        matches!(self, Batch(_, Durability::Flushed) | Flush | Purge | Drop(_) | Pull)
    }
}

/// The version just above the tombstone of key 2.
fn top(replica: &Replica) -> Result<Version> {
    Ok(Version::new(collection(replica, "users")?.version(key(2))?.unwrap().get() + 1))
}

const WORKLOAD: &[Operation] = {
    use Operation::*;
    &[
        Put("users", 1, 1),
        Put("users", 2, 2),
        Put("users", 1, 3),
        Put("blobs", 1, 4),
        Delete("users", 2),
        Flush,
        Put("blobs", 2, 5),
        Delete("blobs", 1),
        Put("users", 2, 6),
        Batch(7, Durability::Buffered),
        Put("users", 1, 8),
        Put("users", 1, 9),
        Pull,
        Delete("users", 7),
        Batch(10, Durability::Flushed),
        Put("blobs", 3, 11),
        Purge,
        Put("users", 2, 12),
        Drop("blobs"),
        Put("blobs", 4, 13),
        Delete("users", 1),
        Put("users", 5, 14),
    ]
};

fn collection(replica: &Replica, name: &str) -> Result<Collection> {
    let mode = if name == "blobs" { Mode::Content } else { Mode::Versioned };
    replica.create_collection(name, &Settings::new(mode))
}

fn options() -> ReplicaOptions {
    Clock::default().options().checkpoint_interval(4)
}

/// The collections that hold anything. Their roots cover versions and tombstones.
type State = BTreeMap<String, (BTreeMap<Vec<u8>, Vec<u8>>, Root)>;

fn state(replica: &Replica) -> State {
    let mut state = State::new();
    for collection in replica.collections().unwrap() {
        let status = collection.status().unwrap();
        if status.records() + status.tombstones() > 0 {
            state.insert(collection.name().into(), (contents(&collection), status.root()));
        }
    }
    state
}

fn peer() -> Node {
    let peer = Node::new();
    peer.fill(100..104);
    peer
}

/// Runs the workload until the disk fails, and gives how many operations finished.
fn run_until_failure(disk: &Disk, peer: &Node) -> usize {
    let Ok(replica) = Replica::open_with(disk.clone(), options()) else { return 0 };
    let done = WORKLOAD.iter().take_while(|next| next.run(&replica, peer).is_ok()).count();
    if done < WORKLOAD.len() {
        assert!(disk.has_failed(), "{:?} failed by itself", WORKLOAD[done]);
    }
    done
}

/// Opens a disk, and checks it against the states that it may have.
fn check_recovery(disk: &Disk, allowed: &[State]) -> State {
    let replica = Replica::open_with(disk.clone(), options()).unwrap();
    let found = state(&replica);
    assert!(allowed.contains(&found), "{found:?} is none of {allowed:#?}");
    for collection in replica.collections().unwrap() {
        assert!(!collection.status().unwrap().needs_verify());
        assert_clean(&collection);
    }
    found
}

fn fail_at_every_write(writes: Writes) {
    let peer = peer();
    let replica = Replica::open_with(Disk::new(writes), options()).unwrap();
    let mut states = vec![State::new()];
    for operation in WORKLOAD {
        operation.run(&replica, &peer).unwrap();
        states.push(state(&replica));
    }
    for allowance in 0.. {
        let disk = Disk::new(writes);
        disk.fill_up_after(allowance);
        let done = run_until_failure(&disk, &peer);
        if !disk.has_failed() {
            assert!(allowance > 3 * WORKLOAD.len(), "the workload wrote no checkpoints");
            return println!("{writes:?}: failed at each of {allowance} writes");
        }
        let durable = WORKLOAD[..done].iter().rposition(|operation| operation.is_durable());
        let begun = (done + 1).min(WORKLOAD.len());
        check_recovery(&disk.image(usize::MAX), &states[durable.map_or(0, |at| at + 1)..=begun]);
        let recovered = check_recovery(&disk.image(0), &states[done..=begun]);
        fail_again_while_recovering(&disk, recovered);
    }
}

/// Opening writes too, and so does the checkpoint that follows it.
fn fail_again_while_recovering(disk: &Disk, recovered: State) {
    for allowance in 0.. {
        let again = disk.image(0);
        again.fill_up_after(allowance);
        drop(Replica::open_with(again.clone(), options()));
        if !again.has_failed() {
            return;
        }
        let replica = Replica::open_with(again.image(0), options()).unwrap();
        assert_eq!(state(&replica), recovered);
    }
}

#[test]
fn a_failure_at_any_atomic_write_leaves_a_whole_operation_and_exact_digests() {
    fail_at_every_write(Writes::Atomic);
}

#[test]
fn a_failure_at_any_ordered_write_leaves_a_whole_operation_and_exact_digests() {
    fail_at_every_write(Writes::Ordered);
}

/// The journal rows above the mark, read as docs/format.md describes them.
fn unsaved_rows(disk: &Disk) -> usize {
    let before_checksum =
        |value: &[u8]| u64::from_le_bytes(*value[..value.len() - 4].last_chunk().unwrap());
    let (_, mark) = disk.rows(META_SPACE).into_iter().find(|row| row.0 == b"m").unwrap();
    let numbers = disk.rows(JOURNAL_SPACE).into_iter().map(|(key, value)| match key[0] {
        0x80 => before_checksum(&value),
        _ => u64::from_be_bytes(key.try_into().unwrap()),
    });
    numbers.filter(|&number| number > before_checksum(&mark)).count()
}

#[test]
fn a_death_between_a_row_and_its_digest_needs_no_rescan() {
    // Ordered writes leave saved rows in a ring of two intervals.
    for (writes, most_rows) in [(Writes::Atomic, 200), (Writes::Ordered, 400)] {
        let disk = Disk::new(writes);
        let node = Node::create(disk, Mode::Versioned, |options| options.checkpoint_interval(200));
        node.fill(0..20_000);
        (0..330).for_each(|number| node.users.put(key(number), "again").unwrap());
        let image = node.disk.image(0);
        assert!(image.rows(JOURNAL_SPACE).len() <= most_rows);
        assert!((1..=200).contains(&unsaved_rows(&image)));

        let counting = Counting::new(image);
        let users = Replica::open(counting.clone()).unwrap().collection("users").unwrap();
        let reads = counting.take();
        assert!(reads.data <= 200 && reads.index <= 200, "{reads:?}");
        assert_equal(&users, &node.users);
    }
}

#[test]
fn after_a_failed_write_the_replica_refuses_work_until_it_is_opened_again() {
    let [node, peer] = Node::cluster(0..10);
    node.disk.fill_up_after(0);
    let failure = node.users.put("ada", "1815").unwrap_err();
    assert!(matches!(failure, Error::Backend(_)), "{failure}");
    assert!(std::error::Error::source(&failure).unwrap().to_string().contains("no space"));
    for refusal in [node.users.delete("ada").err(), node.try_sync(&peer, both()).err()] {
        assert!(
            matches!(&refusal, Some(Error::Poisoned { cause, .. }) if cause.contains("no space"))
        );
    }
    node.after_power_loss().assert_level_with(&peer);
}

#[test]
fn a_disk_that_fills_up_during_repair_gives_an_error_and_the_next_sync_finishes() {
    let source = Node::new();
    source.fill(0..3000);
    for (is_client, allowance) in
        [true, false].into_iter().flat_map(|a| [0, 1, 2, 5, 7].map(|b| (a, b)))
    {
        let disk = Disk::new(Writes::Atomic);
        let full = Node::create(disk, Mode::Versioned, |options| options.checkpoint_interval(1500));
        full.disk.fill_up_after(allowance);
        let outcome =
            if is_client { full.try_sync(&source, both()) } else { source.try_sync(&full, both()) };
        let error = outcome.unwrap_err();
        assert!(error.to_string().contains("no space left"));
        let kind = if is_client { Some(error.kind()) } else { error.peer_kind() };
        assert_eq!(kind, Some(driftless::ErrorKind::Backend), "{error}");

        let mended = full.start_from(full.disk.image(0));
        assert_clean(&mended.users);
        let kept = mended.records();
        assert_eq!(mended.sync(&source, both()).pulled(), 3000 - kept);
        mended.assert_level_with(&source);
    }
}

#[test]
fn a_finished_sync_is_on_disk_on_both_sides() {
    let [a, b] = Node::cluster(0..10);
    a.fill(10..20);
    b.fill(20..30);
    a.sync(&b, both());
    assert_eq!([a.after_power_loss().records(), b.after_power_loss().records()], [30, 30]);

    a.replica.collection("empty").unwrap();
    a.sync(&b, both());
    assert!(b.after_power_loss().replica.find_collection("empty").unwrap().is_some());
}

#[test]
fn a_sync_that_finds_its_work_done_by_another_still_ends_on_disk() {
    let [a, b] = [(); 2].map(|()| Node::with_mode(Mode::Content));
    a.replica.collection("more").unwrap();
    a.users.put("ada", "1815").unwrap();
    let mut sync = a.begin(&b, both());
    assert!(sync.advance(4).is_none());
    b.users.put("ada", "1815").unwrap();
    assert!(sync.finish().unwrap().in_sync());
    assert_eq!(b.after_power_loss().records(), 1);
}

#[test]
fn a_detach_that_is_cut_short_leaves_a_whole_store_or_none() {
    let [node, _] = Node::cluster(0..20);
    for allowance in 0.. {
        let disk = node.backup();
        disk.fill_up_after(allowance);
        let has_finished = driftless::detach(&disk).is_ok();
        let replica = Replica::open(disk.image(0)).unwrap();
        assert_eq!(replica.collections().unwrap().len(), usize::from(allowance == 0));
        let users = replica.adopt("users", &Settings::default(), |_| ControlFlow::Continue(()));
        assert_eq!(users.as_ref().unwrap().status().unwrap().records(), 20);
        assert_clean(&users.unwrap());
        if has_finished {
            return;
        }
    }
}

#[test]
fn only_a_flushed_write_is_sure_to_survive() {
    for (durability, survivors) in [(Durability::Buffered, 0), (Durability::Flushed, 2)] {
        let disk = Disk::new(Writes::Ordered);
        let node = Node::create(disk, Mode::Versioned, |options| options.durability(durability));
        node.users.put("ada", "1815").unwrap();
        node.users.compare_and_swap("alan", None, Some(b"1912")).unwrap().unwrap();
        assert_eq!(node.after_power_loss().records(), survivors);
    }
}

#[test]
fn a_collection_that_is_dropped_and_created_again_starts_empty() {
    let [node, peer] = Node::cluster(0..2000);
    node.users.delete(key(0)).unwrap();
    node.clock.set(DAY);
    assert_eq!(node.users.purge(node.clock.now()).unwrap(), 1);
    drop(node.backup());
    node.fill(2000..2010);
    node.replica.drop_collection("users").unwrap();
    assert!(matches!(node.users.put("ada", "1815"), Err(Error::UnknownCollection { .. })));
    node.replica.collection("users").unwrap();

    let again = node.start_from(node.disk.image(0));
    assert_equal(&again.users, &Node::new().users);
    assert_eq!(again.sync(&peer, both()).pulled(), 2000);
}
