//! Two small replicas that differ in every way, of which each run gets fresh copies.

use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use driftless::backend::MemoryBackend;
use driftless::{
    Collection, Mode, Replica, ReplicaOptions, Settings, Status, SyncOptions, VerifyOptions,
    Version,
};

static STORES: LazyLock<[MemoryBackend; 2]> = LazyLock::new(|| [build(0), build(1)]);

fn open(backend: MemoryBackend) -> Replica {
    let options = ReplicaOptions::default().background_indexing(false);
    let now = || SystemTime::UNIX_EPOCH + Duration::from_secs(1_700_000_000);
    Replica::open_with(backend, options.clock(now)).unwrap()
}

fn build(side: u32) -> MemoryBackend {
    let backend = MemoryBackend::new();
    let replica = open(backend.clone());
    let create = |name, mode| replica.create_collection(name, &Settings::new(mode)).unwrap();
    let (users, blobs) = (create("users", Mode::Versioned), create("blobs", Mode::Content));
    // One partition with enough records to keep sketches, and not just their fingerprints.
    let keys = (0..).map(|number| format!("blob {number}"));
    for key in keys.filter(|key| blobs.partition_of(key).get() == 7).take(132 + 3 * side as usize) {
        blobs.put(key, "").unwrap();
    }
    blobs.put("rival", side.to_string()).unwrap();
    for number in 6 * side..12 + 6 * side {
        users.put(number.to_string(), format!("value {}", number % (2 + side))).unwrap();
    }
    users.delete("7").unwrap();
    users.delete(format!("gone {side}")).unwrap();
    let events = create("events", Mode::CallerVersioned);
    events.put_at(format!("old {side}"), "", Version::new(5)).unwrap();
    events.delete_at("gone", Version::new(10 + u64::from(side))).unwrap();
    events.put_at(format!("new {side}"), "", Version::new(20)).unwrap();
    events.purge(Version::new(11)).unwrap();
    backend
}

pub fn client() -> Replica {
    open(STORES[0].deep_copy())
}

pub fn server() -> Replica {
    open(STORES[1].deep_copy())
}

pub fn statuses(replica: &Replica) -> Vec<Status> {
    replica.collections().unwrap().iter().map(|found| found.status().unwrap()).collect()
}

/// Whatever a peer made of a replica, its digests must match its data, and an honest sync must
/// be able to copy it.
pub fn assert_sound(replica: &Replica, before: &[Status]) {
    let has_changed = |found: &Collection| !before.contains(&found.status().unwrap());
    for collection in replica.collections().unwrap().into_iter().filter(has_changed) {
        assert!(collection.verify(&VerifyOptions::default()).unwrap().is_clean());
        let copy = open(MemoryBackend::new());
        let options = SyncOptions::default().collections([collection.name()]);
        match copy.sync_with(replica, &options) {
            Ok(report) => assert!(report.in_sync(), "{report:?}"),
            // A peer may take the clock as far ahead as is tolerated, and then a little further.
            Err(driftless::Error::ClockSkew { .. }) => {}
            Err(error) => panic!("{error}"),
        }
    }
}
