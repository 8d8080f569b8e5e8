//! Stores that each release wrote, on both engines.

use driftless::backend::MemoryBackend;
use driftless::{Replica, SyncOptions, Version};
use driftless_tests::{Database, Engine, assert_equal, copy_directory, key, sample};

/// Checks each sample of a kind against the same history, written afresh in memory.
fn check(kind: &str, write: impl Fn(&Replica)) {
    let engines = |folder| Engine::ON_DISK.iter().map(move |&engine| (folder, engine));
    for (folder, engine) in crate::FOLDERS.into_iter().flat_map(engines) {
        let database = Database::new(engine);
        let name = format!("{engine:?}-{kind}").to_lowercase();
        copy_directory(&crate::sample(folder, &name), database.path()).unwrap();
        let stored = database.open_with(sample::options());
        let fresh = Replica::open_with(MemoryBackend::new(), sample::options()).unwrap();
        write(&fresh);

        let collections = stored.collections().unwrap();
        assert_eq!(
            collections.iter().map(|one| one.name()).collect::<Vec<_>>(),
            ["chunks", "events", "legacy", "users"]
        );
        for (stored, fresh) in collections.iter().zip(fresh.collections().unwrap()) {
            assert_eq!(stored.settings(), fresh.settings(), "{name}");
            assert_equal(stored, &fresh);
        }
        let events = stored.collection("events").unwrap();
        assert_eq!(events.peers_behind(Version::new(u64::MAX)).unwrap(), ["db2"]);

        // The clock goes on from where it was.
        for replica in [&stored, &fresh] {
            replica.collection("users").unwrap().put("later", "write").unwrap();
        }
        assert_equal(&stored.collection("users").unwrap(), &fresh.collection("users").unwrap());

        // The purge and the drop are remembered.
        let away = Replica::open_with(MemoryBackend::new(), sample::options()).unwrap();
        away.collection("users").unwrap().put(key(0), "deleted since").unwrap();
        away.collection("gone").unwrap();
        let report = away
            .sync_with(&stored, &SyncOptions::default().collections(["users", "gone"]))
            .unwrap();
        assert_eq!((report.stale(), report.skipped_collections()), (1, 1), "{name}");
    }
}

#[test]
fn a_closed_store_opens_whole() {
    check("closed", sample::write_history);
}

#[test]
fn a_store_with_an_unreplayed_journal_opens_whole() {
    check("crashed", |replica| {
        sample::write_history(replica);
        sample::write_tail(replica);
    });
}
