//! An install that is cut at any point, or whose destination fails at any step, leaves the old
//! state or the new.

use std::collections::BTreeMap;

use driftless::backend::META_SPACE;
use driftless::{Batch, Hooks, LogIndex, Replica, ReplicaOptions, Status, SyncOptions};
use driftless_tests::{Conversation, Disk, Writes, assert_clean, contents, fill, in_memory, key};

use crate::{pull, push};

type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

/// All that an install may change.
#[derive(Debug, PartialEq)]
pub(crate) struct State(Option<LogIndex>, BTreeMap<String, (Status, Rows)>);

pub(crate) fn state(replica: &Replica) -> State {
    let of = |one: driftless::Collection| {
        assert_clean(&one);
        (one.name().to_owned(), (one.status().unwrap(), contents(&one)))
    };
    State(
        replica.log_index().unwrap(),
        replica.collections().unwrap().into_iter().map(of).collect(),
    )
}

/// A source that is ahead of `destination` by puts, deletes and a whole collection.
pub(crate) fn ahead_of(destination: &Replica, records: u64) -> Replica {
    let source = in_memory();
    let users = source.collection("users").unwrap();
    fill(&source, &users, 0..records);
    source.sync_with(destination, &SyncOptions::default()).unwrap();
    destination.collection("users").unwrap().put("only there", "").unwrap();
    let mut batch = Batch::new();
    (0..records / 2).for_each(|number| batch.put(&users, key(number), "changed"));
    batch.delete(&users, key(records - 1));
    batch.put(&source.collection("orders").unwrap(), "17", "tea");
    batch.set_log_index(LogIndex::new(42));
    source.write(&batch).unwrap();
    source
}

fn open(disk: &Disk) -> Replica {
    let options = ReplicaOptions::default().background_indexing(false).checkpoint_interval(4);
    Replica::open_with(disk.clone(), options).unwrap()
}

fn is_tidy(disk: &Disk) -> bool {
    disk.rows(META_SPACE).iter().all(|(key, _)| !matches!(key[0], b'v' | b'y' | b'z'))
}

#[test]
fn a_disk_that_fails_at_any_step_and_then_loses_power_keeps_the_old_state_or_the_new() {
    for writes in [Writes::Atomic, Writes::Ordered] {
        let start = Disk::new(writes);
        let source = ahead_of(&open(&start), 12);
        let (old, new) = (state(&open(&start.image(0))), state(&source));
        let mut outcomes = [0; 2];
        for steps in 0.. {
            let disk = start.image(0);
            let destination = open(&disk);
            let seen = destination.untracked("seen").unwrap();
            let hooks =
                Hooks::default().observer(move |change, own| own.put(&seen, change.key(), ""));
            destination.collection("users").unwrap().set_hooks(hooks);
            destination.flush().unwrap();
            disk.fill_up_after(steps);
            let is_done = source.sync_with(&destination, &push().snapshot(true)).is_ok();
            for lost in [0, 1, 3, usize::MAX] {
                // The opening that finishes the install may be cut too.
                let first = disk.image(lost);
                first.fill_up_after(steps % 7);
                drop(Replica::open_with(
                    first.clone(),
                    ReplicaOptions::default().background_indexing(false),
                ));
                let image = first.image(0);
                let found = state(&open(&image));
                assert!(
                    found == new || (found == old && !is_done),
                    "{writes:?}, {steps} steps, {lost} lost"
                );
                assert_eq!(image.rows("seen").len(), if found == new { 8 } else { 0 });
                assert!(is_tidy(&image));
                outcomes[usize::from(found == new)] += 1;
            }
            if !disk.has_failed() {
                break;
            }
        }
        assert!(outcomes.iter().all(|&count| count > 10), "{outcomes:?}");
    }
}

#[test]
fn a_link_that_is_cut_at_any_step_leaves_the_old_state_or_the_new() {
    let start = Disk::new(Writes::Atomic);
    let source = ahead_of(&open(&start), 6000);
    let (old, new) = (state(&open(&start.image(0))), state(&source));
    for is_pushed in [true, false] {
        let mut staged = 0;
        for steps in 0.. {
            let disk = start.image(0);
            let destination = Replica::open(disk.clone()).unwrap();
            let mut link = match is_pushed {
                true => Conversation::new(&source, &destination, &push().snapshot(true)),
                false => Conversation::new(&destination, &source, &pull().snapshot(true)),
            };
            let is_done = link.advance(steps).map(Result::unwrap).is_some();
            staged += usize::from(!is_tidy(&disk));
            drop(link);
            let found = state(&destination);
            assert!(found == new || (found == old && !is_done), "after {steps} steps");
            assert!(is_tidy(&disk) && !destination.is_installing());
            if is_done {
                break;
            }
        }
        assert!(staged > 0, "no cut met staged rows");
    }
}
