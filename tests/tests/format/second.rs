//! Format 2: scopes, a log index, and an install that a crash cut. And how a store gets there.

use std::fs;

use driftless::backend::{META_SPACE, MemoryBackend};
use driftless::{Batch, ErrorKind, LogIndex, Replica, ServeOptions};
use driftless_tests::sample::{self, second};
use driftless_tests::{
    Database, Disk, Engine, Transcript, Writes, assert_equal, copy_directory, in_memory,
};

fn read(name: &str) -> Vec<u8> {
    fs::read(crate::sample("v2", name)).unwrap()
}

#[test]
fn a_store_with_scopes_and_a_log_index_opens_whole_and_a_decided_install_is_finished() {
    for (&engine, kind) in
        Engine::ON_DISK.iter().flat_map(|one| [(one, "closed"), (one, "installing")])
    {
        let (database, name) = (Database::new(engine), format!("{engine:?}-{kind}").to_lowercase());
        copy_directory(&crate::sample("v2", &name), database.path()).unwrap();
        let stored = database.open_with(sample::options());
        let fresh = Replica::open_with(MemoryBackend::new(), sample::options()).unwrap();
        second::write_history(&fresh, if kind == "closed" { 20 } else { 30 });
        assert_eq!(stored.log_index().unwrap(), fresh.log_index().unwrap(), "{name}");
        assert_eq!(stored.collections().unwrap().len(), fresh.collections().unwrap().len());
        for (stored, fresh) in
            stored.collections().unwrap().iter().zip(fresh.collections().unwrap())
        {
            assert_eq!(stored.settings(), fresh.settings(), "{name}");
            assert_equal(stored, &fresh);
        }
        assert_eq!(stored.untracked("main").unwrap().get("id").unwrap().unwrap(), b"20");
    }
}

#[test]
fn each_side_of_an_install_says_what_it_said() {
    let [source, destination] = second::pair();
    let said = Transcript::replay(&read("install.client"), |stream| {
        destination.serve(stream, &ServeOptions::default()).unwrap();
    });
    assert!(said == read("install.server"));
    assert_eq!(destination.log_index().unwrap(), source.log_index().unwrap());
    let said = Transcript::replay(&read("install.server"), |stream| {
        second::install(&source, stream).unwrap()
    });
    assert!(said == read("install.client"));
}

#[test]
fn a_peer_of_release_1_is_named_as_having_no_snapshots() {
    let [source, _] = second::pair();
    Transcript::replay(&read("install.release-1"), |stream| {
        let error = second::install(&source, stream).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::NotInstalled);
        assert!(error.to_string().ends_with("the peer's release has no snapshots; upgrade it"));
    });
}

#[test]
fn a_store_stays_in_format_1_until_it_holds_what_release_1_would_misread() {
    let format_after = |work: &dyn Fn(&Replica)| {
        let disk = Disk::new(Writes::Ordered);
        work(&Replica::open(disk.clone()).unwrap());
        disk.rows(META_SPACE).into_iter().find(|row| row.0 == b"f").unwrap().1[9]
    };
    let install = driftless::SyncOptions::default().snapshot(true);
    assert_eq!(
        format_after(&|replica| {
            sample::write_history(replica);
            let _held = replica.snapshot().unwrap();
            sample::write_tail(replica);
        }),
        1
    );
    let mut batch = Batch::new();
    batch.set_log_index(LogIndex::new(1));
    assert_eq!(format_after(&|replica| replica.write(&batch).unwrap()), 2);
    assert_eq!(format_after(&|replica| drop(in_memory().sync_with(replica, &install).unwrap())), 2);
    let elsewhere = driftless::Settings::default().space("main");
    assert_eq!(
        format_after(&|replica| drop(replica.create_collection("a", &elsewhere).unwrap())),
        2
    );
}
