//! The fixed history from which the samples of each released format were made. Changing it
//! would orphan them, so add a new function instead.

pub mod regular;
pub mod safeguards;
pub mod second;

use std::io::{Read, Write};
use std::ops::ControlFlow;
use std::time::{Duration, UNIX_EPOCH};

use driftless::backend::MemoryBackend;
use driftless::{
    Batch, Collection, Error, Mode, Profile, RemoteCollection, Replica, ReplicaOptions, Scope,
    Settings, SummaryKind, SyncOptions, Version,
};

use crate::{fill, key, value};

/// A clock that stands still, and no thread, so that every run writes the same.
pub fn options() -> ReplicaOptions {
    let now = UNIX_EPOCH + Duration::from_secs(1_800_000_000);
    ReplicaOptions::default().clock(move || now).background_indexing(false)
}

/// The settings of the collection `chunks`.
pub fn secret() -> Settings {
    Settings::new(Mode::Content).secret(b"a sample's secret")
}

/// The numbers of keys in one partition: enough of them for it to store sketches.
fn crowd(collection: &Collection) -> impl Iterator<Item = u64> {
    (1000..).filter(|&number| collection.partition_of(key(number)).get() == 7).take(150)
}

/// Writes a collection of each mode, with tombstones, a purge, adopted records, a dropped
/// collection and a named peer.
pub fn write_history(replica: &Replica) {
    let users = replica.collection("users").unwrap();
    fill(replica, &users, (0..60).chain(crowd(&users)));
    (0..5).for_each(|number| users.delete(key(number)).unwrap());
    assert_eq!(users.purge(users.version(key(3)).unwrap().unwrap()).unwrap(), 3);

    let events =
        replica.create_collection("events", &Settings::new(Mode::CallerVersioned)).unwrap();
    for number in 1..=10 {
        events.put_at(key(number), value(number), Version::new(number << (5 * number))).unwrap();
    }
    events.delete_at(key(1), Version::new(99)).unwrap();

    fill(replica, &replica.create_collection("chunks", &secret()).unwrap(), 0..20);

    let (legacy, mut batch) = (replica.untracked("legacy").unwrap(), Batch::new());
    (0..10).for_each(|number| batch.put_untracked(&legacy, key(number), value(number)));
    replica.write(&batch).unwrap();
    replica.adopt("legacy", &Settings::default(), |_| ControlFlow::Continue(())).unwrap();

    replica.collection("gone").unwrap().put("key", "value").unwrap();
    replica.drop_collection("gone").unwrap();
    let peer = Replica::open_with(MemoryBackend::new(), options()).unwrap();
    replica
        .sync_with(&peer, &SyncOptions::default().collections(["events"]).peer_name("db2"))
        .unwrap();
}

/// What a crashed sample adds: a checkpoint, and then writes that only its journal holds.
pub fn write_tail(replica: &Replica) {
    let users = replica.collection("users").unwrap();
    // On sled this row stays in its slot, and replaying it would undo the batch.
    users.put(key(12), "saved").unwrap();
    fill(replica, &users, 12..14);
    replica.clone().close().unwrap();
    users.put(key(10), "changed").unwrap();
    users.delete(key(11)).unwrap();
    fill(replica, &users, 60..70);
    replica.collection("chunks").unwrap().delete(key(0)).unwrap();
}

/// Two replicas that differ in every way that a sync can carry, and have no random state.
pub fn drifted() -> [Replica; 2] {
    [0, 1].map(|side| {
        let replica = Replica::open_with(MemoryBackend::new(), options()).unwrap();
        let users = replica.collection("users").unwrap();
        fill(
            &replica,
            &users,
            (0..40).chain(crowd(&users)).chain(100 * side + 100..100 * side + 112),
        );
        users.put(key(side), "changed").unwrap();
        users.put(key(2 + side), value(2 + side)).unwrap();
        users.delete(key(4 + side)).unwrap();
        fill(&replica, &replica.create_collection("chunks", &secret()).unwrap(), side..side + 5);
        replica
    })
}

/// The names of the conversations between the [`drifted`] replicas.
pub const CONVERSATIONS: [&str; 11] = [
    "probe",
    "auto",
    "polynomial",
    "ibf",
    "merkle",
    "art",
    "bloom",
    "ids",
    "stream",
    "profile",
    "presence",
];

/// Has the first of the [`drifted`] replicas hold a conversation, and checks what it learns.
pub fn converse(name: &str, replica: &Replica, stream: impl Read + Write) {
    let options = match name {
        "profile" => {
            let theirs = Profile::fetch(stream, &Scope::all()).unwrap();
            let estimate = replica.profile(&Scope::all()).unwrap().compare(&theirs).unwrap();
            return assert_eq!(estimate.difference(), 38);
        }
        "presence" => return back_up(stream).unwrap(),
        "probe" => SyncOptions::default().collections(["chunks"]),
        "auto" => SyncOptions::default(),
        strategy => SyncOptions::default().strategy(strategy.parse().unwrap()),
    };
    assert!(replica.sync(stream, &options).unwrap().in_sync());
}

fn back_up(stream: impl Read + Write) -> Result<(), Error> {
    let mut remote = RemoteCollection::open(stream, "chunks", &secret())?;
    let keys: Vec<_> = (0..300).map(key).collect();
    assert_eq!(remote.missing(&keys)?.len(), 295);
    assert_eq!(remote.send([key(0)], |_| Ok::<_, Error>(value(0)))?.moved(), 1);
    let mut values = Vec::new();
    let fetched = remote.fetch([key(1), key(99)], |_, value| {
        values.push(value);
        Ok::<_, Error>(())
    })?;
    assert_eq!((values, fetched.moved()), (vec![Some(value(1)), None], 1));
    remote.close()
}

/// The summaries of `users` in the second of the [`drifted`] replicas, with their names.
pub const SUMMARIES: [(&str, SummaryKind); 4] = [
    ("polynomial", SummaryKind::Polynomial { capacity: 100 }),
    ("ibf", SummaryKind::Ibf { capacity: 200 }),
    ("art", SummaryKind::Art { bits: 16 }),
    ("bloom", SummaryKind::Bloom { bits: 16 }),
];
