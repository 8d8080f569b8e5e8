//! Pairs of sled stores that release 1 left in a bad state, and the way out of each.

use driftless::backend::{Backend, KeyRange, META_SPACE};
use driftless::{Collection, Replica, Report, StalePolicy, SyncOptions, Version};
use driftless_sled::SledBackend;
use driftless_tests::{Database, Engine, assert_equal, copy_directory};

struct Pair {
    // Before the databases, whose directories go when they are dropped.
    replicas: [Replica; 2],
    databases: [Database; 2],
}

impl Pair {
    fn open(sample: &str, names: [&str; 2]) -> Self {
        let databases = names.map(|name| {
            let database = Database::new(Engine::Sled);
            copy_directory(&crate::sample("v1-faults", sample).join(name), database.path())
                .unwrap();
            database
        });
        Self { replicas: databases.each_ref().map(Database::open), databases }
    }

    fn users(&self) -> [Collection; 2] {
        self.replicas.each_ref().map(|replica| replica.collection("users").unwrap())
    }

    fn records(&self) -> [u64; 2] {
        self.users().map(|users| users.status().unwrap().records())
    }

    fn sync(&self, stale: StalePolicy) -> Report {
        self.replicas[0].sync_with(&self.replicas[1], &SyncOptions::default().stale(stale)).unwrap()
    }

    #[track_caller]
    fn assert_at_rest(&self) {
        self.sync(StalePolicy::Report);
        let [ours, theirs] = self.users();
        assert_equal(&ours, &theirs);
        let report = self.sync(StalePolicy::Report);
        assert_eq!((report.in_sync(), report.round_trips()), (true, 1));
    }
}

/// The source had 600 records and a tombstone. A fill was cut, one side purged, and since then
/// every sync has called the rest of the records stale.
#[test]
fn a_cut_fill_with_stale_records_is_finished_by_keeping_them() {
    for (sample, stale) in [("fill-purged-by-source", 89), ("fill-purged-by-new", 345)] {
        let pair = Pair::open(sample, ["new", "source"]);
        assert_eq!(pair.sync(StalePolicy::Report).stale(), stale);
        assert!(pair.sync(StalePolicy::Keep).in_sync());
        assert_eq!(pair.records(), [600, 600]);
        pair.assert_at_rest();
    }
}

#[test]
fn dropping_stale_records_costs_the_source_that_purged_nothing() {
    let pair = Pair::open("fill-purged-by-source", ["new", "source"]);
    assert_eq!(pair.sync(StalePolicy::Drop).stale(), 89);
    assert_eq!(pair.records(), [511, 600]);
}

/// A merge hook ran in a versioned collection, and left the first a value without a version.
#[test]
fn a_value_that_was_merged_despite_its_version_gives_way_to_the_later_write() {
    let pair = Pair::open("merged", ["a", "b"]);
    assert_eq!(pair.users()[0].version("key").unwrap(), Some(Version::ZERO));
    pair.assert_at_rest();
    assert_eq!(pair.users()[0].get("key").unwrap(), Some(b"b".to_vec()));
}

/// The two remember each of a hundred nightly purges.
#[test]
fn the_record_of_old_purges_is_reclaimed_by_the_next() {
    let purges = |database: &Database| {
        let (backend, mut count) = (SledBackend::open(database.path()).unwrap(), 0);
        let meta = backend.open_space(META_SPACE).unwrap();
        let mut visit = |key: &[u8], _: &[u8]| {
            count += usize::from(key[0] == b'e');
            std::ops::ControlFlow::Continue(())
        };
        backend.scan(&meta, KeyRange::ALL, &mut visit).map(|()| count).unwrap()
    };
    let Pair { replicas, databases } = Pair::open("nightly", ["a", "b"]);
    drop(replicas);
    assert!(databases.iter().all(|database| purges(database) >= 100));

    let pair = Pair { replicas: databases.each_ref().map(Database::open), databases };
    let [users, _] = pair.users();
    users.delete("key").unwrap();
    pair.sync(StalePolicy::Report);
    let just_after = Version::new(users.version("key").unwrap().unwrap().get() + 1);
    assert_eq!(users.purge(just_after).unwrap(), 1);
    pair.assert_at_rest();
    assert_eq!(pair.records(), [1, 1]);
    drop((users, pair.replicas));
    assert_eq!(pair.databases.each_ref().map(purges), [1, 1]);
}
